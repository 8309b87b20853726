"""A real broker for a test: `from tests.support.mosquitto import broker  # noqa: F401`."""

import time

import pytest

from bench.harness.mosquitto import Mosquitto

PATIENCE_S = 90


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as running:
        yield running


def wait_until(condition, what="the condition", patience_s=PATIENCE_S):
    """Poll until `condition()` is true, and return its value."""
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def receive(link, count=1):
    """Wait for at least `count` messages on an MqttLink."""
    messages = []

    def enough():
        messages.extend(link.receive(0.1))
        return len(messages) >= count

    wait_until(enough, f"{count} messages")
    return messages
