"""Reading a COMTRADE record: a .cfg with its .dat, or the two within one .cff."""

import re
from dataclasses import replace

from waveform import limits
from waveform.errors import InputError
from waveform.files.comtrade.config import parse_config
from waveform.files.comtrade.data import BinaryData, TextData
from waveform.files.comtrade.timing import comtrade_axis
from waveform.files.recording import RawRecording
from waveform.files.sources import Source
from waveform.files.text import decode
from waveform.files.timeaxis import TimingError

_MARKER = (
    r"-{2,3} ?file type:? *(CFG|INF|HDR|DAT)[^\r\n:]{0,20}(?:: *(\d{1,15}))? *-* *(?:\r\n?|\n)"
)


def read_comtrade(source: Source) -> RawRecording:
    """`source` is a .cfg, a .dat or a .cff."""
    label, text, data_source = _cff_parts(source) if source.suffix == ".cff" else _pair(source)
    config = parse_config(label, text)
    if not data_source.within(limits.MAX_RECORD_BYTES).size:
        raise InputError(data_source.label, "it holds no samples")
    data = (TextData if config.data_type == "ASCII" else BinaryData)(data_source, config)
    try:
        axis = comtrade_axis(config, data.clocks())
    except TimingError as error:
        raise InputError(data_source.label, str(error), error.place) from error
    warnings = [*config.warnings, *data.warnings]
    if config.declared_samples not in (0, count := axis.intervals + 1):
        warnings.append(f"it holds {count:,} samples, not the {config.declared_samples:,} declared")
    traces = tuple(channel.trace for channel in config.analogues)
    if config.data_type in ("FLOAT32", "ASCII"):  # these may well store true values
        traces = tuple(replace(trace, is_unscaled=False) for trace in traces)
    return RawRecording(
        label=source.label,
        traces=traces,
        axis=axis,
        values=data.values,
        start_ns=config.start_ns,
        station=config.station,
        nominal_hz=config.nominal_hz,
        clock=config.clock,
        warnings=warnings,
        status_names=config.status_names,
        status_values=data.status,
    )


def _pair(source: Source) -> tuple[str, str, Source]:
    config = source.sibling(".cfg") if source.suffix == ".dat" else source
    text = decode(config.within(limits.MAX_CONFIG_BYTES).head(limits.MAX_CONFIG_BYTES))
    return config.label, text, source if source.suffix == ".dat" else source.sibling(".dat")


def _cff_parts(source: Source) -> tuple[str, str, Source]:
    head = source.head(limits.MAX_CONFIG_BYTES)
    # Markers are sought in a decoding that keeps byte offsets, as binary data may follow.
    wide = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(head[:2])
    encoding = wide or "latin-1"
    text = head.decode(encoding, errors="replace")
    markers = list(re.finditer(_MARKER, text, re.IGNORECASE))
    kinds = [marker[1].upper() for marker in markers]
    if "DAT" not in kinds or "CFG" not in kinds[: kinds.index("DAT")]:
        raise InputError(source.label, "it lacks a '--- file type: CFG ---' or a DAT section")
    at, data = kinds.index("CFG"), markers[kinds.index("DAT")]
    lines_above = "\n" * text.count("\n", 0, markers[at].end())
    config = text[markers[at].end() : markers[at + 1].start()].encode(encoding)
    start = len(text[: data.end()].encode(encoding))
    size = int(data[2]) if data[2] and "ASCII" not in data[0].upper() else None
    return source.label, lines_above + decode(config), source.section(start, size)
