"""What is fuzzed. A target may refuse its input with the project's own error, and no other."""

import contextlib
import functools
import operator
import struct
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np

from bench.devices.adc import wire
from bench.devices.microcontroller import MicrocontrollerModel
from firmware_interface.assembler import BlockAssembler
from firmware_interface.clock.nmea import NmeaReader
from firmware_interface.frame_stream import FrameStream
from firmware_interface.frames import Frame, FrameDecoder
from gateway.offline import reports_on_event
from tests.support.formulas import START_NS, Wave
from waveform.errors import InputError, MessageError
from waveform.files.comtrade.writer import write_comtrade
from waveform.files.records import open_record
from waveform.protocol.findings import Oscillation, VoltageEvent
from waveform.protocol.messages import (
    Acknowledgement,
    Delivery,
    WaveformPiece,
    decode_downlink,
    decode_uplink,
    encode,
)
from waveform.report import EventEnd
from waveform.signals import THREE_PHASE

CHANNELS = wire(THREE_PHASE[:1], full_scale_v=20_000, full_scale_a=1)
BETWEEN = b"\n~~\n"


def frames(data):
    """Raw, and as pieces wrapped in right CRCs, which chance alone would never give."""
    pieces = [piece[:8_000] for piece in data.split(BETWEEN) if piece]
    wrapped = b"".join(Frame(p[0], 1, n, p[1:]).encode() for n, p in enumerate(pieces))
    for stream_bytes in data, wrapped:
        assembler = BlockAssembler(CHANNELS, 1_000)
        blocks = assembler.take(FrameStream().feed(stream_bytes, START_NS)) + assembler.flush()
        assembler.problems()
        end_index = -1
        for block in blocks:
            assert block.first_index >= end_index
            assert np.isfinite(block.samples).all()
            assert 0 < block.rate_hz < 2_000
            end_index = block.end_index


def frames_seeds():
    record = Wave(4.5, per_cycle=20).record([0])
    decoded = FrameDecoder().feed(b"".join(MicrocontrollerModel([record], CHANNELS).frames()))
    pieces = [bytes([frame.kind]) + bytes(frame.payload) for frame in decoded]
    return [BETWEEN.join(pieces), BETWEEN.join(pieces[:3]), decoded[0].encode()]


def nmea(data):
    """Raw, and with a right checksum added to each line."""
    lines = (b"$%s*%02X\r\n" % (b, functools.reduce(operator.xor, b, 0)) for b in data.split(b"\n"))
    for text in data, b"".join(lines):
        whole, reader, middle = NmeaReader().feed(text), NmeaReader(), len(text) // 2
        assert reader.feed(text[:middle]) + reader.feed(text[middle:]) == whole


def nmea_seeds():
    return [
        b"GPRMC,235960.00,A,4807.038,N,01131.000,E,0.0,0.0,311226,,,A\n"
        b"GNZDA,000001.50,01,01,2027,00,00\n"
        b"GPGGA,000001.00,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,"
    ]


def comtrade(data):
    """A .cfg and its .dat, or else a .cff."""
    config, separated, samples = data.partition(BETWEEN)
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        path = Path(folder, "r.cfg" if separated else "r.cff")
        path.write_bytes(config)
        path.with_suffix(".dat").write_bytes(samples)
        for block in islice(open_record(path).blocks(), 20):
            assert np.isfinite(block.samples).all()


def comtrade_seeds():
    with tempfile.TemporaryDirectory() as folder:
        write_comtrade(path := Path(folder, "r.cfg"), Wave(0.05, per_cycle=12).record([0, 3]))
        float32 = path.read_bytes() + BETWEEN + path.with_suffix(".dat").read_bytes()
    rows = [(n + 1, n * 1_000, round(99 * np.cos(n * np.pi / 10)), n % 7, 0) for n in range(45)]
    text = b"".join(b"%d,%d,%d,%d,%d\n" % row for row in rows)
    binary = b"".join(struct.pack("<IIhhH", *row) for row in rows)
    config = (
        b"s,d,1999\n3,2A,1D\n1,VA,A,,kV,0.1,0,5,-99,99,100,1,S\n2,IA,A,,A,1,0,0,-99,99,1,1,P\n"
        b"1,trip,,,0\n50\n%s\n01/02/2026,10:00:00.5\n01/02/2026,10:00:00.6\n%s\n1\n"
    )
    ascii_config = config % (b"2\n1000,30\n800,45", b"ASCII")
    return [
        float32,
        ascii_config + BETWEEN + text,
        config % (b"0\n0,45", b"BINARY") + BETWEEN + binary,
        b"--- file type: CFG ---\n" + ascii_config + b"--- file type: DAT ASCII ---\n" + text,
    ]


def reports(data):
    for decode in decode_uplink, decode_downlink:
        with contextlib.suppress(MessageError):
            message = decode(data)
            again = encode(message)
            assert encode(decode(again)) == again


def reports_seeds():
    [report] = reports_on_event({"s": Wave().fault("a", 0.5).record()}, None).values()
    findings = (
        report,
        EventEnd(START_NS, 0.5),
        VoltageEvent(START_NS, "sag", 0.1, 0.7, "ab"),
        Oscillation(START_NS, None, "current", 23.0, 0.1, 0.0),
    )
    others = Acknowledgement((bytes(16),)), WaveformPiece(START_NS, 0, 3, bytes(32), b"abc")
    return [encode(m) for m in (*(Delivery(bytes(16), finding) for finding in findings), *others)]


TARGETS = {
    "frames": (frames, frames_seeds),
    "nmea": (nmea, nmea_seeds),
    "comtrade": (comtrade, comtrade_seeds),
    "reports": (reports, reports_seeds),
}
