import pytest

from tests.support.updates.gateway_host import GatewayHost
from tests.support.updates.release_server import ReleaseServer


@pytest.fixture
def server(tmp_path):
    with ReleaseServer(tmp_path / "server") as serving:
        yield serving


@pytest.fixture
def host(tmp_path, server):
    with GatewayHost(tmp_path / "host", server) as running:
        yield running
