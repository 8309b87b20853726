"""Telling from a channel's name, unit and phase field what it measures."""

# ruff: noqa: RUF001

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from waveform.files.recording import FileTrace
from waveform.signals import Quantity

_LOOKALIKES = str.maketrans("авсо", "abco")  # Cyrillic letters, typed for Latin ones
_CYRILLIC_PHASE = r"(?<![а-я])[авсо]{1,2}(?![а-я])"
_UNITS: dict[Quantity, str] = {
    "efield": r"v/m|в/м",
    "voltage": r"v|volts?|в|伏特?",
    "current": r"a|amps?|amp[eè]res?|а|安培?",
}
_UNIT_SUFFIX = r"(?:pri\w*|sec\w*|ac|rms|peak|pk|[ps])?"
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "千": 1e3, "m": 1e-3, "м": 1e-3}
_NO_UNIT = re.compile(r"|-|1|pu|p/u|none|na|n/a|counts?|adc|lsb|raw|ое|[iuv]n|%")
_SYMBOLS: dict[str, Quantity] = {"u": "voltage", "v": "voltage", "i": "current", "e": "efield"}
_WORDS: dict[Quantity, str] = {
    "efield": r"e.?field",
    "voltage": r"volt|spannung|tens[iã]|电压|電圧|напр",
    "current": r"curr|amps|strom|courant|corr[ie]|电流|電流|ток",
}
_MARK = r"ab|bc|ca|ba|cb|ac|rs|st|tr|ry|yb|br|12|23|31|21|32|13|[abc123rstyuvw]"
# IA, Van, UL1, U_L1-E, I1, Uab, and SEL's IAW or VAZ, whose last letter names a winding.
_SYMBOL_AND_MARK = re.compile(
    rf"(?<![a-z])([uvie])[ _.:(-]{{0,2}}(?:ph(?:ase)?[ _]?)?l?({_MARK})(?!(?<=\d)\d)"
    r"(?:(?:[-_]?[nge])?(?![a-z])\)?|(?<=[abc])(?=[p-z](?![a-z])))"
)
_MARK_BY_WORD = re.compile(
    rf"(?:(?<![a-z])(?:ph|phase|fase|phs)|фаз[аыa]?|ф)[ ._-]*l?({_MARK})(?![a-z\d])"
    rf"|(?<![a-z])({_MARK})[ _-]*(?:相|ph(?:ase)?(?![a-z]))"
)
_BARE_MARK = re.compile(
    r"(?<![a-z])(?:l(12|23|31|[123])|(ab|bc|ca|[abcrsty]))(?:-?[ng])?(?![a-z\d])"
)
_NUMBERED_BAY = re.compile(r"(?<![a-z])([uvi])(\d)[ _-]([abcn])(?![a-z])")
_COMPUTED = re.compile(
    r"(?<![a-z])(mag\w{0,6}|ang(le)?|rms|freq\w*|i?diff?|i?bias|restr\w*|thd|harm(onic)?s?|avg"
    r"|seq\w*|phasor|incr\w*|superimp\w*)(?![a-z])"
    # A relay's incremental and travelling-wave quantities: DVA, ΔIB, delta_UL1, TWIA.
    r"|(?<![a-z])(d|δ|∆|tw|delta)[ _]?[uvi][ _]?l?[abc123]{1,2}[wxyz]?(?![a-z])"
    r"|rms|差流|差动|有效值|幅值|[正负]序|действ|диф"
)
_NOT_A_PHASE = re.compile(
    r"(?<![a-z])(3?[uvi][ _]?([0onge]|res|rsd|dc|x|syn\w*|en|ee|sef)|[a-z]?dc|syn[ck]?\w*"
    r"|[uv]?bat\w*|aux\w*|neutr\w*|resid\w*|ground|earth|zero|pos|neg)(?![a-z])"
    r"|零序|直流|同期|高频|中性|нул"
)
_LETTERED = ("a", "b", "c", "ab", "bc", "ca")
_NEUTRAL_FIELDS = frozenset(["n", "g", "e", "x", "ng", "res"])


@dataclass(frozen=True)
class Role:
    """`mark` is the phase as the recorder spells it (a, 1, r, ab...), or empty if it gives none.

    `bay` is the rest of the name, and `factor` converts to volts or amps.
    """

    quantity: Quantity
    mark: str
    bay: str
    factor: float
    has_unit: bool


