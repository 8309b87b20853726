"""Writing records as COMTRADE 2013 (IEEE C37.111) with FLOAT32 data, which loses nothing."""

import io
import math
import re
import zipfile
from pathlib import Path

import numpy as np

from waveform.arrays import Floats
from waveform.files.atomic import write_atomically
from waveform.signals import Channel, Record
from waveform.timebase import GPS_CLOCK, NS_PER_S, ClockQuality, to_datetime

MISSING_FLOAT = float(np.finfo(np.float32).min)
_UNITS = {"voltage": "V", "current": "A", "efield": "V/m"}
_LARGEST_STAMP = 2**32 - 2  # all ones marks a missing stamp


def write_comtrade(cfg_path: Path, record: Record, trigger_ns: int | None = None) -> None:
    """Write a .cfg and its .dat. The .cfg comes last, so whoever sees it finds the data."""
    write_atomically(cfg_path.with_suffix(".dat"), _data(record))
    write_atomically(cfg_path, _config(record, trigger_ns))


def zip_comtrade(name: str, record: Record, trigger_ns: int | None = None) -> bytes:
    """A zip archive that holds `name`.cfg and `name`.dat."""
    stem = re.sub(r"^\.|[^\w.+-]", "_", name)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for suffix, content in (("cfg", _config(record, trigger_ns)), ("dat", _data(record))):
            archive.writestr(zipfile.ZipInfo(f"{stem}.{suffix}"), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _config(record: Record, trigger_ns: int | None) -> bytes:
    layout = record.layout
    instants_ns = (record.start_ns, record.start_ns if trigger_ns is None else trigger_ns)
    # The digits of the start time set the unit of the data's time stamps.
    digits = 9 if any(instant_ns % 1_000 for instant_ns in instants_ns) else 6
    channels = zip(layout.channels, record.samples, strict=True)
    lines = [
        f"{_field(record.station)},wavegate,2013",
        f"{len(layout.channels)},{len(layout.channels)}A,0D",
        *(_channel_line(number, *channel) for number, channel in enumerate(channels, 1)),
        f"{layout.nominal_hz:g}",
        "1",
        f"{float(layout.rate_hz)!r},{record.samples.shape[1]}",
        *(_date_line(instant_ns, digits) for instant_ns in instants_ns),
        "FLOAT32",
        str(_stamp_unit_us(record) * 10 ** (digits - 6)),
        "0,0",
        f"{_time_quality(record.clock):X},0",
    ]
    return "".join(f"{line}\r\n" for line in lines).encode()


def _channel_line(number: int, channel: Channel, samples: Floats) -> str:
    peak = float(np.abs(samples[np.isfinite(samples)]).max(initial=0.0)) or 1.0
    return (
        f"{number},{_field(channel.name)},{channel.phase.upper()},,{_UNITS[channel.quantity]},"
        f"1,0,0,{-peak:.7g},{peak:.7g},1,1,P"
    )


def _field(text: str) -> str:
    """The format has no quoting, so a name can hold neither a comma nor a line end."""
    return re.sub(r"[,\x00-\x1f]", " ", text)


def _date_line(instant_ns: int, digits: int) -> str:
    seconds, fraction_ns = divmod(instant_ns, NS_PER_S)
    fraction = f"{fraction_ns:09d}"[:digits]
    return f"{to_datetime(seconds * NS_PER_S):%d/%m/%Y,%H:%M:%S}.{fraction}"


def _time_quality(clock: ClockQuality) -> int:
    """Code 0 is a locked clock, 1 to 11 an error within 10**(code - 1) ns, and 15 a failure."""
    if clock.state == "locked" and clock.uncertainty_ns <= GPS_CLOCK.uncertainty_ns:
        return 0
    fitting = (code for code in range(1, 12) if clock.uncertainty_ns <= 10 ** (code - 1))
    return 15 if clock.state == "unsynchronised" else next(fitting, 15)


def _stamp_unit_us(record: Record) -> int:
    duration_us = 1e6 * int(record.samples.shape[1]) / record.layout.rate_hz
    return max(1, math.ceil(duration_us / _LARGEST_STAMP))


def _data(record: Record) -> bytes:
    channel_count, sample_count = record.samples.shape
    shape = [("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", (channel_count,))]
    rows = np.empty(sample_count, shape)
    indices = np.arange(sample_count)
    rows["number"] = indices + 1
    rows["stamp"] = np.rint(indices * (1e6 / record.layout.rate_hz / _stamp_unit_us(record)))
    rows["values"] = np.where(np.isfinite(record.samples), record.samples, MISSING_FLOAT).T
    return rows.tobytes()
