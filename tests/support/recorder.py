"""COMTRADE and CSV files written as other people's recorders and spreadsheets write them."""

import struct

import numpy as np

NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
PEAKS = np.array([10_000.0] * 3 + [200.0] * 3)
_PACKED_AS = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def supply(times_s, frequency_hz=50.0):
    """Three voltages and three currents, as [channel, sample]."""
    angles = 2 * np.pi * (frequency_hz * np.asarray(times_s) - np.arange(6)[:, None] / 3) + 0.3
    return PEAKS[:, None] * np.cos(angles)


def channel_lines(names=NAMES, units="VVVAAA", tail="0,0,-32767,32767,1,1,P"):
    """Channels with a gain of 0.5."""
    described = enumerate(zip(names, units, strict=True), 1)
    return [f"{number},{name},,,{unit},0.5,{tail}" for number, (name, unit) in described]


def config_text(
    rates,
    data_type="BINARY",
    *,
    channels=None,
    heading="North,relay,1999",
    frequency="50",
    start="02/03/2024,10:00:00.250000",
    ending=("1",),
):
    """A .cfg with one status channel. `rates` pairs rates with last samples; 0 for stamps only."""
    channels = channels or channel_lines()
    lines = [
        heading,
        f"{len(channels) + 1},{len(channels)}A,1D",
        *channels,
        "1,TRIP,,,0",
        frequency,
        str(len(rates) if rates[0][0] else 0),
        *(f"{rate_hz},{end}" for rate_hz, end in rates),
        start,
        start,
        data_type,
        *ending,
    ]
    return "\r\n".join(lines) + "\r\n"


def data_rows(times_s, values=None, data_type="BINARY", stamps=None):
    """The rows of a .dat, each as bytes, for channels with a gain of 0.5."""
    counts = np.rint((supply(times_s) if values is None else values) * 2).astype(int).T.tolist()
    stamps = np.rint(np.asarray(times_s) * 1e6).astype(int).tolist() if stamps is None else stamps
    rows = [
        (number, stamp, *row, 0)
        for number, (stamp, row) in enumerate(zip(stamps, counts, strict=True), 1)
    ]
    if data_type == "ASCII":
        return [",".join(map(str, row)).encode() + b"\r\n" for row in rows]
    return [struct.pack(f"<II{len(row) - 3}{_PACKED_AS[data_type]}H", *row) for row in rows]


def save(folder, config, rows, encoding="utf-8"):
    (folder / "a.dat").write_bytes(b"".join(rows))
    (folder / "a.cfg").write_bytes(config.encode(encoding))
    return folder / "a.cfg"


def csv_text(times_s, values, heading="time_s,VA,VB,VC,IA,IB,IC", time_format="{:.6f}"):
    rows = (
        ",".join([time_format.format(time_s), *(f"{value:.2f}" for value in row)])
        for time_s, row in zip(times_s, np.transpose(values), strict=True)
    )
    return "\n".join([heading, *rows]) + "\n"
