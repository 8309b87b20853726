import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.devices.gps import sentence, sentences
from firmware_interface.clock.nmea import NmeaReader
from waveform.timebase import NS_PER_S, from_iso


def second(text):
    return from_iso(text) // NS_PER_S


def rmc(time="120000.00", status="A", date="140326", tail=",A"):
    return sentence(f"GPRMC,{time},{status},4730.0,N,00830.0,E,0.0,,{date},,{tail}")


@pytest.mark.parametrize(
    ("text", "expected", "fraction_s"),
    [
        (rmc(), "2026-03-14T12:00:00Z", 0),
        (rmc("120000", tail=""), "2026-03-14T12:00:00Z", 0),
        (rmc("235959.438", tail=",D,V"), "2026-03-14T23:59:59Z", 0.438),
        (rmc(date="060180"), "1980-01-06T12:00:00Z", 0),
        (rmc("235960.00", date="311226"), "2027-01-01T00:00:00Z", 0),
        (b"\xb5b\x01$GPGSV,3,1," + rmc().strip(), "2026-03-14T12:00:00Z", 0),
    ],
)
def test_the_time_is_read(text, expected, fraction_s):
    (stated,) = NmeaReader().feed(text)
    assert (stated.second, stated.fraction_s, stated.has_fix) == (
        second(expected),
        fraction_s,
        True,
    )


@pytest.mark.parametrize(
    "text",
    [
        rmc().replace(b"120000", b"120001"),
        rmc().split(b"*")[0] + b"\r\n",
        rmc("240000"),
        rmc("120060"),
        rmc("235960", date="140326"),
        rmc(date="300226"),
        rmc(date=""),
        rmc(time=""),
        sentence("GPRMC,120000,A"),
        sentence("PGRMC,120000,A,4730.0,N,00830.0,E,0.0,,140326,,,A"),
    ],
)
def test_a_faulty_or_foreign_sentence_gives_no_time(text):
    assert NmeaReader().feed(text) == []


@pytest.mark.parametrize("text", [rmc(status="V"), rmc(tail=",E"), rmc(tail=",N"), rmc(tail=",S")])
def test_time_without_satellites_is_not_a_fix(text):
    assert not NmeaReader().feed(text)[0].has_fix


def test_zda_is_trusted_only_beside_a_fresh_fix():
    reader = NmeaReader()
    fix = sentence("GNGNS,120001.00,4730.0,N,00830.0,E,AN,07,0.9,420.0,47.3,,")
    zda = [sentence(f"GPZDA,12000{n}.00,14,03,2026,,") for n in range(4)]
    times = reader.feed(zda[0] + fix + b"".join(zda[1:]))
    assert [stated.has_fix for stated in times] == [False, True, True, False]
    assert reader.satellites == 7


@given(st.integers(1, 200))
def test_pieces_of_any_size_read_alike(size):
    text = b"".join(sentences(1_800_000_000 + n) for n in range(3))
    reader = NmeaReader()
    times = [t for start in range(0, len(text), size) for t in reader.feed(text[start:][:size])]
    assert [stated.second - 1_800_000_000 for stated in times] == [0, 0, 1, 1, 2, 2]


fields = st.sampled_from(["", "A", "235960", "120000.", "311299", "31", "12", "9999", "9" * 25])


@given(st.sampled_from(["RMC", "ZDA", "GGA", "GNS"]), st.lists(fields, max_size=13), st.binary())
def test_nonsense_does_not_disturb_the_next_sentence(kind, values, noise):
    times = NmeaReader().feed(sentence(",".join([f"GP{kind}", *values])) + noise + rmc())
    assert times[-1].second == second("2026-03-14T12:00:00Z")
