import pytest

from tests.support.updates.office import Office
from tests.support.updates.pole import Pole


@pytest.fixture
def office(tmp_path):
    with Office(tmp_path / "office") as serving:
        yield serving


@pytest.fixture
def pole(tmp_path, office):
    with Pole(tmp_path / "pole", office) as running:
        yield running
