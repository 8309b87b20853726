"""The `[source]`, `[[channels]]` and `[gps]` tables of a gateway's configuration."""

import math
from collections.abc import Sequence
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from waveform.errors import DeviceError
from waveform.limits import MIN_SAMPLES_PER_CYCLE
from waveform.signals import Channel, Layout, Phase, Quantity

DEFAULT_RATE_HZ = 15_360  # 256 samples a cycle at 60 Hz
FROM_FRAMES = "frames"
GPSD_SCHEME = "gpsd://"
_GPSD_PORT = 2947
# The group delay of the AD7606's own filter, by its range: table 2 of its data sheet.
AD7606_DELAY_US = {10: 11.0, 5: 15.0}

_Name = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$")]
_Rate = Annotated[int, Meta(ge=600, le=200_000)]
_Delay = Annotated[float, Meta(ge=0, le=5_000)]
_Speed = Annotated[int, Meta(ge=300, le=125_000_000)]


class _SourceTable(Struct, frozen=True, forbid_unknown_fields=True, tag_field="kind"):
    pass


class SerialSource(_SourceTable, frozen=True, tag="serial"):
    """The microcontroller on USB, which ignores `baud`, or on a UART."""

    port: _Name
    rate_hz: _Rate = DEFAULT_RATE_HZ
    baud: _Speed = 3_000_000
    flow_control: bool | None = None  # RTS and CTS, on a UART
    adc_delay_us: _Delay | None = None  # of the filter before the ADC, on every input alike


class SpiSource(_SourceTable, frozen=True, tag="spi"):
    """The microcontroller on SPI, with its READY line on a GPIO."""

    device: _Name = "/dev/spidev0.0"
    rate_hz: _Rate = DEFAULT_RATE_HZ
    speed_hz: _Speed = 8_000_000
    ready_chip: _Name = "/dev/gpiochip0"
    ready_line: Annotated[int, Meta(ge=0, le=1023)] = 25
    adc_delay_us: _Delay | None = None


class IioSource(_SourceTable, frozen=True, tag="iio"):
    """An ADC with a buffered Linux driver."""

    device: _Name = "/dev/iio:device0"
    rate_hz: _Rate = DEFAULT_RATE_HZ
    trigger: _Name | None = None
    sysfs: _Name = "/sys/bus/iio/devices"
    adc_delay_us: _Delay | None = None


class ReplaySource(_SourceTable, frozen=True, tag="replay"):
    """A record, with its own channels and times. A `speed` of 0 plays it as fast as it is read."""

    path: _Name
    speed: Annotated[float, Meta(ge=0, le=1e6)] = 1.0


LiveSource = SerialSource | SpiSource | IioSource
SourceConfig = SerialSource | SpiSource | IioSource | ReplaySource


class ChannelConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """One input of the ADC, counted from 0, and the primary units that one count means."""

    name: _Name
    quantity: Quantity
    phase: Phase
    input: Annotated[int, Meta(ge=0, le=31)]
    units_per_count: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.units_per_count) and 1e-12 < abs(self.units_per_count) < 1e6):
            raise ValueError(f"units_per_count of {self.name} must be from 1e-12 to 1e6 in size")


class GpsConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """Where time comes from. With the defaults and no receiver, a gateway runs unsynchronised."""

    pps: _Name = FROM_FRAMES  # or a device such as /dev/pps0
    nmea: _Name = FROM_FRAMES  # or a serial port, or gpsd://host:port
    baud: _Speed = 9_600
    week_rollovers: Annotated[int, Meta(ge=0, le=3)] = 0  # that an old receiver has missed

    def __post_init__(self) -> None:
        if self.nmea.startswith(GPSD_SCHEME):
            self.gpsd_address()

    def gpsd_address(self) -> tuple[str, int]:
        address = urlsplit(self.nmea)
        return address.hostname or "127.0.0.1", address.port or _GPSD_PORT


def live_layout(channels: Sequence[ChannelConfig], rate_hz: float, nominal_hz: float) -> Layout:
    """The layout of an ADC's blocks: one row a channel, in the order given."""
    layout = Layout(
        tuple(Channel(c.name, c.quantity, c.phase) for c in channels), float(rate_hz), nominal_hz
    )
    if not channels:
        raise DeviceError("No channels are configured.")
    if layout.samples_per_cycle < MIN_SAMPLES_PER_CYCLE:
        raise DeviceError(f"rate_hz must give at least {MIN_SAMPLES_PER_CYCLE} samples a cycle.")
    _refuse_repeats(channels, [channel.name for channel in channels], "have the same name")
    _refuse_repeats(channels, [channel.input for channel in channels], "use the same input")
    _refuse_repeats(channels, layout.slots(), "measure the same thing on the same phase")
    return layout


def _refuse_repeats(channels: Sequence[ChannelConfig], keys: Sequence[object], fault: str) -> None:
    for row, key in enumerate(keys):
        if (first := keys.index(key)) != row:
            raise DeviceError(f"Channels {channels[first].name} and {channels[row].name} {fault}.")
