"""The .cfg of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import math
import re
from collections import deque
from dataclasses import dataclass
from itertools import accumulate, pairwise

from waveform import limits
from waveform.errors import InputError
from waveform.files.csv.cells import is_number, parse_number, split_line
from waveform.files.dates import parse_instant_ns, utc_offset_ns
from waveform.files.recording import FileTrace
from waveform.timebase import GPS_CLOCK, NS_PER_S, ClockQuality

DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_COUNTS = re.compile(r"[\s\"]*\d+[\s\"]*([,;\t])[\s\"]*\d+\s*[AD]", re.IGNORECASE)
_REVISION = re.compile(r"[,;\t][ \"]*(199\d|20[01]\d)\b")
_NEGLIGIBLE_SKEW_US = 0.1  # 0.002 degrees at 60 Hz, too little to interpolate for


@dataclass(frozen=True)
class Analogue:
    """A channel whose primary value is `gain * stored + offset`."""

    trace: FileTrace
    gain: float
    offset: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Config:
    """`sections` pairs each rate with its last sample's number; with only stamps it is empty."""

    station: str
    analogues: tuple[Analogue, ...]
    status_names: tuple[str, ...]
    nominal_hz: float | None
    sections: tuple[tuple[float, int], ...]
    declared_samples: int
    start_ns: int | None
    data_type: str
    stamp_unit_s: float
    clock: ClockQuality
    warnings: tuple[str, ...]


