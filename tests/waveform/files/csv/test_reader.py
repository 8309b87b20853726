import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.recorder import csv_text, supply
from waveform.errors import InputError
from waveform.files.csv.series import read_series
from waveform.files.records import open_record
from waveform.timebase import from_iso

TIMES_S = np.arange(700) / 7680
VALUES = supply(TIMES_S, 60)
CLEAN = csv_text(TIMES_S, VALUES)
HEADING = CLEAN.split("\n")[0]
SAVED = {
    "clean": CLEAN,
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "mark and Windows ends": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": re.sub(r"(-?\d+)(\d{3}\.\d+)", r'"\1,\2"', CLEAN),
    "spaces": CLEAN.replace(",", "   "),
    "details above": "Export,of Monday\nRate,7680\nScale,1,2\n\n" + CLEAN + ",,,,,,\n\n",
    "units below": CLEAN.replace(HEADING, "Time,Va,Vb,Vc,Ia,Ib,Ic\ns,V,V,V,A,A,A"),
    "notes": CLEAN.replace("\n", ",ok\n"),
    "units and milliseconds": csv_text(
        TIMES_S * 1e3, VALUES, "t (ms),U1 [V],U2 [V],U3 [V],I1 [A],I2 [A],I3 [A]", "{:.3f}"
    ),
    "coarse times": csv_text(TIMES_S, VALUES, time_format="{:.5f}"),
    "times to six digits": csv_text(TIMES_S, VALUES, time_format="{:g}"),
}


def saved(folder, content):
    (folder / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "a.csv"


@pytest.mark.parametrize("name", SAVED)
def test_a_waveform_reads_the_same_however_it_was_saved(tmp_path, name):
    record = open_record(saved(tmp_path, SAVED[name]))
    assert (record.layout.rate_hz, record.layout.nominal_hz, record.warnings) == (7680, 60, [])
    np.testing.assert_allclose(record.read().samples, VALUES, atol=0.01)


def test_a_unit_in_the_heading_scales_the_values(tmp_path):
    path = saved(tmp_path, csv_text(TIMES_S, supply(TIMES_S, 49.2)[:1], "time,VA_kV"))
    record = open_record(path).read()
    assert record.layout.nominal_hz == 50
    np.testing.assert_allclose(record.samples, 1e3 * supply(TIMES_S, 49.2)[:1], atol=6)


def test_a_long_file_streams_with_its_gaps_in_place(tmp_path):
    times_s = np.arange(30_000) / 15_360
    kept = np.delete(np.arange(30_000), [9_000, *range(20_000, 20_500)])
    record = open_record(saved(tmp_path, csv_text(times_s[kept], supply(times_s[kept]))))
    expected = supply(times_s)
    expected[:, np.setdiff1d(np.arange(30_000), kept)] = np.nan
    assert (record.layout.rate_hz, record.sample_count) == (15_360, len(kept))
    np.testing.assert_allclose(record.read().samples, expected, atol=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (HEADING, "no rows"),
        (CLEAN.removeprefix(HEADING), "no heading"),
        (CLEAN.replace("0.000651,", "0.000651,about "), "line 7, column 2: 'about"),
        (CLEAN.replace("0.000651,", "0.000651,1,"), "line 7: it has 8 fields"),
        (CLEAN.replace("0.000651,", "0.000051,"), "sample 6: its time is missing or runs back"),
        (CLEAN.replace(HEADING, "time,p,q,r1,s1,t1,w"), "name them with --voltages"),
        (b"PK\x03\x04", "save it as CSV"),
        ("1," * 200_000, "longer than the limit"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        open_record(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("time", "2026-03-14T13:00:0{}.{:03d}Z"),
        ("Timestamp", "2026-03-14 18:30:0{}.{:03d}+05:30"),
        ("Zeit", "14.03.2026 13:00:0{}.{:03d}"),
        ("Time", "3/14/2026 1:00:0{}.{:03d} PM"),
        ("when", "14-Mar-26 13:00:0{}.{:03d}"),
        ("Date,Time", "2026/03/14,13:00:0{}.{:03d}"),
        ("time", "177349320{}.{:03d}"),
        ("timestamp", "177349320{}{:03d}"),
    ],
)
def test_a_series_with_dates_rounded_to_milliseconds(tmp_path, heading, spelling):
    frames = [frame for frame in range(300) if frame not in (40, 41, 200)]
    rows = [f"{spelling.format(n // 60, round(n % 60 / 0.06))},{n},{-n}" for n in frames]
    series = read_series(saved(tmp_path, "\n".join([f"{heading},P (MW),Q", *rows])))
    assert (series.names, series.rate_hz) == (("P (MW)", "Q"), 60)
    assert series.start_ns == from_iso("2026-03-14T13:00:00Z")
    assert np.flatnonzero(np.isnan(series.values[0])).tolist() == [40, 41, 200]
    assert series.values[0, frames].tolist() == frames


def test_an_ambiguous_date_is_pointed_out(tmp_path):
    rows = [f"01/02/2026 10:00:00.{n},{n}" for n in range(10)]
    assert "day first" in read_series(saved(tmp_path, "\n".join(["time,p", *rows]))).warnings[0]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf"])
def test_a_dropout_in_one_signal_spares_the_others(tmp_path, cell):
    series = read_series(saved(tmp_path, f"t,p,q\n0,1,2\n0.1,{cell},3\n0.2,4,5\n"))
    np.testing.assert_array_equal(series.values, [[1, np.nan, 4], [2, 3, 5]])


@given(
    rate_hz=st.sampled_from([10, 25, 30, 50, 60, 100, 120, 240]),
    digits=st.sampled_from([3, 4, 6]),
    lost=st.sets(st.integers(1, 38), max_size=6),
)
def test_rounded_times_keep_every_row_in_its_place(tmp_path, rate_hz, digits, lost):
    frames = [n for n in range(400) if n % 10 or n // 10 not in lost]
    text = csv_text(np.array(frames) / rate_hz, [frames], "time_s,p", f"{{:.{digits}f}}")
    series = read_series(saved(tmp_path, text))
    assert series.rate_hz == rate_hz
    assert series.values[0, frames].tolist() == frames
    assert np.isnan(series.values).sum() == len(lost)


def test_a_column_with_a_unit_in_each_cell_is_not_dropped_in_silence(tmp_path):
    rows = [f"0.{n},{n},60.00{n} Hz,north" for n in range(10)]
    series = read_series(saved(tmp_path, "\n".join(["time,p,f,site", *rows])))
    [warning] = series.warnings
    assert series.names == ("p",) and warning.startswith("f is left out")
