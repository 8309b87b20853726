"""Opening a waveform record, of any format, as a stream of blocks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from waveform import limits
from waveform.arrays import Floats
from waveform.errors import InputError
from waveform.files.channels.activity import (
    Activity,
    first_blocks,
    mains_frequency_hz,
    measure_activity,
)
from waveform.files.channels.bays import Bay, form_bays, is_live, most_active
from waveform.files.channels.breaker import breaker_moves
from waveform.files.channels.choice import ChannelChoice, ChoiceError, listing, named_bay, named_set
from waveform.files.channels.phase_sets import PhaseSet, find_sets
from waveform.files.comtrade.reader import read_comtrade
from waveform.files.csv.reader import read_csv
from waveform.files.recording import Grid, RawRecording
from waveform.files.sources import find_source, folder_paths
from waveform.signals import Block, BreakerMove, Layout, Record
from waveform.timebase import to_ns

__all__ = ["ChannelChoice", "RecordFile", "open_record", "records_in"]

_SUFFIXES = (".cfg", ".cff", ".csv", ".tsv", ".dat")  # of two with one stem, the earlier counts
_RATE_SLACK = 0.95  # a recorder at 12 samples a cycle slows down with the line frequency
_INSPECT_S = 1.0  # enough to tell which channels are live
# To find the bay with the event, or the frequency, without reading a long record whole.
_LONG_INSPECT_S = 60.0


class RecordFile:
    """One bay of a record, in primary units at one rate. It holds no samples and no open file.

    `sample_count` counts the file's own samples. `warnings` gains one more if reading the samples
    shows missing values.
    """

    def __init__(self, grid: Grid, nominal_hz: float, bay: Bay, bays: Sequence[Bay]) -> None:
        recording = grid.recording
        channels = tuple(channel for found in bay.sets for channel in found.channels())
        self.layout = Layout(channels, grid.rate_hz, nominal_hz)
        self.start_ns = recording.start_ns or 0
        self.station = recording.station
        self.clock = recording.clock
        self.sample_count = recording.axis.intervals + 1
        self.bay = bay.name
        self.bays = tuple(other.name for other in bays)
        self.warnings = list(recording.warnings)
        self._grid, self._bay = grid, bay
        self._is_only_bay = sum(other.currents is not None for other in bays) <= 1
        self._indices = [index for found in bay.sets for index in found.indices]
        self._mixings = [found.mixing() for found in bay.sets]

    @cached_property
    def breaker(self) -> tuple[BreakerMove, ...]:
        """What the status channels say of this bay's breaker. The waves do without it."""
        try:
            moves = breaker_moves(self._grid.recording, self._bay, is_only_bay=self._is_only_bay)
        except InputError as error:
            self.warnings.append(f"the status channels are left out: {error}")
            return ()
        return tuple(moves)

    def blocks(self, block_s: float = 1.0) -> Iterator[Block]:
        """Stream the record. What the file lacks is a gap between blocks."""
        for first, samples, is_whole in self._samples(block_s):
            start_ns = self.start_ns + to_ns(first / self.layout.rate_hz)
            block = Block(first, start_ns, self.layout.rate_hz, samples, self.clock)
            yield from [block] if is_whole else block.without_missing()

    def read(self) -> Record:
        whole = self._grid.empty(len(self.layout.channels), np.float32)
        for first, samples, _ in self._samples(1.0):
            whole[:, first : first + samples.shape[1]] = samples
        return Record(self.layout, self.start_ns, whole, self.station, self.clock, self.breaker)

    def _samples(self, block_s: float) -> Iterator[tuple[int, Floats, bool]]:
        missing = 0
        for first, values in self._grid.blocks(self._indices, block_s):
            samples = self._mixed(values)
            present = np.isfinite(samples)
            if not (is_whole := bool(present.all())):
                samples[~present] = np.nan
                missing += int((~present.all(axis=0)).sum())
            yield first, samples, is_whole
        warning = f"missing values leave gaps of {missing:,} samples in all"
        if missing and warning not in self.warnings:
            self.warnings.append(warning)

    def _mixed(self, values: Floats) -> Floats:
        samples = np.empty((len(self.layout.channels), values.shape[1]), np.float32)
        row = column = 0
        with np.errstate(over="ignore", invalid="ignore"):
            for mixing in self._mixings:
                rows, columns = mixing.shape
                part = values[column : column + columns]
                # Scaling alone keeps one phase's missing value out of the other phases.
                if np.count_nonzero(mixing) == rows == columns:
                    factors = np.diag(mixing)[:, None].astype(np.float32)
                    np.multiply(factors, part, out=samples[row : row + rows])
                else:
                    samples[row : row + rows] = mixing @ part
                row, column = row + rows, column + columns
        return samples


def open_record(path: Path | str, choice: ChannelChoice | None = None) -> RecordFile:
    """Open a COMTRADE record (.cfg, .dat or .cff) or a CSV, zipped or not."""
    source = find_source(Path(path), (*_SUFFIXES, ".txt"))
    is_comtrade = source.suffix in (".cfg", ".dat", ".cff")
    recording = read_comtrade(source) if is_comtrade else read_csv(source)
    try:
        return _open_bay(recording, choice or ChannelChoice())
    except ChoiceError as error:
        raise InputError(recording.label, str(error)) from error


def records_in(folder: Path) -> dict[str, Path]:
    """The records in a folder or a zip archive, by the stems of their names."""
    paths = folder_paths(folder)
    by_rank = (
        p for suffix in (".zip", *_SUFFIXES[::-1]) for p in paths if p.suffix.lower() == suffix
    )
    return dict(sorted({path.stem: path for path in by_rank}.items()))