def read_unit(unit: str) -> tuple[Quantity, float] | None:
    """What a unit measures, and its size in volts, amps or volts a metre."""
    text = re.sub(r"[\s._()\[\]-]", "", _folded(unit))
    for quantity, spelling in _UNITS.items():
        if found := re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{spelling}){_UNIT_SUFFIX}", text):
            return quantity, _PREFIXES[found[1]]
    return None


def numbers_its_bays(traces: Iterable[FileTrace]) -> bool:
    """Whether "I1 A" is phase A of bay 1, as a sibling "I1 B" shows, or phase 1 in amps."""
    found = (_NUMBERED_BAY.search(_folded(trace.name)) for trace in traces)
    return any(match and match[3] == "b" for match in found)


def recognise(trace: FileTrace, *, bays_are_numbered: bool = False) -> Role | None:
    """None for all but a sampled voltage, current or e-field that may belong to a phase."""
    name = _folded(trace.name)[:200]
    if bays_are_numbered:
        name = _NUMBERED_BAY.sub(r"\1\3 \2", name)
    name = _without_unit(name, trace.unit)
    latin = _one_spelling(name)
    symbols = list(_SYMBOL_AND_MARK.finditer(latin))
    # In "V1 bus VA" or "U2 IA", a bay's name looks like a channel's: letters say more than digits.
    symbol = max(reversed(symbols), key=lambda found: found[2] in _LETTERED, default=None)
    unit = read_unit(trace.unit)
    quantity = unit[0] if unit else _quantity_by_name(trace, name, symbol)
    if quantity is None or _COMPUTED.search(name):
        return None
    field = _folded(trace.phase)
    is_plain = symbol is not None and symbol[2] in ("a", "b", "c")
    if not is_plain and (_NOT_A_PHASE.search(latin) or field in _NEUTRAL_FIELDS):
        return None
    mark, bay = _mark(latin, field.translate(_LOOKALIKES), symbol)
    return Role(quantity, mark, bay.strip(" _-:./"), unit[1] if unit else 1.0, unit is not None)


def _without_unit(name: str, unit: str) -> str:
    unit = re.escape(_folded(unit)[:20])
    name = re.sub(rf"\s*[(\[]\s*{unit}\s*[)\]]$", "", name)
    return (
        re.sub(rf"(?<=[uvil][abc\d])(?<![a-z]{{3}})[_,/ ]+(in )?{unit}$", "", name)
        if unit
        else name
    )


def _one_spelling(name: str) -> str:
    """Spell phases in Latin letters, and pairs such as L1-L2 or A-B as L12 and AB."""
    name = re.sub(_CYRILLIC_PHASE, lambda found: found[0].translate(_LOOKALIKES), name)
    name = re.sub(r"(?<=l[123])-?l(?=[123])", "", name)
    return re.sub(r"(?<![a-z])([uv][ _]?[abc])-(?=[abc](?![a-z]))", r"\1", name)


def _quantity_by_name(trace: FileTrace, name: str, symbol: re.Match[str] | None) -> Quantity | None:
    if not _NO_UNIT.fullmatch(re.sub(r"[\s.]", "", _folded(trace.unit))):
        return None
    by_word = (quantity for quantity, word in _WORDS.items() if re.search(word, name))
    return _SYMBOLS[symbol[1]] if symbol else next(by_word, _SYMBOLS.get(name))


def _mark(name: str, field: str, symbol: re.Match[str] | None) -> tuple[str, str]:
    """The phase, and the name without it. Recorders misuse the field for numbers of all kinds."""
    in_field = re.fullmatch(rf"(ph(?:ase)? ?|[uvi]?l|[uvi](?=.))?({_MARK})(-?[nge]|相)?", field)
    field_mark = in_field[2] if in_field else ""
    field_is_sure = bool(in_field and (in_field[1] or field_mark.isalpha()))
    if symbol and (symbol[2] in _LETTERED or len(symbol[2]) == 2 or not field_is_sure):
        return symbol[2], name[: symbol.start(1)] + name[symbol.end() :]
    found = symbol or _MARK_BY_WORD.search(name)
    found = found or next(reversed(list(_BARE_MARK.finditer(name))), None)
    if found is None:
        return field_mark, name
    mark = field_mark if field_is_sure else found[found.lastindex or 0]
    return mark, name[: found.start()] + name[found.end() :]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()
