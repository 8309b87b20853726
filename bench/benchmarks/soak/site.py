"""The processes of one site, on mutual TLS with the shipped configuration of Mosquitto."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

import tomlkit
from msgspec import to_builtins
from msgspec.structs import replace

from bench.benchmarks.soak.alarms import start_notice_ledger
from bench.benchmarks.soak.audit import start_ledger
from bench.benchmarks.soak.faults import CHANNELS, FEEDER
from bench.harness.gateway_process import GatewayProcess
from bench.harness.mosquitto import Mosquitto, free_port
from firmware_interface.config import SerialSource
from gateway.config import GatewayConfig, Limits
from locator.feeder.files import write_feeder
from locator.pki.folder import Fleet
from locator.pki.members import Member
from locator.pki.register import Broker
from locator.storage.store import Store
from waveform.errors import WavegateError
from waveform.protocol.mqtt import MqttConfig

# Nothing may be dropped by design, so that whatever is missing was lost.
_LIMITS = Limits(outbox_mb=1_000, records_mb=5, keep_free_mb=0, storm_burst=10**6)


class Killable(Protocol):
    def start(self) -> None: ...

    def kill(self) -> None: ...


class SoakGateway:
    def __init__(self, folder: Path, sensor: str, mqtt: MqttConfig, rate_hz: int) -> None:
        self.port = folder / f"{sensor}-adc"
        self.state = folder / f"{sensor}-state"
        self._folder = folder
        self._process: GatewayProcess | None = None
        self._config = GatewayConfig(
            feeder=FEEDER.name,
            sensor=sensor,
            frequency_hz=FEEDER.frequency_hz,
            voltage_kv=FEEDER.voltage_kv,
            state=str(self.state),
            heartbeat_s=0.5,
            source=SerialSource(str(self.port), rate_hz),
            channels=CHANNELS,
            mqtt=mqtt,
            limits=_LIMITS,
        )
        start_ledger(self.state)

    def start(self) -> None:
        self._process = GatewayProcess(self._config, self._folder)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process = None

    def require_running(self) -> None:
        if self._process:
            self._process.require_running()


class SoakLocator:
    def __init__(self, folder: Path, mqtt: MqttConfig) -> None:
        self.database = str(folder / "locator.db")
        self._config = folder / "locator.toml"
        self._log = folder / "locator.log"
        self._process: subprocess.Popen[bytes] | None = None
        write_feeder(folder / "feeder.toml", FEEDER)
        settings = {"feeders": ["feeder.toml"], "retention_days": 0, "mqtt": to_builtins(mqtt)}
        self._config.write_text(tomlkit.dumps(settings))

    def start(self) -> None:
        command = [sys.executable, "-P", "-m", "wavegate", "locator", "--config", str(self._config)]
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def require_running(self) -> None:
        if self._process and self._process.poll() is not None:
            log_tail = self._log.read_text(errors="replace").strip()[-500:]
            raise WavegateError(f"the locator has stopped: {log_tail}")


class SoakSite:
    """Everything that it starts ends with `running`."""

    def __init__(self, running: ExitStack, folder: Path, rate_hz: int) -> None:
        fleet, port = Fleet(folder / "fleet"), free_port()
        fleet.create(Broker(("127.0.0.1",), port))

        def enrol(member: Member) -> MqttConfig:
            return replace(fleet.enrol(member, folder / f"tls-{member.name}").mqtt, max_retry_s=0.5)

        self.locator = SoakLocator(folder, enrol(Member("locator", "central")))
        self.gateways = {
            s.id: SoakGateway(folder, s.id, enrol(Member("gateway", s.id, FEEDER.name)), rate_hz)
            for s in FEEDER.sensors
        }
        broker = Mosquitto(folder / "mosquitto", port, fleet.mosquitto_conf.read_text())
        self.targets: dict[str, list[Killable]] = {
            "broker": [broker],
            "locator": [self.locator],
            "gateway": [*self.gateways.values()],
        }
        self.store = running.enter_context(Store(self.locator.database))
        start_notice_ledger(self.store.database)
        for group in self.targets.values():
            for target in group:
                running.callback(target.kill)
                target.start()

    def require_running(self) -> None:
        """Raise if a service has died by itself."""
        self.locator.require_running()
        for gateway in self.gateways.values():
            gateway.require_running()