def _open_bay(recording: RawRecording, choice: ChannelChoice) -> RecordFile:
    sets = _candidate_sets(recording, choice)
    indices = sorted({index for found in sets for index in found.indices})
    nominal_hz = _nominal_hz(recording, indices)
    grid = _grid(recording, nominal_hz)
    has_several_bays = len(sets) > len({found.quantity == "current" for found in sets})
    blocks = first_blocks(grid, indices, _LONG_INSPECT_S if has_several_bays else _INSPECT_S)
    measured = measure_activity(blocks, grid.rate_hz / nominal_hz, len(indices))
    activity = dict(zip(indices, measured, strict=True))
    bays = form_bays(_with_values(recording, sets, activity), activity)
    bay = named_bay(bays, choice.bay) if choice.bay else most_active(bays, activity)
    record = RecordFile(grid, nominal_hz, bay, bays)
    record.warnings += [
        text for found in bay.sets for text in _warnings(recording, found, activity)
    ]
    return record


def _candidate_sets(recording: RawRecording, choice: ChannelChoice) -> list[PhaseSet]:
    found = find_sets(recording.traces)
    found = found or find_sets([replace(trace, unit="") for trace in recording.traces])
    voltages: list[PhaseSet | None] = [s for s in found if s.quantity != "current"]
    currents: list[PhaseSet | None] = [s for s in found if s.quantity == "current"]
    if choice.voltages:
        voltages = [named_set(recording.traces, choice.voltages, "voltage")]
    if choice.currents:
        currents = [named_set(recording.traces, choice.currents, "current")]
    sets = list(filter(None, voltages + currents))
    if not sets:
        names = listing([trace.name for trace in recording.traces])
        raise ChoiceError(
            f"no phase voltage or current is recognised among its channels {names}; "
            "name them with --voltages and --currents"
        )
    if len(sets) > limits.MAX_PHASE_SETS:
        raise ChoiceError(
            f"it has more than the limit of {limits.MAX_PHASE_SETS} sets of phases to choose from; "
            "name the channels with --voltages and --currents"
        )
    return sets


def _nominal_hz(recording: RawRecording, indices: list[int]) -> float:
    """What the file declares, unless it declares nothing or the signal is at the other mains."""
    declared_hz = recording.nominal_hz
    if declared_hz and not 45 <= declared_hz <= 65:
        return declared_hz
    declared_hz = declared_hz and (50.0 if declared_hz < 55 else 60.0)
    grid = Grid(recording, recording.axis.highest_rate_hz(), 200.0)
    blocks = first_blocks(grid, indices, 0.1 if declared_hz else _LONG_INSPECT_S)
    seen_hz = mains_frequency_hz(blocks, grid.rate_hz)
    if declared_hz and seen_hz and seen_hz != declared_hz:
        recording.warnings.append(f"it declares {declared_hz:g} Hz, but is at {seen_hz:g} Hz")
    if not declared_hz and not seen_hz:
        recording.warnings.append("it shows neither 50 nor 60 Hz, so 50 Hz is assumed")
    return seen_hz or declared_hz or 50.0


def _grid(recording: RawRecording, nominal_hz: float) -> Grid:
    needed_hz = limits.MIN_SAMPLES_PER_CYCLE * nominal_hz
    rate_hz = recording.axis.highest_rate_hz()
    if rate_hz < _RATE_SLACK * needed_hz:
        cause = (
            f"it has {rate_hz / nominal_hz:.3g} samples a cycle ({rate_hz:.6g} a second), "
            f"and a waveform needs at least {limits.MIN_SAMPLES_PER_CYCLE}"
        )
        raise InputError(recording.label, cause)
    grid = Grid(recording, max(rate_hz, needed_hz), _RATE_SLACK * needed_hz)
    if lost := grid.length - grid.covered:
        recording.warnings.append(
            f"{lost / grid.rate_hz:.3g} s of it is left as gaps, having no samples "
            f"or fewer than {limits.MIN_SAMPLES_PER_CYCLE} a cycle"
        )
    return grid


def _with_values(
    recording: RawRecording, sets: list[PhaseSet], activity: Mapping[int, Activity]
) -> list[PhaseSet]:
    """Leave out empty channels, since each would turn the whole record into a gap."""
    members = [member for found in sets for member in found.members]
    empty = [member for member in members if not activity[member.index].has_values]
    if not empty or len(empty) == len(members):
        return sets
    names = ", ".join(member.name for member in empty)
    recording.warnings.append(f"left out, having no values at the start: {names}")
    kept = (replace(s, members=tuple(m for m in s.members if m not in empty)) for s in sets)
    return [found for found in kept if found.members]


def _warnings(
    recording: RawRecording, found: PhaseSet, activity: Mapping[int, Activity]
) -> list[str]:
    conditions = {
        "taken for phases in the order of the file": found.is_guessed,
        "only two of the three phases are found": len(found.channels()) == 2,
        "line to line, so the phase voltages lack their zero sequence": found.is_line_to_line,
        "stored with no scale, so possibly raw counts": all(
            recording.traces[index].is_unscaled for index in found.indices
        ),
        "in a unit that is not volts or amps": any(
            recording.traces[m.index].unit and not m.role.has_unit for m in found.members
        ),
        "no signal at the line frequency at the start": not is_live(found, activity),
    }
    names = ", ".join(member.name for member in found.members)
    return [f"{names}: {text}" for text, applies in conditions.items() if applies]
