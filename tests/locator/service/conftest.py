from contextlib import ExitStack

import pytest

from locator.config import LocatorConfig, TimingConfig
from locator.service import Locator
from tests.support.locator import FakeGateways, make_feeder
from tests.support.mosquitto import PATIENCE_S, broker  # noqa: F401
from tests.support.postgres import database, postgres, store  # noqa: F401
from tests.support.webhook import receiver  # noqa: F401


@pytest.fixture
def gateways(broker):  # noqa: F811
    with FakeGateways(broker.mqtt) as running:
        yield running


@pytest.fixture
def start_locator(broker, tmp_path):  # noqa: F811
    """Unless told otherwise it waits for every report, so no test depends on the machine's pace."""
    with ExitStack() as running:

        def start(feeders=None, locate_after_s=300.0, **settings):
            defaults = {
                "database": str(tmp_path / "locator.db"),
                "mqtt": broker.mqtt,
                "timing": TimingConfig(0.05, locate_after_s, lease_s=600),
            }
            config = LocatorConfig(**defaults | settings)
            locator = running.enter_context(Locator(config, feeders or [make_feeder()]))
            assert locator.wait_until_listening(PATIENCE_S)
            return locator

        yield start
