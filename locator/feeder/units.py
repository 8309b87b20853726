"""A feeder file's lines in the units that their data come in, and in ohms for the whole line."""

import math
from typing import Annotated, NamedTuple

import msgspec

from locator.feeder.model import Feeder, Line, Matrix, NotNegative, times

_Base = Annotated[float, msgspec.Meta(ge=1e-6, le=1e9)]  # so that no conversion overflows
_OWN_KEYS = ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm", "c_nf", "c0_nf")


class LineEntry(Line, frozen=True):
    """A [[line]] as it is typed. Each of its six values may be in any one of the units."""

    r_ohm: NotNegative | Matrix | None = None  # type: ignore[assignment]
    x_ohm: NotNegative | Matrix | None = None  # type: ignore[assignment]
    c_nf: NotNegative | Matrix | None = None  # type: ignore[assignment]
    r_ohm_per_km: NotNegative | Matrix | None = None
    x_ohm_per_km: NotNegative | Matrix | None = None
    r0_ohm_per_km: NotNegative | None = None
    x0_ohm_per_km: NotNegative | None = None
    c_nf_per_km: NotNegative | Matrix | None = None
    c0_nf_per_km: NotNegative | None = None
    r_pu: NotNegative | Matrix | None = None
    x_pu: NotNegative | Matrix | None = None
    r0_pu: NotNegative | None = None
    x0_pu: NotNegative | None = None
    b_pu: NotNegative | Matrix | None = None
    b0_pu: NotNegative | None = None
    base_mva: _Base | None = None
    base_kv: _Base | None = None
    r_secondary_ohm: NotNegative | Matrix | None = None
    x_secondary_ohm: NotNegative | Matrix | None = None
    r0_secondary_ohm: NotNegative | None = None
    x0_secondary_ohm: NotNegative | None = None
    ct_ratio: _Base | None = None
    vt_ratio: _Base | None = None


class FeederEntries(Feeder, frozen=True):
    """A feeder file as it is typed."""

    lines: tuple[LineEntry, ...] = msgspec.field(name="line", default=())
    base_mva: _Base | None = None  # of every line that has none of its own


class _Unit(NamedTuple):
    keys: tuple[str, ...]  # in the order of _OWN_KEYS
    needs: str


_WHOLE = _Unit(_OWN_KEYS, "")
_PER_KM = _Unit(tuple(f"{key}_per_km" for key in _OWN_KEYS), "length_m")
_PER_UNIT = _Unit(
    ("r_pu", "x_pu", "r0_pu", "x0_pu", "b_pu", "b0_pu"),
    "base_mva, and base_kv too if the feeder has a transformer",
)
_SECONDARY = _Unit(
    ("r_secondary_ohm", "x_secondary_ohm", "r0_secondary_ohm", "x0_secondary_ohm"),
    "ct_ratio and vt_ratio",
)


def whole_line(entry: LineEntry, feeder: FeederEntries) -> Line:
    """Convert a line, or raise ValueError with what is missing or given twice."""
    values: dict[str, float | Matrix | None] = {}
    typed_as: dict[str, str] = {}
    for unit in (_WHOLE, _PER_KM, _PER_UNIT, _SECONDARY):
        for key, own_key in zip(unit.keys, _OWN_KEYS, strict=False):
            if (value := getattr(entry, key)) is None:
                continue
            if typed_as.setdefault(own_key, key) != key:
                raise ValueError(f"it has both {typed_as[own_key]} and {key}; give one of them")
            if (factor := _factor(unit, own_key, entry, feeder)) is None:
                raise ValueError(f"{key} needs {unit.needs}")
            values[own_key] = times(value, factor)
    for index, own_key in enumerate(("r_ohm", "x_ohm")):
        if own_key not in values:
            others = ", ".join(unit.keys[index] for unit in (_PER_KM, _PER_UNIT, _SECONDARY))
            raise ValueError(f"{own_key} is missing, or one of {others}")
    _refuse_unused_bases(entry, set(typed_as.values()))
    rest = {"phases": entry.phases, "length_m": entry.length_m, "switch": entry.switch}
    return msgspec.structs.replace(Line(*entry.ends, 0.0, 0.0), **values, **rest)


def _factor(unit: _Unit, own_key: str, entry: LineEntry, feeder: FeederEntries) -> float | None:
    """From the unit to that of `own_key`. None if the file lacks what that takes."""
    if unit is _PER_KM:
        return None if entry.length_m is None else entry.length_m / 1e3
    if unit is _SECONDARY:
        return entry.ct_ratio and entry.vt_ratio and entry.vt_ratio / entry.ct_ratio
    if unit is _WHOLE:
        return 1.0
    base_mva = entry.base_mva or feeder.base_mva
    base_kv = entry.base_kv or (None if feeder.transformers else feeder.voltage_kv)
    if base_mva is None or base_kv is None:
        return None
    if own_key.endswith("_nf"):
        return 1e9 * base_mva / base_kv / base_kv / (2 * math.pi * feeder.frequency_hz)
    return base_kv * base_kv / base_mva


def _refuse_unused_bases(entry: LineEntry, typed: set[str]) -> None:
    """Whoever writes a base beside `r_ohm` expects it to be applied."""
    bases = {"base_mva": _PER_UNIT, "base_kv": _PER_UNIT}
    for key, unit in (bases | {"ct_ratio": _SECONDARY, "vt_ratio": _SECONDARY}).items():
        if getattr(entry, key) is not None and typed.isdisjoint(unit.keys):
            raise ValueError(f"{key} applies only to keys such as {unit.keys[1]}, and it has none")
