"""A first configuration file, with comments that say what to change."""

import json
from dataclasses import dataclass
from pathlib import Path

from waveform.protocol.mqtt import is_loopback
from waveform.protocol.topics import level
from waveform.signals import PHASES

_SERIAL_LINKS = Path("/dev/serial/by-id")
_NO_PORT = _SERIAL_LINKS / "usb-MicroPython_Board_in_FS_mode_0123456789abcdef-if00"

_HEAD = """\
# Check this file with:  wavegate doctor --config FILE
# Relative paths count from this file. docs/gateway.md lists every setting.
version = 1

# The feeder's name and this sensor's id, as the locator's feeder file has them.
feeder = {feeder}
sensor = {sensor}
frequency_hz = {site.frequency_hz}
voltage_kv = {site.voltage_kv!r} # line to line

# The outbox, the event records and the status file. Nothing is written anywhere else.
state = {state}

# calibration = "calibration.toml" # from `wavegate calibrate`

# The microcontroller on USB. Its by-id link survives replugging. docs/sources.md has the others.
[source]
kind = "serial"
port = {port}
rate_hz = 15360

# One table for each input of the ADC, counted from 0. Remove those that are not wired.
# units_per_count is the sensor's primary units per volt, times 0.0003052 on the 10 V range or
# 0.0001526 on the 5 V range. Current is positive away from the substation.
"""
_CHANNEL = """\
[[channels]]
name = "{name}"
quantity = "{quantity}"
phase = "{phase}"
input = {number}
units_per_count = {scale} # {advice}

"""
_TAIL = """\
# The receiver's pulse and sentences both come through the microcontroller. See docs/time.md.
[gps]
pps = "frames"
nmea = "frames"

[limits]
outbox_mb = 64
records_mb = 1000

[mqtt]
host = {broker}
"""
_TLS = """
# The folder that `wavegate fleet enrol` makes for this gateway.
[mqtt.tls]
ca = "{folder}/ca.crt"
certificate = "{folder}/client.crt"
key = "{folder}/client.key"
"""
_SENSORS = {
    "voltage": ("V", 1.0, "set this: volts"),
    "efield": ("E", 0.01, "any value will do, as e-field is tuned to voltage_kv"),
    "current": ("I", 0.2, "set this: amps"),
}


@dataclass(frozen=True, kw_only=True)
class TemplateValues:
    feeder: str
    sensor: str
    frequency_hz: int
    voltage_kv: float
    port: str | None = None  # None: the MicroPython board that is plugged in
    broker: str = "127.0.0.1"
    state: str = "state"
    efield: bool = False


def config_text(site: TemplateValues) -> str:
    port = site.port or str(min(_SERIAL_LINKS.glob("*MicroPython*"), default=_NO_PORT))
    texts = {"feeder": site.feeder, "sensor": site.sensor, "state": site.state, "port": port}
    parts = [_HEAD.format(site=site, **{key: _quoted(text) for key, text in texts.items()})]
    for first, quantity in (0, "efield" if site.efield else "voltage"), (3, "current"):
        letter, scale, advice = _SENSORS[quantity]
        parts += [
            _CHANNEL.format(
                name=letter + phase.upper(),
                quantity=quantity,
                phase=phase,
                number=number,
                scale=scale,
                advice=advice,
            )
            for number, phase in enumerate(PHASES, first)
        ]
    parts.append(_TAIL.format(broker=_quoted(site.broker)))
    if not is_loopback(site.broker):
        parts.append(_TLS.format(folder=f"tls-{level(site.feeder)[:80]}-{level(site.sensor)[:80]}"))
    return "".join(parts)


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too."""
    return json.dumps(text, ensure_ascii=False)
