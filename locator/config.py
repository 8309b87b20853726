"""The locator's configuration file."""

import glob
import socket
import zlib
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

import msgspec
from msgspec.structs import replace

from locator.feeder.files import load_feeder
from locator.feeder.model import Feeder
from locator.storage.store import is_postgres_url
from waveform.errors import InputError
from waveform.files.toml import load_toml
from waveform.limits import MAX_NAME_BYTES
from waveform.protocol.mqtt import MqttConfig, is_loopback

CONFIG_VERSION = 1

Port = Annotated[int, msgspec.Meta(ge=0, le=65_535)]  # 0 takes any that is free
_Days = Annotated[float, msgspec.Meta(ge=0, le=36_500)]  # 0 sets no limit
_Text = Annotated[str, msgspec.Meta(min_length=1, pattern=r"\A[^\x00]*\Z")]


class BrokerConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The embedded broker. It has no TLS and no logins."""

    host: _Text = "127.0.0.1"
    port: Port = 1883
    allow_plain: bool = False

    def __post_init__(self) -> None:
        if not (self.allow_plain or is_loopback(self.host)):
            raise ValueError(
                f"the embedded broker would accept anyone on {self.host}, unencrypted; use"
                " Mosquitto with [mqtt.tls], or set allow_plain = true on a network that you trust"
            )


class MetricsConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: _Text = "127.0.0.1"
    port: Port = 9464


class ConsoleConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: _Text = "127.0.0.1"
    port: Port = 8080
    names: tuple[_Text, ...] = ()  # the host names by which browsers reach it
    certificate: _Text | None = None  # with `key`, for HTTPS
    key: _Text | None = None
    allow_plain: bool = False
    login: bool = False  # demand one on loopback too

    def __post_init__(self) -> None:
        if bool(self.certificate) != bool(self.key):
            raise ValueError("the console needs both `certificate` and `key`, or neither")
        if not (self.certificate or self.allow_plain or is_loopback(self.host)):
            raise ValueError(
                f"the console's passwords would reach {self.host} unencrypted; give `certificate`"
                " and `key`, or set allow_plain = true on a network that you trust"
            )
        if any(set(name) & set("/:* ") for name in self.names):
            raise ValueError('`names` are plain host names, such as "console.example.net"')

    @property
    def demands_login(self) -> bool:
        """True off loopback, and also with a host name, which implies a proxy in front."""
        return self.login or not all(map(is_loopback, (self.host, *self.names)))

    def anchored(self, folder: Path) -> Self:
        if not (self.certificate and self.key):
            return self
        return replace(self, certificate=str(folder / self.certificate), key=str(folder / self.key))


class WebhookConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: _Text
    secret_file: _Text | None = None  # signs each request
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=60)] = 5.0
    allow_plain: bool = False

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("the webhook's url must look like https://host/path")
        if parts.username or not (self.url.isascii() and self.url.split() == [self.url]):
            raise ValueError("the webhook's url must be ASCII, with no spaces and no login")
        if parts.scheme == "http" and not (self.allow_plain or is_loopback(parts.hostname)):
            raise ValueError(
                f"the webhook to {parts.hostname} would be unencrypted;"
                " use https, or set allow_plain = true on a network that you trust"
            )


class TimingConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`ask_after_s` and `locate_after_s` count from the arrival of an event's first report."""

    ask_after_s: Annotated[float, msgspec.Meta(ge=0, le=30)] = 0.1
    locate_after_s: Annotated[float, msgspec.Meta(ge=0, le=300)] = 3.0  # if a report is missing
    lease_s: Annotated[float, msgspec.Meta(ge=1, le=600)] = 10.0


class LocatorConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    version: int = CONFIG_VERSION
    feeders: tuple[_Text, ...] = ()  # files, or patterns such as feeders/*.toml
    database: _Text = "locator.db"
    name: Annotated[_Text, msgspec.Meta(max_length=2 * MAX_NAME_BYTES)] | None = None
    retention_days: _Days = 730
    trend_retention_days: _Days = 90
    cached_feeders: Annotated[int, msgspec.Meta(ge=1)] = 200  # whose circuits stay factorised
    broker: BrokerConfig | None = None
    mqtt: MqttConfig | None = None
    console: ConsoleConfig | None = None
    metrics: MetricsConfig | None = None
    webhook: WebhookConfig | None = None
    timing: TimingConfig = TimingConfig()

    def __post_init__(self) -> None:
        if self.version != CONFIG_VERSION:
            raise ValueError(
                f"this release reads version {CONFIG_VERSION} of the file, not {self.version}"
            )
        if self.broker and self.mqtt:
            raise ValueError(
                "give [broker] for the embedded broker or [mqtt] for another, not both"
            )
        if "://" in self.database and not is_postgres_url(self.database):
            raise ValueError("`database` must be the path of an SQLite file or a postgresql:// URL")

    def anchored(self, folder: Path) -> Self:
        """The same settings with relative paths taken from `folder`."""
        webhook = self.webhook
        if webhook and webhook.secret_file:
            webhook = replace(webhook, secret_file=str(folder / webhook.secret_file))
        is_file = not is_postgres_url(self.database)
        return replace(
            self,
            feeders=tuple(path for pattern in self.feeders for path in _expand(folder, pattern)),
            database=str(folder / self.database) if is_file else self.database,
            mqtt=self.mqtt and self.mqtt.anchored(folder),
            console=self.console and self.console.anchored(folder),
            webhook=webhook,
        )


def load_config(path: Path) -> LocatorConfig:
    config = load_toml(path, LocatorConfig).anchored(path.absolute().parent)
    if not config.feeders:
        raise InputError(path, 'it names no feeder; add a line such as feeders = ["feeder.toml"]')
    # The same at each start, and different for two locators on one machine.
    name = f"{socket.gethostname()}-{zlib.crc32(bytes(path.absolute())):08x}"
    return replace(config, name=config.name or name)


def load_feeders(paths: tuple[str, ...]) -> list[Feeder]:
    sources: dict[str, str] = {}
    feeders = []
    for path in dict.fromkeys(paths):
        feeder = load_feeder(Path(path))
        if sources.setdefault(feeder.name, path) != path:
            raise InputError(path, f"{sources[feeder.name]} has the name {feeder.name!r} too")
        feeders.append(feeder)
    return feeders


def _expand(folder: Path, pattern: str) -> list[str]:
    """A pattern that matches nothing is kept, so that loading it names what is missing."""
    exact = folder / pattern
    matches = [] if exact.exists() else sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207
    return [str(folder / match) for match in matches] or [str(exact)]
