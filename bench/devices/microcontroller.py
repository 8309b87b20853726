"""A model of the microcontroller and its ADC: commands in, frames out, and no I/O."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.devices.conditions import Conditions
from bench.devices.gps import bursts, pulses
from bench.devices.sampling import Signal, TrueSignal, quantise
from firmware_interface.config import ChannelConfig
from firmware_interface.frames import (
    CONFIGURATION,
    MAX_PAYLOAD_BYTES,
    SAMPLES_HEAD,
    SENTENCES_HEAD,
    Configuration,
    DeviceStatus,
    Frame,
    FrameDecoder,
    Kind,
    Result,
    SamplesHead,
)
from waveform.timebase import to_ns

FIRMWARE_VERSION = "simulated"
_TICK_HZ = 115_200_000
_BITS = 16
_INPUTS = 8
_AT_BOOT = Configuration(15_360, 512, 6)


class MicrocontrollerModel:
    """The rows of the signal are the channels, in primary units and in the order given."""

    def __init__(
        self,
        signal: Signal,
        channels: Sequence[ChannelConfig],
        conditions: Conditions | None = None,
    ) -> None:
        self._signal = TrueSignal(signal)
        self._channels = channels
        self._conditions = conditions = conditions or Conditions()
        self._random = np.random.default_rng(conditions.seed)
        self._decoder = FrameDecoder()
        self._pulses: Iterator[tuple[float, bool]] = iter([(np.inf, False)])
        self._bursts: Iterator[tuple[float, bytes]] = iter([(np.inf, b"")])
        if conditions.receiver:
            self._pulses = pulses(conditions.receiver, self.start_ns, conditions.seed)
            self._bursts = bursts(conditions.receiver, self.start_ns, conditions.seed)
        self._pulse, self._burst = next(self._pulses), next(self._bursts)
        self.ended = False
        self._sampled_s = 0.0
        self.reboot()
        self._begin_run(0.0)

    @property
    def start_ns(self) -> int:
        return self._signal.start_ns

    def reboot(self) -> None:
        self.running = False
        self._configure(_AT_BOOT)
        self._sequence = 0

    def true_time_ns(self, index: int) -> int:
        """When a sample of the present run is really taken."""
        return self.start_ns + to_ns(self._true_s(index))

    def frame_due_s(self) -> float:
        return self._true_s(self._index + self._configuration.samples_per_frame)

    def answer(self, received: bytes, now_s: float = 0.0) -> bytes:
        answers = b""
        for command in self._decoder.feed(received):
            result = self._obey(command, now_s)
            _, samples_per_frame, channel_count = self._configuration
            settings = (channel_count, _BITS, _TICK_HZ, self._period_ticks, samples_per_frame)
            status = DeviceStatus(
                command.sequence, result, self.running, *settings, FIRMWARE_VERSION
            )
            answers += self._frame(Kind.STATUS, status.encode())
        return answers

    def frames(self) -> Iterator[bytes]:
        """The whole signal as one run, with no commands needed."""
        self._configure(
            Configuration(
                round(self._signal.rate_hz),
                min(round(self._signal.rate_hz) // 30, _AT_BOOT.samples_per_frame),
                max(channel.input for channel in self._channels) + 1,
            )
        )
        while not self.ended:
            yield self.next_frames()

    def next_frames(self, *, overrun: bool = False) -> bytes:
        """What is sent for the next buffer of samples. `overrun` says that there is no room."""
        _, samples_per_frame, channel_count = self._configuration
        first_index, conditions = self._index, self._conditions
        indices = np.arange(first_index, first_index + samples_per_frame)
        local_s = self._origin_s + indices * (self._period_ticks / _TICK_HZ)
        values = self._signal.at(conditions.crystal.true_s(local_s))
        began_s, self._sampled_s = self._true_s(first_index), self.frame_due_s()
        self._index += samples_per_frame
        self.ended = values.shape[1] < samples_per_frame
        self._capture_pulses()
        text = self._forward_sentences()
        if not values.size:
            return b""
        if overrun or self._befalls(conditions.overrun_at_s, 0.0, began_s):
            self.overruns += 1
            return b""
        timing = (self._pps_tick, self._pps_count, self.overruns, _TICK_HZ, self._period_ticks)
        head = SAMPLES_HEAD.pack(*SamplesHead(first_index, *timing, channel_count, _BITS))
        counts = quantise(values, self._channels, channel_count)
        frame = bytearray(self._frame(Kind.SAMPLES, head + counts.tobytes()))
        if self._befalls(conditions.corrupt_at_s, conditions.corrupt_share, began_s):
            frame[self._random.integers(len(frame))] ^= 1 << int(self._random.integers(8))
        is_lost = self._befalls(conditions.lost_at_s, conditions.lost_share, began_s)
        return text if is_lost else text + frame

    def _obey(self, command: Frame, now_s: float) -> Result:
        if command.kind == Kind.CONFIGURE:
            return Result.BUSY if self.running else self._try_configuration(bytes(command.payload))
        if command.kind == Kind.START and not self.running:
            self._begin_run(max(now_s, self._sampled_s))
        if command.kind in (Kind.START, Kind.STOP):
            self.running = command.kind == Kind.START
        elif command.kind != Kind.IDENTIFY:
            return Result.UNKNOWN_COMMAND
        return Result.DONE

    def _try_configuration(self, payload: bytes) -> Result:
        if len(payload) != CONFIGURATION.size:
            return Result.BAD_CONFIGURATION
        wanted = Configuration(*CONFIGURATION.unpack(payload))
        count_bytes = 2 * wanted.channel_count * wanted.samples_per_frame
        fits = 0 < count_bytes <= MAX_PAYLOAD_BYTES - SAMPLES_HEAD.size
        if not (fits and 1_000 <= wanted.rate_hz <= 50_000 and wanted.channel_count <= _INPUTS):
            return Result.BAD_CONFIGURATION
        self._configure(wanted)
        return Result.DONE

    def _configure(self, configuration: Configuration) -> None:
        self._configuration = configuration
        self._period_ticks = round(_TICK_HZ / configuration.rate_hz)

    def _begin_run(self, now_s: float) -> None:
        self._run_id = int(self._random.integers(2**32))
        self._origin_s = float(self._conditions.crystal.local_s(now_s))
        self._index = self._pps_tick = self._pps_count = self.overruns = 0

    def _true_s(self, index: int) -> float:
        local_s = self._origin_s + index * self._period_ticks / _TICK_HZ
        return float(self._conditions.crystal.true_s(local_s))

    def _tick(self, true_s: float) -> int:
        return round((float(self._conditions.crystal.local_s(true_s)) - self._origin_s) * _TICK_HZ)

    def _capture_pulses(self) -> None:
        while self._pulse[0] < self._sampled_s:
            (time_s, comes), self._pulse = self._pulse, next(self._pulses)
            if comes and (tick := self._tick(time_s)) >= 0:
                self._pps_tick, self._pps_count = tick, self._pps_count + 1

    def _forward_sentences(self) -> bytes:
        frames = b""
        while self._burst[0] < self._sampled_s:
            (time_s, text), self._burst = self._burst, next(self._bursts)
            if text and (tick := self._tick(time_s)) >= 0:
                frames += self._frame(Kind.SENTENCES, SENTENCES_HEAD.pack(tick) + text)
        return frames

    def _befalls(self, times_s: tuple[float, ...], share: float, began_s: float) -> bool:
        is_named = any(began_s <= time_s < self._sampled_s for time_s in times_s)
        return is_named or (share > 0 and self._random.random() < share)

    def _frame(self, kind: Kind, payload: bytes) -> bytes:
        self._sequence = (self._sequence + 1) % 2**32
        return Frame(kind, self._run_id, self._sequence, payload).encode()
