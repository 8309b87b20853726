"""The gateway process over a simulated day: does its memory stay flat?"""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from bench.benchmarks.speed.signal import CHANNELS, SUPPLY, repeating_supply, with_faults
from bench.devices.adc import SimulatedAdc
from bench.devices.port import Pace
from bench.harness.gateway_process import GatewayProcess, memory_mb
from bench.harness.mosquitto import Mosquitto
from bench.studies.table import StudyTable
from firmware_interface.config import SerialSource
from gateway.config import GatewayConfig

_FAULT_EVERY_S = 600.0
_READINGS = 8


def run(*, quick: bool) -> list[StudyTable]:
    total_s = 80.0 if quick else 86_400.0
    rows: list[tuple[str | float | None, ...]] = []
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        config = GatewayConfig(
            feeder="bench",
            sensor="head",
            frequency_hz=SUPPLY.nominal_hz,
            voltage_kv=SUPPLY.voltage_kv,
            source=SerialSource(str(folder / "adc")),
            channels=tuple(CHANNELS),
            mqtt=running.enter_context(Mosquitto(folder / "mosquitto")).mqtt,
        )
        signal = with_faults(repeating_supply(), _FAULT_EVERY_S)
        adc = running.enter_context(SimulatedAdc(folder / "adc", signal, CHANNELS, pace=Pace(0)))
        gateway = running.enter_context(GatewayProcess(config, folder))
        for reading in range(1, _READINGS + 1):
            while adc.model.frame_due_s() < total_s * reading / _READINGS:
                gateway.require_running()
                time.sleep(0.2)
            hours = total_s * reading / _READINGS / 3_600
            rows.append((hours, memory_mb(gateway.pid), memory_mb(gateway.pid, peak=True)))
    note = (
        "`wavegate gateway` with its model, reading six channels at 15,360 samples/s from a pty as "
        "fast as it can. A fault comes every ten minutes. No locator answers, so all findings stay "
        "in the outbox and are sent again and again."
    )
    return [StudyTable("Memory over a day", ("hours", "resident MB", "peak MB"), rows, note)]
