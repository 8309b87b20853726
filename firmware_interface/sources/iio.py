"""An ADC behind a Linux IIO buffer."""

import os
import re
import select
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_interface.config import IioSource
from firmware_interface.readings import AdcRun, Counts, Reading
from firmware_interface.sources.device import POLL_S, SILENCE_S, InputDevice
from firmware_interface.sources.scan_indices import LOOKAHEAD_SCANS, ScanIndexer
from waveform.arrays import Integers
from waveform.errors import DeviceError

_TYPE = re.compile(r"([bl])e:([su])(\d+)/(8|16|32|64)>>(\d+)")
_TIMESTAMP = "in_timestamp"
_BUFFER_S = 4  # the kernel's buffer, which rides out a busy host
_READS_PER_S = 50  # trades latency against the overhead of each read
_INTERRUPT_LATENCY_S = 200e-6  # the AD7606 driver stamps a scan only after reading it out


@dataclass(frozen=True)
class _Element:
    """One field of a scan, as `scan_elements/*_type` describes it."""

    name: str
    stored: str  # numpy's name for the unsigned integer that holds it
    is_signed: bool
    bits: int
    shift: int

    def counts(self, words: Integers) -> Integers:
        """Centred on zero: an unsigned ADC reads mid-scale for no signal."""
        half = 1 << self.bits - 1
        values = (words.astype(np.int64) >> self.shift) & (2 * half - 1)
        centred: Integers = (values ^ half if self.is_signed else values) - half
        return centred


class IioBuffer(InputDevice[Reading]):
    def __init__(self, config: IioSource, inputs: list[int]) -> None:
        self.name = config.device
        self._config = config
        self._inputs = inputs
        self._folder = Path()
        self._file: int | None = None
        self._elements: list[_Element] = []
        self._scan = np.dtype([(_TIMESTAMP, "<u8")])
        self._run = AdcRun(config.rate_hz, max(inputs) + 1, 16, _INTERRUPT_LATENCY_S)
        self._held = b""
        self._sampled_s = time.monotonic()
        self._indexer = ScanIndexer(config.rate_hz)

    def open(self) -> None:
        self._folder = Path(self._config.sysfs) / Path(self._config.device).resolve().name
        # The kernel refuses a second opening, so open before touching another reader's settings.
        self._file = os.open(self._config.device, os.O_RDONLY | os.O_NONBLOCK)
        self._set("buffer/enable", 0)
        self._choose_elements()
        bits = max(element.bits for element in self._elements)
        self._run = AdcRun(self._set_rate(), max(self._inputs) + 1, bits, _INTERRUPT_LATENCY_S)
        if (self._folder / "current_timestamp_clock").exists():
            self._set("current_timestamp_clock", "realtime")  # the clock that stamps PPS edges
        self._set("buffer/length", _BUFFER_S * self._config.rate_hz)
        self._set("buffer/watermark", self._config.rate_hz // _READS_PER_S)
        self._set("buffer/enable", 1)
        self._held, self._indexer = b"", ScanIndexer(self._run.rate_hz)

    def read(self) -> list[Reading]:
        assert self._file is not None
        if not select.select([self._file], [], [], POLL_S)[0]:
            if time.monotonic() - self._sampled_s > SILENCE_S:
                self.problem = f"{self.name} gives no samples; check its trigger."
            return []
        self._sampled_s, self.problem = time.monotonic(), None
        wanted_bytes = self._scan.itemsize * (self._config.rate_hz // _READS_PER_S)
        if not (data := os.read(self._file, wanted_bytes)):
            raise DeviceError(f"{self.name} has been disconnected.")
        data = self._held + data
        scans = np.frombuffer(data, self._scan, len(data) // self._scan.itemsize)
        settled = max(len(scans) - LOOKAHEAD_SCANS, 0)
        self._held = data[settled * self._scan.itemsize :]
        if not settled:
            return []
        counts = np.zeros((settled, self._run.channel_count), f"<i{self._run.count_bytes}")
        for number, element in zip(self._inputs, self._elements, strict=True):
            counts[:, number] = element.counts(scans[element.name][:settled])
        readings: list[Reading] = []
        for stretch in self._indexer.stretches(scans[_TIMESTAMP].astype(np.int64)):
            self.overruns += stretch.follows_loss
            readings += [self._run] * stretch.begins_run
            piece = counts[stretch.scans]
            end_index = stretch.first_index + len(piece)
            readings.append(Counts(stretch.first_index, end_index, piece.tobytes(), stretch.end_ns))
        return readings

    def close(self) -> None:
        if self._file is not None:
            with suppress(DeviceError):
                self._set("buffer/enable", 0)
            file, self._file = self._file, None
            os.close(file)

    def _choose_elements(self) -> None:
        names = [f"in_voltage{number}" for number in self._inputs]
        *self._elements, stamp = (self._element(name) for name in (*names, _TIMESTAMP))
        for switch in (self._folder / "scan_elements").glob("*_en"):
            is_wanted = switch.name.removesuffix("_en") in (*names, _TIMESTAMP)
            self._set(f"scan_elements/{switch.name}", int(is_wanted))
        in_order = sorted(
            (*self._elements, stamp), key=lambda e: int(self._get(f"scan_elements/{e.name}_index"))
        )
        # The kernel aligns each field to its own size, as a C struct does.
        self._scan = np.dtype([(e.name, e.stored) for e in in_order], align=True)

    def _element(self, name: str) -> _Element:
        text = self._get(f"scan_elements/{name}_type")
        match = _TYPE.fullmatch(text)
        if not match or (name != _TIMESTAMP and not 2 <= int(match[3]) <= 32):
            raise DeviceError(f"{name} of {self.name} has the type {text!r}, which is not read.")
        order, sign, bits, storage_bits, shift = match.groups()
        stored = f"{'<' if order == 'l' else '>'}u{int(storage_bits) // 8}"
        return _Element(name, stored, sign == "s", int(bits), int(shift))

    def _set_rate(self) -> float:
        """The rate belongs to the ADC, or else to a timer that triggers it."""
        folders = [self._folder]
        if self._config.trigger:
            self._set_trigger(self._config.trigger)
            names = self._folder.parent.glob("trigger*/name")
            folders += [n.parent for n in names if n.read_text().strip() == self._config.trigger]
        for path in (folder / name for folder in folders for name in self._rate_attributes()):
            if path.exists():
                self._set(path, self._config.rate_hz)
                return float(self._get(path)) or self._config.rate_hz
        return self._config.rate_hz

    def _rate_attributes(self) -> list[str]:
        """A driver has it for the device, for all its voltage inputs, or for each of them."""
        prefixes = "", "in_voltage_", f"in_voltage{self._inputs[0]}_"
        return [f"{prefix}sampling_frequency" for prefix in prefixes]

    def _set_trigger(self, name: str) -> None:
        try:
            self._set("trigger/current_trigger", name)
        except DeviceError as error:
            hint = "Some drivers, such as the AD7606's, take only their own trigger."
            raise DeviceError(f"{error} {hint}") from error

    def _get(self, attribute: str | Path) -> str:
        try:
            return (self._folder / attribute).read_text().strip()
        except OSError as error:
            raise DeviceError(f"{error.filename} cannot be read: {error.strerror}.") from error

    def _set(self, attribute: str | Path, value: object) -> None:
        path = self._folder / attribute
        try:
            path.write_text(f"{value}\n")
        except OSError as error:
            raise DeviceError(f"{path} cannot be set to {value}: {error.strerror}.") from error
