import contextlib
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.recorder import PEAKS, channel_lines, config_text, data_rows, save, supply
from waveform.errors import InputError
from waveform.files.records import open_record, records_in
from waveform.timebase import ClockQuality, from_iso

TIMES_S = np.arange(400) / 1000
RATES = [(1000, 400)]


def spans(record):
    return [(block.first_index, block.end_index) for block in record.blocks(100.0)]


def worst_error(path, frequency_hz=50.0):
    """Against the true supply, as a share of the peak."""
    record = open_record(path).read()
    truth = supply(np.arange(record.samples.shape[1]) / record.layout.rate_hz, frequency_hz)
    return np.nanmax(np.abs(record.samples - truth) / PEAKS[:, None], axis=1)[:3].max()


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("single_file", [False, True])
def test_every_data_type_loads_from_a_pair_and_from_a_cff(tmp_path, data_type, single_file):
    config, rows = config_text(RATES, data_type), data_rows(TIMES_S, data_type=data_type)
    path = save(tmp_path, config, rows)
    if single_file:
        data = b"".join(rows)
        head = f"--- file type: CFG ---\r\n{config}--- file type: HDR ---\r\nnotes\r\n"
        head += f"--- file type: DAT {data_type}: {len(data)} ---\r\n"
        (path := tmp_path / "b.cff").write_bytes(head.encode() + data + b"\r\n")
    record = open_record(path)
    assert (record.sample_count, record.station, record.warnings) == (400, "North", [])
    assert record.start_ns == from_iso("2024-03-02T10:00:00.25Z")
    np.testing.assert_allclose(record.read().samples, supply(TIMES_S), atol=0.26)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.rstrip() + "\x1a" * 7,
        lambda text: text.replace("\r\n", "\r"),
        lambda text: text.replace("\r\n", ",,,\r\n"),
        lambda text: text.replace(",", ";").replace("0.5", "0,5"),
        lambda text: text.replace("\r\n50\r\n", "\r\n\r\n"),
        lambda text: "\ufeff" + text.lower(),
    ],
    ids=["0x1A", "old Mac", "padded by a spreadsheet", "semicolons", "no frequency", "lower case"],
)
def test_a_config_loads_however_it_was_saved(tmp_path, saved):
    record = open_record(save(tmp_path, saved(config_text(RATES)), data_rows(TIMES_S)))
    assert (record.start_ns, record.layout.nominal_hz) == (from_iso("2024-03-02T10:00:00.25Z"), 50)
    np.testing.assert_allclose(record.read().samples, supply(TIMES_S), atol=0.26)


@pytest.mark.parametrize(
    ("station", "encoding"),
    [
        ("Estação São João", "cp1252"),
        ("Süd", "cp1252"),
        ("Подстанция Север", "cp1251"),
        ("城北变电站", "gbk"),
        ("きた変電所", "cp932"),
        ("북부변전소", "cp949"),
        ("北 Süd", "utf-16"),
        ("Süd", "utf-16-le"),
    ],
)
def test_legacy_encodings(tmp_path, station, encoding):
    config = config_text(RATES, heading=f"{station},relay,1999")
    assert open_record(save(tmp_path, config, data_rows(TIMES_S), encoding)).station == station


def test_1991_puts_the_month_first(tmp_path):
    channels = channel_lines(tail="0,0,-32767,32767")
    config = config_text(
        RATES, channels=channels, heading="a,b", start="02/03/95,10:00:00.5", ending=()
    )
    record = open_record(save(tmp_path, config, data_rows(TIMES_S)))
    assert record.start_ns == from_iso("1995-02-03T10:00:00.5Z")


def test_2013_gives_nanoseconds_a_zone_and_the_clock(tmp_path):
    start, ending = "02/03/2024,10:00:00.000000123", ("1", "-5h30,x", "7,0")
    config = config_text([(0, 400)], heading="a,b,2013", start=start, ending=ending)
    stamps = [(4_200_000_000 + 1_000_000 * n) % 2**32 for n in range(400)]
    record = open_record(save(tmp_path, config, data_rows(TIMES_S, stamps=stamps)))
    assert record.start_ns == from_iso("2024-03-02T15:30:00Z") + 123
    assert record.layout.rate_hz == 1000
    assert next(record.blocks()).clock == ClockQuality("holdover", 1_000_000)


def test_secondary_values_and_prefixes_become_primary(tmp_path):
    channels = channel_lines(units=["kV"] * 3 + ["mA"] * 3, tail="2,0,-32767,32767,600,5,s")
    samples = (
        open_record(save(tmp_path, config_text(RATES, channels=channels), data_rows(TIMES_S)))
        .read()
        .samples
    )
    factors = 120 * np.array([1e3] * 3 + [1e-3] * 3)[:, None]
    np.testing.assert_allclose(samples / factors, supply(TIMES_S) + 2, atol=0.26)


