"""The rows of a COMTRADE .dat, in text or in binary."""

from collections.abc import Iterator, Sequence

import numpy as np

from waveform.arrays import Booleans, Floats
from waveform.errors import InputError
from waveform.files.comtrade.config import Analogue, Config
from waveform.files.csv.tables import open_table
from waveform.files.sources import Source

_PIECE_BYTES = 2**19  # trades memory against the overhead of each read
_MISSING_STAMP = 0xFFFFFFFF
_PADDING = (0x00000000, 0x1A1A1A1A, 0xFFFFFFFF)
_STORED_AS = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


class TextData:
    def __init__(self, source: Source, config: Config) -> None:
        self._analogues = config.analogues
        self._table = open_table(source)
        self.warnings: list[str] = []
        declared = 2 + len(config.analogues) + len(config.status_names)
        if self._table.width < declared or any(self._table.sample[0][declared:]):
            cause = f"it has {self._table.width} fields where the .cfg calls for {declared}"
            raise InputError(source.label, cause, f"line {self._table.first_line}")

    def clocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Sample numbers and time stamps, in pieces."""
        return ((piece[:, 0], piece[:, 1]) for piece in self._table.numbers([0, 1]))

    def values(self, indices: Sequence[int]) -> Iterator[Floats]:
        chosen = [self._analogues[index] for index in indices]
        markers = [99_999 if channel.highest <= 99_999 else 999_999 for channel in chosen]
        for piece in self._table.numbers([2 + index for index in indices]):
            yield _primary(list(piece.T), chosen, markers)

    def status(self, index: int) -> Iterator[Booleans]:
        column = 2 + len(self._analogues) + index
        return (piece[:, 0] == 1 for piece in self._table.numbers([column]))


class BinaryData:
    def __init__(self, source: Source, config: Config) -> None:
        self._analogues = config.analogues
        self._kind = np.dtype(_STORED_AS[config.data_type])
        if self._kind == "<i2" and all(
            c.lowest >= 0 and c.highest > 2**15 for c in self._analogues
        ):
            self._kind = np.dtype("<u2")
        self._row = np.dtype(
            [
                ("number", "<u4"),
                ("stamp", "<u4"),
                ("values", self._kind, (len(config.analogues),)),
                ("status", "<u2", (-(-len(config.status_names) // 16),)),
            ]
        )
        count, spare = divmod(source.size, self._row.itemsize)
        self._source = source.section(0, count * self._row.itemsize)
        self.warnings = [f"the data end with {spare} bytes that make no sample"] if spare else []

    def clocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Sample numbers and time stamps, in pieces, up to any padding at the end."""
        is_numbered = is_padded = False
        for rows in self._pieces():
            numbers, stamps = rows["number"].astype(float), rows["stamp"].astype(float)
            is_numbered = is_numbered or (len(rows) > 1 and numbers[1] == numbers[0] + 1)
            count = len(rows)
            if is_numbered and numbers[-1] in _PADDING:
                real = np.flatnonzero((numbers != numbers[-1]) | (stamps != numbers[-1]))
                count = int(real[-1]) + 1 if len(real) else 0
            if count and is_padded:
                raise InputError(self._source.label, "a stretch of its data has been blanked out")
            is_padded = count < len(rows)
            stamps[stamps == _MISSING_STAMP] = np.nan
            if count:
                yield numbers[:count], stamps[:count]

    def values(self, indices: Sequence[int]) -> Iterator[Floats]:
        chosen = [self._analogues[index] for index in indices]
        markers = [self._missing_marker(channel) for channel in chosen]
        for rows in self._pieces():
            yield _primary([rows["values"][:, index] for index in indices], chosen, markers)

    def status(self, index: int) -> Iterator[Booleans]:
        word, bit = divmod(index, 16)
        return (rows["status"][:, word] >> bit & 1 == 1 for rows in self._pieces())

    def _missing_marker(self, channel: Analogue) -> float:
        """The most negative value, unless the channel declares it to be within its range."""
        if self._kind.kind == "f":
            return float(np.finfo(np.float32).min)
        lowest = int(np.iinfo(self._kind.str).min)
        return lowest if channel.lowest > lowest else np.nan

    def _pieces(self) -> Iterator[np.ndarray]:
        size = self._row.itemsize
        for piece in self._source.pieces(max(2, _PIECE_BYTES // size) * size):
            yield np.frombuffer(piece, self._row)


def _primary(
    stored: list[np.ndarray], channels: Sequence[Analogue], markers: Sequence[float]
) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        result = np.array(stored, np.float32)
        for row, values, channel, marker in zip(result, stored, channels, markers, strict=True):
            if (row == np.float32(marker)).any():  # the quick test first; it rounds large counts
                row[values == marker] = np.nan
            row *= np.float32(channel.gain)
            row += np.float32(channel.offset)
    return result
