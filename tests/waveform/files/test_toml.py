# ruff: noqa: RUF001

from typing import Annotated, Literal

import msgspec
import pytest

from waveform.errors import InputError
from waveform.files.toml import load_toml


class Line(msgspec.Struct, forbid_unknown_fields=True):
    ends: tuple[str, str]
    r_ohm: Annotated[float, msgspec.Meta(gt=0)]


class Serial(msgspec.Struct, tag="serial", tag_field="kind"):
    baud: int


class Replay(msgspec.Struct, tag="replay", tag_field="kind"):
    path: str


class Site(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    neutral: Literal["solid", "isolated"]
    source: Serial | Replay
    line: list[Line]


CLEAN = """name = "Süd’s"
neutral = "solid"

[source]
kind = "serial"
baud = 9600

[[line]]
ends = ["1", "1.10"]
r_ohm = 0.5
"""


def load(folder, content):
    (folder / "a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_toml(folder / "a.toml", Site)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.encode().replace("ü".encode(), b"\xfc"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ü", "u\u0308"),
        f"```toml\n{CLEAN}```",
        CLEAN.replace('"solid"', "“Solid”").replace("baud ", "baud\xa0"),
        CLEAN.replace("r_ohm", "R-Ohm").replace("[source]", "[Source]").replace("serial", "SERIAL"),
        CLEAN.replace('["1", "1.10"]', "[1, 1.10]"),
        CLEAN.replace("0.5", '"0.5"').replace("9600", "9600.0"),
        CLEAN.replace("[[line]]", "[line]"),
    ],
    ids=range(12),
)
def test_a_file_reads_the_same_however_it_was_typed(tmp_path, content):
    assert load(tmp_path, content) == Site(
        "Süd’s", "solid", Serial(9600), [Line(("1", "1.10"), 0.5)]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r_ohm", "r_ohms", "[[line]] no. 1: there is no key 'r_ohms'; did you mean 'r_ohm'?"),
        ("solid", "solod", "neutral: it cannot be 'solod'; did you mean 'solid'?"),
        ("serial", "x", "source.kind: it cannot be 'x'; choose from serial, replay"),
        ("baud = 9600", "", "source: baud is missing"),
        ("9600", '"fast"', "source.baud: it must be a whole number, not text in quotes"),
        ("0.5", "-1", "[[line]] no. 1, r_ohm: it must be a number > 0.0"),
        ("0.5", "nan", "[[line]] no. 1, r_ohm: it must be a number, not nan"),
        ("0.5", "0,5", "line 10: write decimals with a point"),
        ('"solid"', "solid", "line 2: text goes in quotes"),
        ('"solid"', '"C:\\Users"', "line 2: write a path with / or between 'single quotes'"),
        ("baud =", "Baud = 1\nbaud =", "source: baud is given twice"),
    ],
)
def test_a_mistake_is_named_in_plain_words(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, CLEAN.replace(old, new))
    assert str(caught.value) == f"{tmp_path / 'a.toml'}, {message}"


def test_endless_nesting_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"nest"):
        load(tmp_path, "a = " + "[" * 5_000)