def test_skew_is_taken_out(tmp_path):
    config = config_text(RATES, channels=channel_lines(tail="0,200,-32767,32767,1,1,P"))
    assert worst_error(save(tmp_path, config, data_rows(TIMES_S, supply(TIMES_S + 200e-6)))) < 5e-4


@pytest.mark.parametrize("slow_from", [399, 400], ids=["interval before", "interval after"])
def test_several_rates_join_without_a_step(tmp_path, slow_from):
    times_s = np.cumsum([0, *[1 / 4000] * slow_from, *[1 / 800] * (519 - slow_from)])
    path = save(tmp_path, config_text([(4000, 400), (800, 520)]), data_rows(times_s))
    record = open_record(path)
    assert (record.sample_count, record.layout.rate_hz, record.warnings) == (520, 4000, [])
    assert np.isfinite(record.read().samples).all()
    assert worst_error(path) < 3e-4


def test_sections_that_are_numbered_afresh(tmp_path):
    fast_s, slow_s = np.arange(200) / 2000, np.arange(100) / 1000
    rows = data_rows(fast_s) + data_rows(slow_s, supply(0.1 + slow_s))
    assert worst_error(save(tmp_path, config_text([(2000, 200), (1000, 100)]), rows)) < 3e-4


@pytest.mark.parametrize("encoding", ["cp1251", "cp866"])
def test_russian_units_in_an_otherwise_latin_file(tmp_path, encoding):
    config = config_text(RATES, channels=channel_lines(units="\u0412" * 3 + "\u0410" * 3))
    record = open_record(save(tmp_path, config, data_rows(TIMES_S), encoding))
    assert (len(record.layout.channels), record.warnings) == (6, [])


def test_unknown_units_load_by_name_with_a_warning(tmp_path):
    config = config_text(RATES, channels=channel_lines(units=["EU"] * 6))
    record = open_record(save(tmp_path, config, data_rows(TIMES_S)))
    assert record.warnings[0] == "VA, VB, VC: in a unit that is not volts or amps"


def test_a_stretch_too_slow_for_the_harmonics_is_set_apart(tmp_path):
    times_s = np.cumsum([0, *[1 / 2400] * 240, *[1 / 600] * 60])
    path = save(tmp_path, config_text([(2400, 240), (600, 301)]), data_rows(times_s))
    assert spans(open_record(path)) == [(0, 241), (252, 469)]
    assert worst_error(path) < 1e-4


def test_a_stretch_too_slow_for_a_waveform_is_a_gap(tmp_path):
    times_s = np.cumsum([0, *[1e-3] * 100, *[0.02] * 10, *[1e-3] * 99])
    config = config_text([(1000, 100), (50, 110), (1000, 210)])
    record = open_record(save(tmp_path, config, data_rows(times_s)))
    assert spans(record) == [(0, 101), (300, 400)]
    assert "gaps" in record.warnings[0]


def test_bare_stamps_of_a_recorder_that_tracks_the_frequency(tmp_path):
    times_s = np.cumsum([0, *1 / np.linspace(797, 803, 2000)])
    assert worst_error(save(tmp_path, config_text([(0, 2001)]), data_rows(times_s))) < 6e-4


def test_stamps_that_drift_by_rounding_do_not_overrule_the_rate(tmp_path):
    rows = data_rows(np.arange(400) / 6400, stamps=[156 * n for n in range(400)])
    assert worst_error(save(tmp_path, config_text([(6400, 400)]), rows)) < 1e-4


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("declared", [300, 500])
def test_more_or_fewer_samples_than_declared(tmp_path, data_type, declared):
    rows = data_rows(TIMES_S, data_type=data_type)
    rows.append(rows[0][:9])
    record = open_record(save(tmp_path, config_text([(1000, declared)], data_type), rows))
    assert spans(record) == [(0, 400)]
    assert f"it holds 400 samples, not the {declared} declared" in record.warnings


def test_padding_is_not_taken_for_samples(tmp_path):
    rows = data_rows(TIMES_S)
    record = open_record(
        save(tmp_path, config_text([(1000, 450)]), [*rows, bytes(len(rows[0]) * 50)])
    )
    assert spans(record) == [(0, 400)]


