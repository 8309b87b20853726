"""The demo's equipment: for each sensor an ADC and a gateway process, and one locator."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from bench.demo.script import Script
from bench.devices.adc import SimulatedAdc, wire
from bench.devices.conditions import Conditions, Crystal, Receiver
from bench.devices.port import Pace
from bench.frontend import EField, FrontEnd
from bench.harness.gateway_process import GatewayProcess
from firmware_interface.config import SerialSource
from gateway.config import GatewayConfig, Limits
from gateway.quality.settings import QualitySettings
from gateway.settings import PipelineSettings
from locator.config import BrokerConfig, ConsoleConfig, LocatorConfig
from locator.service import Locator
from waveform.errors import WavegateError

_START_WITHIN_S = 90.0  # generous, for a loaded machine
_BUFFER_BYTES = 8_000_000  # five gateways share one machine, which may be busy with other work
_HEAD_FULL_SCALE_A, _END_FULL_SCALE_A = 4_000.0, 2_000.0
_FULL_SCALE_V, _FULL_SCALE_V_PER_M = 22_000.0, 260.0

_JITTERY = Receiver(pps_jitter_ns=100, nmea_delay_s=0.5, nmea_jitter_s=0.1)
_DROPS_OUT = Receiver(pps_jitter_ns=100, pps_dropouts=((6.5, 11.0),))
# One for each sensor. The frame lost at 8.7 s leaves that sensor blind to the fourth event.
_ROUGH_DEVICES = (
    Conditions(Crystal(50, 5), _JITTERY, corrupt_at_s=(3.9, 6.9), lost_at_s=(9.7,)),
    Conditions(Crystal(-42, 5), _DROPS_OUT, corrupt_at_s=(5.5,), overrun_at_s=(11.1,)),
    Conditions(Crystal(17, 3), _JITTERY, lost_at_s=(8.7,)),
    Conditions(Crystal(-8, 5), _JITTERY, corrupt_at_s=(6.9, 14.0)),
    Conditions(Crystal(33, 4), _JITTERY, lost_at_s=(5.5, 12.6)),
)


class Rig:
    """All that it starts is stopped by `stack`. The signal waits until `start` is called."""

    def __init__(
        self, script: Script, folder: Path, stack: ExitStack, *, rough: bool, port: int | None
    ) -> None:
        self._script, self._folder, self._stack = script, folder, stack
        config = LocatorConfig(
            database=str(folder / "locator.db"),
            broker=BrokerConfig(port=0),
            console=None if port is None else ConsoleConfig(port=port),
        )
        self.locator = stack.enter_context(Locator(config, feeders=[script.feeder]))
        self.pace = Pace(1.0, held=True)
        self._adcs: list[SimulatedAdc] = []
        self._gateways: list[GatewayProcess] = []
        for number, sensor in enumerate(script.feeder.sensors):
            self._add_sensor(sensor.id, number, rough=rough)

    def start(self, on_wait: Callable[[], None]) -> None:
        """Start all ADCs in step, once every gateway is online and has opened its own."""
        deadline_s = time.monotonic() + _START_WITHIN_S
        while not self._is_ready():
            self.check()
            if time.monotonic() > deadline_s:
                raise WavegateError(f"the gateways did not start within {_START_WITHIN_S:.0f} s")
            on_wait()
            time.sleep(0.1)
        self.pace.start()

    def check(self) -> None:
        for gateway in self._gateways:
            gateway.require_running()

    def _is_ready(self) -> bool:
        online = sum(bool(gateway.online) for gateway in self.locator.store.gateways())
        return online == len(self._gateways) and all(c.started.is_set() for c in self._adcs)

    def _add_sensor(self, sensor: str, number: int, *, rough: bool) -> None:
        feeder, is_line_sensor = self._script.feeder, rough and number > 0
        front_end = FrontEnd(
            snr_db=60 if rough else 70, efield=EField() if is_line_sensor else None
        )
        channels = wire(
            front_end.layout(feeder.frequency_hz).channels,
            full_scale_v=_FULL_SCALE_V_PER_M if is_line_sensor else _FULL_SCALE_V,
            full_scale_a=_END_FULL_SCALE_A if number else _HEAD_FULL_SCALE_A,
        )
        port, signal = (
            self._folder / f"{sensor}.tty",
            self._script.stream(sensor, front_end, number),
        )
        conditions = _ROUGH_DEVICES[number] if rough else None
        adc = SimulatedAdc(port, signal, channels, conditions, self.pace, _BUFFER_BYTES)
        self._adcs.append(self._stack.enter_context(adc))

        config = GatewayConfig(
            feeder=feeder.name,
            sensor=sensor,
            frequency_hz=feeder.frequency_hz,
            voltage_kv=feeder.voltage_kv,
            state=sensor,
            heartbeat_s=5.0,
            source=SerialSource(port=str(port)),
            channels=tuple(channels),
            pipeline=PipelineSettings(quality=QualitySettings(summary_interval_s=10)),
            mqtt=self.locator.mqtt,
            limits=Limits(records_mb=100),
        )
        self._gateways.append(self._stack.enter_context(GatewayProcess(config, self._folder)))
