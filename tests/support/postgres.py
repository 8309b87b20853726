"""Fixtures that run a test on both databases. Import all three into a conftest.py."""

import pytest

from bench.harness.postgres import PostgresCluster
from locator.storage.store import Store


@pytest.fixture(scope="session")
def postgres():
    with PostgresCluster(durable=False) as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """The `database` setting of an empty database."""
    if request.param == "sqlite":
        return str(tmp_path / "locator.db")
    return request.getfixturevalue("postgres").create_database()


@pytest.fixture
def store(database):
    with Store(database) as opened:
        yield opened