@pytest.mark.parametrize(
    ("data_type", "marker"), [("ASCII", 99_999), ("BINARY", -(2**15)), ("BINARY32", -(2**31))]
)
def test_a_missing_value_is_a_gap(tmp_path, data_type, marker):
    values = supply(TIMES_S)
    values[4, 100:103] = marker / 2
    rows = data_rows(TIMES_S, values, data_type)
    record = open_record(save(tmp_path, config_text(RATES, data_type), rows))
    assert spans(record) == [(0, 100), (103, 400)]
    assert record.warnings == ["missing values leave gaps of 3 samples in all"]


@pytest.mark.parametrize("stamps", [None, [0] * 400], ids=["stamped", "unstamped"])
def test_lost_rows_are_a_gap_and_shift_nothing(tmp_path, stamps):
    rows = data_rows(TIMES_S, stamps=stamps)
    path = save(tmp_path, config_text(RATES), rows[:100] + rows[101:200] + rows[207:])
    assert spans(open_record(path)) == [(0, 100), (101, 200), (207, 400)]
    assert worst_error(path) < 1e-4


@pytest.mark.parametrize(
    ("data_type", "damage", "message"),
    [
        ("BINARY", lambda row: row[1:], "sample 201: the sample numbers fall out of sequence"),
        ("BINARY", lambda row: row * 2, "repeated or out of order"),
        ("ASCII", lambda row: row.replace(b",", b",7,", 1), "line 201: it has 10 fields"),
        ("ASCII", lambda row: row.replace(b",0\r", b"\r"), "line 201: it has 8 fields"),
        ("ASCII", lambda row: row.replace(b"200000,", b"200000,x"), "line 201, column 3"),
    ],
)
def test_damaged_data_is_refused(tmp_path, data_type, damage, message):
    rows = data_rows(TIMES_S, data_type=data_type)
    rows[200] = damage(rows[200])
    with pytest.raises(InputError, match=message):
        open_record(save(tmp_path, config_text(RATES, data_type), rows))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (config_text(RATES, "BINARY32"), "its .cfg is another's"),
        (config_text(RATES, "PACKED"), "line 15: the data type is 'PACKED'"),
        (config_text(RATES).replace("7,6A", "99999999,99999999A"), "limit of 10,000 channels"),
        (config_text(RATES)[:60], "it ends before analogue channel 2"),
        (config_text([(200, 400)]), "4 samples a cycle"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(tmp_path, config, message):
    with pytest.raises(InputError, match=message):
        open_record(save(tmp_path, config, data_rows(TIMES_S)))


@pytest.mark.parametrize(("kept", "lost"), [("a.dat", "a.cfg"), ("a.cfg", "a.dat")])
def test_a_missing_companion_is_named(tmp_path, kept, lost):
    save(tmp_path, config_text(RATES), data_rows(TIMES_S))
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=f"{lost} is missing"):
        open_record(tmp_path / kept)


def test_zipped_records(tmp_path):
    with zipfile.ZipFile(tmp_path / "day.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("x/one", "x/two", "__MACOSX/x/._one"):
            archive.writestr(f"{name}.CFG", config_text(RATES))
            archive.writestr(f"{name}.dat", b"".join(data_rows(TIMES_S)))
    found = records_in(tmp_path / "day.zip")
    assert list(found) == ["one", "two"]
    assert worst_error(found["two"]) < 1e-4
    with pytest.raises(InputError, match="it holds 2 records; name one"):
        open_record(tmp_path / "day.zip")


def test_a_zip_that_swells_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.cfg", config_text(RATES))
        archive.writestr("a.dat", bytes(2**23))
    with pytest.raises(InputError, match="limit of 200 times its size"):
        open_record(tmp_path / "a.zip")


@given(block_s=st.floats(0.002, 0.3))
def test_samples_do_not_depend_on_the_block_size(tmp_path, block_s):
    times_s = np.cumsum([0, *[1 / 2000] * 100, *[1 / 900] * 99])
    record = open_record(save(tmp_path, config_text([(2000, 100), (900, 200)]), data_rows(times_s)))
    joined = np.concatenate([block.samples for block in record.blocks(block_s)], axis=1)
    np.testing.assert_allclose(joined, record.read().samples, atol=0.01)


@given(
    data_type=st.sampled_from(["ASCII", "BINARY", "FLOAT32"]),
    name=st.sampled_from(["a.cfg", "a.dat"]),
    at=st.integers(0, 500),
    junk=st.binary(max_size=6),
)
def test_any_damage_gives_finite_blocks_or_an_input_error(tmp_path, data_type, name, at, junk):
    path = save(
        tmp_path, config_text(RATES, data_type), data_rows(TIMES_S[:60], data_type=data_type)
    )
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[:at] + junk + content[at + 3 :])
    with contextlib.suppress(InputError):
        assert all(np.isfinite(block.samples).all() for block in open_record(path).blocks())
