"""A first configuration file, with comments that say what to change."""

import json
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from firmware_interface.config import AD7606_DELAY_US, DEFAULT_RATE_HZ
from firmware_interface.raspberry_pi import UART_PORT
from gateway.commissioning.ratios import Ratios
from gateway.config import GatewayConfig
from waveform.errors import WavegateError
from waveform.protocol.mqtt import is_loopback
from waveform.protocol.topics import level
from waveform.signals import PHASES

LINKS = "usb", "uart", "spi"
PICO_PORT = "/dev/wavegate-adc"  # a link that wavegate's udev rules make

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

# The microcontroller. docs/sources.md has every setting.
[source]
{source}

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
_UPDATES = """
[updates]
url = {url}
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
    link: str = "usb"
    rate_hz: int = DEFAULT_RATE_HZ
    ratios: Ratios = field(default_factory=Ratios)
    tls_port: int | None = None  # None: TLS on its usual port, unless the broker is on loopback
    update_url: str | None = None

    @property
    def tls_folder(self) -> str:
        return f"tls-{level(self.feeder)[:80]}-{level(self.sensor)[:80]}"


def checked_config_text(site: TemplateValues) -> str:
    text = config_text(site)
    try:
        msgspec.convert(tomllib.loads(text), GatewayConfig)
    except (msgspec.ValidationError, tomllib.TOMLDecodeError) as error:
        raise WavegateError(str(error)) from error
    return text


def config_text(site: TemplateValues) -> str:
    texts = {"feeder": site.feeder, "sensor": site.sensor, "state": site.state}
    quoted = {key: _quoted(text) for key, text in texts.items()}
    parts = [_HEAD.format(site=site, source=_source(site), **quoted)]
    known = {"voltage": site.ratios.volts_per_count, "current": site.ratios.amps_per_count}
    for first, quantity in (0, "efield" if site.efield else "voltage"), (3, "current"):
        letter, scale, advice = _SENSORS[quantity]
        if per_count := known.get(quantity):
            scale, advice = float(f"{per_count:.7g}"), "from the ratios and the ADC's range"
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
    if site.tls_port:
        parts.append(f"port = {site.tls_port}\n")
    if site.tls_port or not is_loopback(site.broker):
        parts.append(_TLS.format(folder=site.tls_folder))
    if site.update_url:
        parts.append(_UPDATES.format(url=_quoted(site.update_url)))
    return "".join(parts)


def _source(site: TemplateValues) -> str:
    if site.link == "spi":
        lines = ['kind = "spi"', f"device = {_quoted(site.port or '/dev/spidev0.0')}"]
    elif site.link == "uart":
        port = _quoted(site.port or UART_PORT)
        lines = ['kind = "serial"', f"port = {port}", "flow_control = true # GP14 to pin 11"]
    else:  # the by-id link survives replugging
        port = _quoted(site.port or str(min(_SERIAL_LINKS.glob("*MicroPython*"), default=_NO_PORT)))
        lines = ['kind = "serial"', f"port = {port}"]
    lines.append(f"rate_hz = {site.rate_hz}")
    if site.ratios.vt or site.ratios.ct:
        delay_us = AD7606_DELAY_US[site.ratios.adc_range_v]
        lines.append(f"adc_delay_us = {delay_us} # the AD7606's own filter, on this range")
    return "\n".join(lines)


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too."""
    return json.dumps(text, ensure_ascii=False)
