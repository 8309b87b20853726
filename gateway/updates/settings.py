"""The `[updates]` table, and what else the launcher and the updater read of a gateway's file."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

import msgspec
from msgspec.structs import replace

from firmware_interface.raspberry_pi import is_uart
from waveform.errors import InputError
from waveform.files.toml import load_toml
from waveform.protocol.topics import GatewayId

UPDATER_FOLDER = "/var/lib/wavegate-updater"

_Text = Annotated[str, msgspec.Meta(min_length=1, pattern=r"\A[^\x00]*\Z")]
_Seconds = Annotated[float, msgspec.Meta(gt=0, le=6 * 3_600)]


class UpdateSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    url: _Text
    root: _Text = "root.json"
    folder: _Text = UPDATER_FOLDER
    healthy_s: _Seconds = 900.0  # longer than the time between two steady summaries
    trial_s: _Seconds = 2_700.0  # three times healthy_s, which leaves room for restarts
    max_release_mb: Annotated[float, msgspec.Meta(gt=0, le=10_000)] = 400.0
    wheels: _Text | None = None  # those of the first install, which need no download
    firmware: bool = True
    firmware_port: _Text | None = None  # for a board whose samples do not come by USB

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("url must look like https://host/path")
        is_plain = self.url.isascii() and self.url.isprintable() and " " not in self.url
        if not is_plain or parts.username or parts.query or parts.fragment:
            raise ValueError("url must be ASCII, with no spaces, login, ? or #")
        if self.trial_s <= self.healthy_s:
            raise ValueError("trial_s must be longer than healthy_s")

    def anchored(self, folder: Path) -> Self:
        return replace(
            self,
            root=str(folder / self.root),
            folder=str(folder / self.folder),
            wheels=self.wheels and str(folder / self.wheels),
        )


class _Source(msgspec.Struct, frozen=True):
    port: _Text | None = None


class _Needed(msgspec.Struct, frozen=True):
    feeder: str
    sensor: str
    state: _Text = "state"
    source: _Source = _Source()
    updates: UpdateSettings | None = None


class UpdateSite(msgspec.Struct, frozen=True):
    """A gateway that takes updates."""

    config: Path
    identity: GatewayId
    state: Path
    folder: Path  # the updater's
    firmware_port: str | None  # None: this gateway takes no firmware
    settings: UpdateSettings


def find_site(path: Path) -> UpdateSite | None:
    """None if the file has no `[updates]`."""
    needed, folder = load_toml(path, _Needed), path.absolute().parent
    if needed.updates is None:
        return None
    settings = needed.updates.anchored(folder)
    port = needed.source.port
    port = settings.firmware_port or (None if port is None or is_uart(port) else port)
    return UpdateSite(
        config=path.absolute(),
        identity=GatewayId(needed.feeder, needed.sensor),
        state=folder / needed.state,
        folder=Path(settings.folder),
        firmware_port=str(folder / port) if port and settings.firmware else None,
        settings=settings,
    )


def load_site(path: Path) -> UpdateSite:
    if site := find_site(path):
        return site
    raise InputError(path, "it has no [updates] table; `wavegate update init` prints one")
