"""Feeder files: as people save them, as we write them, and with each kind of mistake."""

from pathlib import Path

import pytest
from msgspec.structs import replace

from locator.feeder.files import feeder_text, load_feeder, write_feeder
from locator.feeder.model import Accuracy, Bus, Capacitor, Line, Load, Regulator, Transformer
from locator.feeder.tree import Tree
from locator.feeder.validation import cautions
from waveform.errors import InputError
from waveform.limits import MAX_BUSES, MAX_LOCATING_SENSORS

EXAMPLE = Path(__file__).parents[3] / "examples/feeder.toml"
TEXT, NORTH = EXAMPLE.read_text(), load_feeder(EXAMPLE)
SPUR = '[[line]]\nfrom = "farm"\nto = "barn"\n'
OHMS = "r_ohm = 1\nx_ohm = 1\n"
OPEN = OHMS + 'switch = "open"\n'
SPARE = SPUR.replace("barn", "school") + OPEN
TIE = '[[tie]]\nbus = "farm"\n'
TRANSFORMER = '[[transformer]]\nfrom = "farm"\nto = "lv"\nto_kv = 0.4\nkva = 100\nx_percent = 4\n'


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "feeder.toml"
    path.write_bytes(text.encode(encoding))
    return load_feeder(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.replace("\n", "\r\n"), "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT.replace('"north"', "“north”"), "cp1252"),
        (TEXT.replace("kw = 400", 'kw = "400"'), "utf-8"),
    ],
    ids=["notepad", "utf-16", "curly quotes", "quoted number"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert load(tmp_path, text, encoding) == NORTH


def test_a_bus_may_be_a_bare_number(tmp_path):
    assert "7" in Tree(load(tmp_path, TEXT.replace('"mill"', "7"))).buses


def test_what_is_written_is_read_back(tmp_path):
    matrix = ((0.5, 0.1), (0.1, 0.5))
    feeder = replace(
        NORTH,
        name='Süd "2"\\\x7f',
        lines=(*NORTH.lines, Line("lv", "barn", matrix, matrix, phases="ac", length_m=80.0)),
        regulators=(Regulator("farm", "up", (1.0, 1.025, 1.05)),),
        transformers=(Transformer("up", "lv", 20.0, 0.4, 100.0, 4.0, vector_group="Dyn11"),),
        capacitors=(Capacitor("mill", 300.0, connection="delta"),),
        loads=(Load("barn", -1e-7, phases="c"),),
        coordinates=(Bus("mill", 1e11, -2.5),),
        accuracy=Accuracy(line_percent=10.0),
    )

    write_feeder(tmp_path / "feeder.toml", feeder)

    assert load_feeder(tmp_path / "feeder.toml") == feeder


def test_only_a_feeder_with_switches_is_written_in_version_2(tmp_path):
    feeder = load(tmp_path, TEXT + SPARE + TIE)

    assert load(tmp_path, feeder_text(feeder)) == feeder
    assert feeder_text(feeder).startswith("version = 2\n")
    assert feeder.without_switches() == NORTH
    assert feeder_text(NORTH).startswith("version = 1\n")


@pytest.mark.parametrize(
    "typed",
    [
        "r_ohm_per_km = 0.2\nx_ohm_per_km = 0.4\nx0_ohm_per_km = 1.2\nc_nf_per_km = 200\n",
        "r_pu = 0.1\nx_pu = 0.2\nx0_pu = 0.6\nb_pu = 5.0265e-4\n",
        "r_pu = 0.04\nx_pu = 0.08\nx0_pu = 0.24\nc_nf = 400\nbase_mva = 10\nbase_kv = 10\n",
        "r_secondary_ohm = 0.16\nx_secondary_ohm = 0.32\nx0_secondary_ohm = 0.96\nc_nf = 400\n"
        "ct_ratio = 80\nvt_ratio = 200\n",
    ],
    ids=["per km", "per unit", "own base", "secondary"],
)
def test_line_data_in_other_units_become_ohms_for_the_whole_line(tmp_path, typed):
    line = load(tmp_path, f"base_mva = 100\n{TEXT}{SPUR}length_m = 2000\n{typed}").lines[-1]

    assert type(line) is Line and line.r0_ohm is None
    values = (line.r_ohm, line.x_ohm, line.x0_ohm, line.c_nf)
    assert values == pytest.approx((0.4, 0.8, 2.4, 400), rel=1e-4)


@pytest.mark.parametrize(
    ("added", "message"),
    [
        (SPUR.replace("barn", "school") + OHMS, "closes a loop"),
        (SPUR.replace("farm", "fram") + OHMS, '"fram" to "barn": nothing joins it to the source'),
        (SPUR + "r_ohm = 1\n", "x_ohm is missing"),
        (SPUR + OPEN, 'no closed line reaches bus "barn"'),
        (SPUR + OPEN + SPUR.replace("barn", "sty").replace("farm", "barn") + OHMS, "an open line"),
        (SPUR.replace("barn", "church") + OPEN, "another branch has the same ends"),
        (SPARE + SPARE, "another branch has the same ends"),
        (SPUR.replace("barn", "farm") + OPEN, "the same bus"),
        (SPARE.replace("r_ohm = 1", "r_ohm = [[1]]"), "must be 3 by 3"),
        (SPARE.replace("r_ohm = 1", "r_ohm = inf"), "finite"),
        (SPARE.replace('"open"', '"ajar"'), "choose from"),
        (SPUR + OHMS + 'phases = "b"\n' + SPARE.replace("farm", "barn"), 'has only "b"'),
        (TRANSFORMER + "from_kv = 20\n" + SPARE.replace("farm", "lv"), "joins 0.4 kV to 20 kV"),
        (SPARE + '[[sensor]]\nid = "s"\nbus = "farm"\nline = ["farm", "school"]\n', "usually open"),
        (TIE.replace("farm", "moon"), 'tie at bus "moon": no line reaches'),
        (TIE + TIE, "listed 2 times"),
        (SPUR + OHMS + "x_pu = 0.1\n", "no. 5: it has both x_ohm and x_pu"),
        (SPUR + "r_ohm = 1\nx_ohm_per_km = 0.4\n", "x_ohm_per_km needs length_m"),
        (SPUR + "r_pu = 1\nx_pu = 1\n", "r_pu needs base_mva"),
        (SPUR + "r_pu = 1\nbase_mva = 1\n" + TRANSFORMER + "from_kv = 20\n", "base_kv too"),
        (SPUR + "r_secondary_ohm = 1\nct_ratio = 80\n", "needs ct_ratio and vt_ratio"),
        (SPUR + OHMS + "ct_ratio = 80\n", "ct_ratio applies only"),
        (SPUR + "r_ohm = -1\nx_ohm = 1\n", r"\[\[line\]\] no. 5, r_ohm"),
        (SPUR + "r_ohm = nan\nx_ohm = 1\n", "r_ohm"),
        (SPUR + "r_ohm = 1e13\nx_ohm = 1\n", "r_ohm must be a finite number"),
        (SPUR + OHMS + "lenght_m = 3\n", "lenght_m"),
        (SPUR + "x_ohm = 1\nr_ohm = [[1, 0], [0, 1]]\n", "must be 3 by 3"),
        (SPUR + 'phases = "ab"\nx_ohm = 1\nr_ohm = [[1, 0], [0.5, 1]]\n', "must be symmetric"),
        (SPUR + 'phases = "ab"\nx_ohm = 1\nr_ohm = [[1, 2], [2, 1]]\n', "not physical"),
        (SPUR + OHMS + 'phases = "b"\n[[load]]\nbus = "barn"\nkw = 1\n', 'has only "b"'),
        ('[[load]]\nbus = "Mill"\nkw = 1\n', 'load at bus "Mill": no line reaches'),
        ('[[load]]\nbus = "mill"\nkw = 1\nphases = "a"\nconnection = "delta"\n', "two or three"),
        ('[[regulator]]\nfrom = "farm"\nto = "up"\nratio = [1, 1]\n', "one number for each"),
        (TRANSFORMER + "from_kv = 11\n", 'rated 11 kV at bus "farm", which has 20 kV'),
        (TRANSFORMER + 'from_kv = 20\nphases = "a"\nvector_group = "Dyn1"\n', "three phases"),
        ('[[sensor]]\nid = "farm"\nbus = "mill"\n', "2 sensors have this id"),
        ('[[sensor]]\nid = "s"\n', "needs the bus"),
        ('[[sensor]]\nid = "s"\nbus = "moon"\n', 'no line reaches its bus "moon"'),
        ('[[sensor]]\nid = "s"\nbus = "mill"\nline = ["mill", "farm"]\n', "no line between"),
        ('[[sensor]]\nid = "s"\nbus = "mill"\nline = ["church", "farm"]\n', "not an end"),
        (f'[[sensor]]\nid = "{"s" * 65}"\nbus = "mill"\n', "longer than 64 bytes"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(tmp_path, added, message):
    with pytest.raises(InputError, match=rf"feeder\.toml.*{message}"):
        load(tmp_path, TEXT + added)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 3\nnovelty = 1\n" + TEXT, "version 3"),
        ('source = "moon"\n' + TEXT, 'no line leads away from bus "moon"'),
        (TEXT.replace("frequency_hz = 50", "frequency_hz = 49.98"), "50 or 60"),
        (TEXT.partition("[[line]]")[0], "needs distance_m"),
        (TEXT.partition("[[line]]")[0] + SPARE, "no closed line"),
        (TEXT.partition("[[sensor]]")[0], r"no \[\[sensor\]\]"),
        (TEXT + "[[line]]\nnot even TOML\n" * MAX_BUSES, "more than 20,000 buses"),
        (TEXT + '[[sensor]]\nid = "s"\n' * MAX_LOCATING_SENSORS, "more than 32 sensors"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_is_wrong_as_a_whole_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "caution"),
    [
        (TEXT.replace("kw = 400", "kw = 400_000"), "check the units"),
        (TEXT + SPUR + OHMS + "r0_ohm = 2\nx0_ohm = 3\nlength_m = 30\n", "47.1 ohm/km"),
        (TEXT + SPUR + OHMS + "length_m = 900\n", "without r0_ohm or x0_ohm: 1 of 5"),
        (TEXT + SPUR + OHMS + "r0_ohm = 2\nx0_ohm = 3\n", "without length_m: 1 of 5"),
        (TEXT.partition("[[load]]")[0], "no loads"),
        (TEXT + '[[sensor]]\nid = "s"\nbus = "mill"\n', "only its voltages count"),
        (TEXT + '[[bus]]\nid = "moon"\nx = 0\ny = 0\n', "coordinates but no line"),
    ],
    ids=lambda value: value[:20],
)
def test_a_likely_mistake_gets_a_caution(tmp_path, text, caution):
    [found] = cautions(load(tmp_path, text))

    assert caution in found
