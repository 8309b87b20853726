"""Text as people save it: in any common encoding, with any line ends."""

# ruff: noqa: RUF001

import codecs
import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from waveform import limits
from waveform.errors import InputError
from waveform.files.sources import Source, on_disk

_PIECE_BYTES = 2**19  # trades memory against the overhead of each read
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PADDING = "\x1a\x00"  # DOS end-of-file marks, and the rest of a disk sector
# The letters of Russian and Ukrainian in cp1251, with the punctuation that goes with them.
_CYRILLIC = frozenset([*range(0xC0, 0x100), *"ЁёІіЇїЄє№«»–—°\xa0".encode("cp1251")])
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(0x80, 0x100)}
_CHINESE_POWER_TERMS = re.compile("[电流压相线母变站]")

_log = logging.getLogger(__name__)


def read_text(path: Path, max_bytes: int) -> str:
    """A whole text file, with `\\n` for line ends."""
    data = on_disk(path).within(max_bytes).head(max_bytes)
    if not (encoding := guess_encoding(data)).startswith("utf"):
        _log.warning(
            "%s: not UTF-8, so read as %s; if names look wrong, save it as UTF-8", path, encoding
        )
    return decode(data)


def decode(data: bytes) -> str:
    encoding = guess_encoding(data)
    if encoding.startswith("utf-8"):
        text = data.decode(encoding, errors="surrogateescape").translate(_STRAY_BYTES)
    else:
        text = data.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_PADDING + "\n") + "\n"


def whole_lines(source: Source) -> Iterator[str]:
    """Stream a text in pieces that each hold whole lines, without the last line's end."""
    encoding = guess_encoding(source.head(_PIECE_BYTES))
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    rest = ""
    for piece in source.pieces(_PIECE_BYTES):
        lines, ended, rest = (rest + decoder.decode(piece)).rpartition("\n")
        if len(rest) > limits.MAX_LINE_BYTES:
            cause = f"a line is longer than the limit of {limits.MAX_LINE_BYTES >> 10} KiB"
            raise InputError(source.label, cause)
        if ended:
            yield lines
    if rest := (rest + decoder.decode(b"", final=True)).rstrip(_PADDING + "\n"):
        yield rest


def guess_encoding(data: bytes) -> str:
    """Unicode where it is marked or valid, else the Windows code page that the bytes suit."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) > len(data[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _decoded(data, "utf-8") is not None else _code_page(data)


def _code_page(data: bytes) -> str:
    runs = re.findall(rb"[\x80-\xff]+", data)
    high = b"".join(runs)
    as_utf8 = b" ".join(runs).decode(errors="ignore").replace(" ", "")
    if len(as_utf8.encode()) >= 0.75 * len(high):
        return "utf-8"  # with a few stray bytes
    for page in ("cp1251", "cp866"):  # a Russian unit that fills a field gives its page away
        if re.search(", *к?[АВ] *,".encode(page), data):
            return page
    if len(re.findall("[\u3041-\u30ff]", _decoded(data, "cp932") or "")) >= 2:
        return "cp932"
    paired = all(len(run) % 2 == 0 for run in runs) and not re.search(rb"\xe7[\xe3\xf5]", high)
    in_words = sum(len(run) for run in runs if len(run) > 2)
    if not paired and in_words < 0.3 * len(high):
        return "cp1252"
    if _CYRILLIC.issuperset(high) and not (paired and _is_common_chinese(high)):
        return "cp1251"
    may_be_korean = paired and len(high) >= 8 and all(0xB0 <= lead <= 0xC8 for lead in high[::2])
    if may_be_korean and not _CHINESE_POWER_TERMS.search(_decoded(data, "gb18030") or ""):
        return "cp949"
    return next((page for page in ("gb18030", "cp932") if _decoded(data, page)), "cp1252")


def _is_common_chinese(pairs: bytes) -> bool:
    """Everyday characters lead with 0xB0 to 0xD7; lower-case Cyrillic lies above that."""
    return all(0xB0 <= lead <= 0xD7 for lead in pairs[::2])


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return None