class _Lines:
    """The lines of a .cfg as fields, with errors that name the line last taken."""

    def __init__(self, label: str, text: str) -> None:
        self._label = label
        lines = text.split("\n")
        counts_at = next((n for n, line in enumerate(lines[:20]) if _COUNTS.match(line)), None)
        if counts_at is None:
            cause = "it is not a COMTRADE .cfg: no line gives channel counts such as 6,6A,0D"
            raise InputError(label, cause if text.strip() else "it is empty")
        self._separator = _COUNTS.findall(lines[counts_at])[0]
        above = [line for line in lines[:counts_at] if line.strip()] or [""]
        heading = next((line for line in above if _REVISION.search(line)), above[-1])
        self.heading = split_line(heading, self._separator)
        self._rest = deque(
            (number, line)
            for number, line in enumerate(lines[counts_at:], counts_at + 1)
            if line.strip(",; \t`\x1a")
        )
        self._number = 0

    def take(self, what: str) -> list[str]:
        if fields := self.take_optional():
            return fields
        raise InputError(self._label, f"it ends before {what}")

    def take_optional(self) -> list[str]:
        fields = self.peek(0)
        if self._rest:
            self._number, _ = self._rest.popleft()
        return fields

    def peek(self, ahead: int) -> list[str]:
        fields = (
            split_line(self._rest[ahead][1], self._separator) if ahead < len(self._rest) else []
        )
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def number(self, field: str, what: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        try:
            value = parse_number(field if self._separator == "," else field.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{what} is {field[:40]!r}, not a number")
        return value

    def error(self, cause: str) -> InputError:
        return InputError(self._label, cause, f"line {self._number}")


def parse_config(label: str, text: str) -> Config:
    lines = _Lines(label, text)
    station, _, revision = [*lines.heading, "", ""][:3]
    analogue_count, status_count = _channel_counts(lines)
    analogues = tuple(_analogue(lines, number) for number in range(1, analogue_count + 1))
    status_names = []
    for number in range(1, status_count + 1):
        if len(fields := lines.take(f"status channel {number}")) < 2 and fields != [str(number)]:
            raise lines.error(f"status channel {number} of the {status_count} declared is not here")
        status_names.append(" ".join(fields[1:2]))
    nominal_hz = _line_frequency_hz(lines)
    sections, declared_samples, start = _sampling(lines)
    lines.take("the trigger time")
    data_type = lines.take("the data type")[0].upper().replace(" ", "")
    if data_type not in DATA_TYPES:
        raise lines.error(
            f"the data type is {data_type[:40]!r}, not one of {', '.join(DATA_TYPES)}"
        )
    multiplier = lines.number([*lines.take_optional(), ""][0], "the time multiplier", 1.0) or 1.0
    warnings: list[str] = []
    start_ns = _start_ns(start, lines.take_optional(), revision not in ("", "1991"), warnings)
    return Config(
        station=station,
        analogues=analogues,
        status_names=tuple(status_names),
        nominal_hz=nominal_hz,
        sections=sections,
        declared_samples=declared_samples,
        start_ns=start_ns,
        data_type=data_type,
        stamp_unit_s=multiplier * (1e-9 if re.search(r"\.\d{7,}$", start) else 1e-6),
        clock=_clock(lines.take_optional()),
        warnings=tuple(warnings),
    )


def _channel_counts(lines: _Lines) -> tuple[int, int]:
    declared = " ".join(lines.take("the channel counts")[1:]).upper()
    counts = {kind: int(count[:12]) for count, kind in re.findall(r"(\d+)\s*([AD])", declared)}
    if sum(counts.values()) > limits.MAX_CHANNELS:
        raise lines.error(f"it declares more than the limit of {limits.MAX_CHANNELS:,} channels")
    if not counts.get("A"):
        raise lines.error("it has no analogue channels")
    return counts["A"], counts.get("D", 0)


def _analogue(lines: _Lines, number: int) -> Analogue:
    fields = lines.take(f"analogue channel {number}")
    if len(fields) < 7:
        raise lines.error(f"analogue channel {number} has {len(fields)} fields, not 10 or 13")
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):  # a comma in the name
        fields[1:-11] = [" ".join(fields[1:-11])]
    name, phase, circuit, unit, *texts, side = [*fields, *[""] * 6][1:13]
    gain = lines.number(texts[0], "the multiplier")
    texts[3:5] = [text if is_number(text) else "" for text in texts[3:5]]  # the range is a hint
    meanings = ("offset", "skew", "minimum", "maximum", "primary rating", "secondary rating")
    offset, skew_us, lowest, highest, primary, secondary = (
        lines.number(text, f"the {meaning}", 0.0)
        for text, meaning in zip(texts[1:], meanings, strict=True)
    )
    ratio = primary / secondary if side.upper() == "S" and primary > 0 < secondary else 1.0
    skew_s = skew_us * 1e-6 if abs(skew_us) > _NEGLIGIBLE_SKEW_US else 0.0
    trace = FileTrace(name or str(number), unit, phase, circuit, skew_s, gain == 1 and offset == 0)
    return Analogue(trace, gain * ratio, offset * ratio, lowest, highest)


def _line_frequency_hz(lines: _Lines) -> float | None:
    if len(lines.peek(0)) == 1 and len(lines.peek(1)) == 2:  # left blank: the rates follow
        return None
    fields = lines.take("the line frequency")
    if len(fields) > 2:
        raise lines.error("there are more channels than the second line declares")
    frequency_hz = lines.number(fields[0].lower().removesuffix("hz"), "the line frequency")
    return frequency_hz if frequency_hz >= 1 else None


def _sampling(lines: _Lines) -> tuple[tuple[tuple[float, int], ...], int, str]:
    """The sections, the number of samples, and the start time that follows them."""
    count = lines.number(lines.take("the number of rates")[0], "the number of rates")
    if not 0 <= count <= limits.MAX_SAMPLE_RATES:
        raise lines.error(f"it declares {count:g} rates; the limit is {limits.MAX_SAMPLE_RATES}")
    rates_hz, ends = [], []
    for _ in range(max(1, int(count))):
        fields = lines.take("the sample rate")
        if count == 0 and ":" in fields[-1]:  # with no rates, some leave the line out
            return (), 0, " ".join(fields)
        rates_hz.append(lines.number(fields[0], "the sample rate"))
        ends.append(int(lines.number([*fields, ""][1], "the last sample's number", 0.0)))
        if not (0 <= rates_hz[-1] <= limits.MAX_RATE_HZ and 0 <= ends[-1] < 2**40):
            raise lines.error(
                f"the rate must be within {limits.MAX_RATE_HZ:,.0f} samples/s, "
                "and the last sample's number a count"
            )
    if any(later < earlier for earlier, later in pairwise(ends)):  # counted section by section
        ends = list(accumulate(ends))
    sections = tuple(zip(rates_hz, ends, strict=True)) if min(rates_hz) > 1e-6 else ()
    return sections, ends[-1], " ".join(lines.take("the start time"))


def _start_ns(start: str, codes: list[str], day_first: bool, warnings: list[str]) -> int | None:
    try:
        local_ns = parse_instant_ns(start, day_first=day_first)
    except ValueError:
        warnings.append(f"the start time {start[:40]!r} is no date, so times count from 1970")
        return None
    code = codes[0].lower().removesuffix("t") if codes else ""
    try:
        return local_ns - utc_offset_ns("0" if code in ("", "x", "z", "utc") else code)
    except ValueError:
        warnings.append(f"the time code {codes[0][:40]!r} is unknown, so times are taken as UTC")
        return local_ns


def _clock(fields: list[str]) -> ClockQuality:
    """Code 0 is a locked clock, 1 to B an error within 10**(code - 1) ns, and F a failure."""
    if not fields or not re.fullmatch(r"[1-9A-Fa-f]", fields[0]):
        return GPS_CLOCK
    code = int(fields[0], 16)
    if code > 11:
        return ClockQuality("unsynchronised", 86_400 * NS_PER_S)
    return ClockQuality("holdover", 10 ** (code - 1))
