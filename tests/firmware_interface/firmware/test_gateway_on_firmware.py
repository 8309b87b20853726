"""The firmware under MicroPython, over a pty to the `wavegate gateway` process, to a broker."""

import numpy as np
from msgspec.structs import replace

from firmware_interface.config import ChannelConfig, SerialSource
from tests.support.gateway import FakeLocator, gateway_config, gateway_process, wait_for_status
from tests.support.mosquitto import broker  # noqa: F401
from tests.support.pico import Pico
from waveform.signals import THREE_PHASE

RATE_HZ = 15_360
PERIOD_TICKS = 7_500
ONSET_INDEX = 7 * RATE_HZ
CHANNELS = tuple(
    ChannelConfig(channel.name, channel.quantity, channel.phase, row, 0.5 if row < 3 else 0.05)
    for row, channel in enumerate(THREE_PHASE)
)


def counts_with_a_fault():
    """Eight seconds of 60 Hz, in which phase b carries a fault current for half a cycle."""
    angles = 2 * np.pi * (60 * np.arange(8 * RATE_HZ) / RATE_HZ - np.arange(-1, 2)[:, None] / 3)
    counts = np.vstack([20_000 * np.cos(angles), 2_000 * np.cos(angles)])
    counts[4, ONSET_INDEX : ONSET_INDEX + 128] *= 10
    counts += np.random.default_rng(0).normal(0, 2, counts.shape)
    return counts.T.round().astype("<i2")


def test_a_fault_at_the_adc_is_reported_with_its_gps_time(tmp_path, broker):  # noqa: F811
    with Pico(tmp_path, counts=counts_with_a_fault(), speed=4) as pico:
        source = SerialSource(port=pico.usb)
        config = replace(
            gateway_config(tmp_path, broker.mqtt, source, channels=CHANNELS), frequency_hz=60
        )
        with FakeLocator(config.mqtt) as locator, gateway_process(config):
            report = locator.reports(1)[0]
            wait_for_status(config, lambda status: status.heartbeat.measuring)

    assert report.clock.state == "locked"
    assert abs(report.onset_ns - pico.true_time_ns(ONSET_INDEX * PERIOD_TICKS)) < 200_000
    assert report.phases == "b"
