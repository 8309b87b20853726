"""The gateway's configuration file."""

import hashlib
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
from msgspec.structs import replace

from firmware_interface.config import (
    ChannelConfig,
    GpsConfig,
    ReplaySource,
    SerialSource,
    SourceConfig,
    live_layout,
)
from gateway.settings import PipelineSettings
from gateway.updates.settings import UpdateSettings
from waveform.errors import DeviceError
from waveform.files.atomic import write_atomically
from waveform.files.toml import load_toml
from waveform.protocol.mqtt import MqttConfig
from waveform.protocol.topics import GatewayId, require_name

CONFIG_VERSION = 1

_Path = Annotated[str, msgspec.Meta(min_length=1, pattern=r"\A[^\x00]*\Z")]
_Megabytes = Annotated[float, msgspec.Meta(ge=0, le=1e7)]


class Limits(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    outbox_mb: Annotated[float, msgspec.Meta(ge=0.1, le=4_000)] = 64.0  # about 45,000 reports
    records_mb: _Megabytes = 1_000.0  # 0 keeps none
    records_mb_per_day: _Megabytes = 500.0  # limits the wear of the SD card
    keep_free_mb: _Megabytes = 200.0  # records give way, so that the outbox has room
    # The rate limiter. Higher limits keep more of an event storm, and use more of the link.
    storm_burst: Annotated[int, msgspec.Meta(ge=1, le=10**6)] = 300  # of each kind of finding
    storm_per_minute: Annotated[float, msgspec.Meta(gt=0, le=10**6)] = 30.0


class GatewayConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    version: int = CONFIG_VERSION
    feeder: str
    sensor: str
    frequency_hz: float
    voltage_kv: Annotated[float, msgspec.Meta(gt=0, le=2_000)] | None = None  # line to line
    state: _Path = "state"
    calibration: _Path | None = None
    model: _Path | None = None
    heartbeat_s: Annotated[float, msgspec.Meta(ge=0.1, le=3_600)] = 60.0
    source: SourceConfig
    channels: tuple[ChannelConfig, ...] = ()
    gps: GpsConfig = GpsConfig()
    pipeline: PipelineSettings = PipelineSettings()
    mqtt: MqttConfig = MqttConfig()
    limits: Limits = Limits()
    updates: UpdateSettings | None = None

    def __post_init__(self) -> None:
        _require_known_version(self.version)
        require_name("feeder", self.feeder)
        require_name("sensor", self.sensor)
        if self.frequency_hz not in (50, 60):
            raise ValueError("frequency_hz must be 50 or 60")
        if self.pipeline.voltage_kv is not None:
            raise ValueError("voltage_kv belongs at the top of the file, not in [pipeline]")
        if not isinstance(self.source, ReplaySource):
            try:
                live_layout(self.channels, self.source.rate_hz, self.frequency_hz)
            except DeviceError as error:
                raise ValueError(str(error)) from error

    @property
    def identity(self) -> GatewayId:
        return GatewayId(self.feeder, self.sensor)

    @property
    def pipeline_settings(self) -> PipelineSettings:
        return replace(self.pipeline, voltage_kv=self.voltage_kv)

    @property
    def digest(self) -> str:
        """Tells one set of settings from another in a heartbeat."""
        return hashlib.sha256(msgspec.json.encode(self)).hexdigest()[:12]

    def anchored(self, folder: Path) -> Self:
        """The same settings with relative paths taken from `folder`."""
        source = self.source
        if isinstance(source, ReplaySource):
            source = replace(source, path=str(folder / source.path))
        elif isinstance(source, SerialSource):
            source = replace(source, port=str(folder / source.port))
        return replace(
            self,
            state=str(folder / self.state),
            calibration=self.calibration and str(folder / self.calibration),
            model=self.model and str(folder / self.model),
            source=source,
            mqtt=self.mqtt.anchored(folder),
            updates=self.updates and self.updates.anchored(folder),
        )


class _ConfigVersion(msgspec.Struct):
    version: int = CONFIG_VERSION

    def __post_init__(self) -> None:
        _require_known_version(self.version)


def load_config(path: Path) -> GatewayConfig:
    return read_config(path).anchored(path.absolute().parent)


def read_config(path: Path) -> GatewayConfig:
    """With its paths as they are written."""
    load_toml(path, _ConfigVersion)  # first, so that a newer file is not refused for its new keys
    return load_toml(path, GatewayConfig)


def write_config(path: Path, config: GatewayConfig) -> None:
    import tomlkit  # which a running gateway need not load

    write_atomically(path, tomlkit.dumps(_without_none(msgspec.to_builtins(config))).encode())


def _require_known_version(version: int) -> None:
    if version != CONFIG_VERSION:
        raise ValueError(f"this release reads version {CONFIG_VERSION} of the file, not {version}")


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return value
