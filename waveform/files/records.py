"""Opening a waveform record."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from waveform.files.comtrade import MISSING_FLOAT
from waveform.signals import PHASES, Block, Channel, Layout, Quantity, Record
from waveform.timebase import from_datetime

_QUANTITIES: dict[str, Quantity] = {"V": "voltage", "A": "current", "V/m": "efield"}


@dataclass(frozen=True)
class ChannelChoice:
    bay: str | None = None


class RecordFile:
    def __init__(self, record: Record) -> None:
        self._record = record
        self.layout, self.start_ns, self.station = record.layout, record.start_ns, record.station
        self.sample_count = int(record.samples.shape[1])
        self.warnings: list[str] = []

    def blocks(self, block_s: float = 1.0) -> Iterator[Block]:
        return self._record.blocks(block_s)

    def read(self) -> Record:
        return self._record


def open_record(path: Path | str, choice: ChannelChoice | None = None) -> RecordFile:
    """Open a binary COMTRADE record that has one rate and no status channels."""
    lines = [line.split(",") for line in Path(path).read_text().splitlines()]
    count = int(lines[1][0])
    fields, rest = lines[2 : 2 + count], lines[2 + count :]
    channels = tuple(Channel(f[1], _QUANTITIES[f[4]], PHASES["ABC".index(f[2])]) for f in fields)
    kind = "<f4" if rest[5][0] == "FLOAT32" else "<i2"
    raw = np.fromfile(Path(path).with_suffix(".dat"), [("n", "<u8"), ("v", kind, (count,))])["v"]
    samples = np.where(raw == MISSING_FLOAT, np.nan, raw) * [float(f[5]) for f in fields]
    clock, fraction = rest[3][1].split(".")
    start_ns = from_datetime(datetime.strptime(rest[3][0] + clock, "%d/%m/%Y%H:%M:%S"))
    start_ns += int(fraction.ljust(9, "0"))
    layout = Layout(channels, float(rest[2][0]), float(rest[0][0]))
    return RecordFile(
        Record(layout, start_ns, samples.T.astype(np.float32, order="C"), lines[0][0])
    )
