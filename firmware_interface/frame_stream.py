"""From the microcontroller's bytes to readings."""

from firmware_interface.frames import (
    SAMPLES_HEAD,
    SENTENCES_HEAD,
    STATUS_HEAD,
    DeviceStatus,
    FrameDecoder,
    Kind,
)
from firmware_interface.readings import AdcRun, Counts, LocalPulse, LocalText, Reading

# Allowed for USB polling and scheduling; more widens the time's error bound.
_HOST_LATENCY_S = 0.005
_MAX_STALE_FRAMES = 30  # more than any echo: the device has restarted under the same run id
_SAMPLES, _SAMPLES_HEAD_BYTES = Kind.SAMPLES.value, SAMPLES_HEAD.size  # looked up once, for speed


class FrameStream:
    """Follows one device's frames. What is damaged, repeated or malformed yields nothing."""

    def __init__(self) -> None:
        self.decoder = FrameDecoder()
        self.status: DeviceStatus | None = None
        self.skips_backlog = False  # until the next status; what precedes it waited for a reader
        self.overruns = 0
        self.malformed_frames = 0
        self._run_id: int | None = None
        self._settings: tuple[int, ...] = ()
        self._tick_hz = self._sample_bytes = 1
        self._end_index = self._text_tick = self._pps_count = self._run_overruns = 0
        self._stale_frames = 0

    def feed(self, data: bytes, host_ns: int) -> list[Reading]:
        readings: list[Reading] = []
        for frame in self.decoder.feed(data):
            kind, payload = frame.kind, frame.payload
            if kind == Kind.STATUS and len(payload) >= STATUS_HEAD.size:
                self.status, self.skips_backlog = DeviceStatus.decode(payload), False
            elif self.skips_backlog:
                continue
            elif kind == _SAMPLES and len(payload) > _SAMPLES_HEAD_BYTES:
                self._take_samples(frame.run_id, payload, host_ns, readings)
            elif kind == Kind.SENTENCES and len(payload) >= SENTENCES_HEAD.size:
                self._take_text(frame.run_id, payload, readings)
        return readings

    def _take_samples(
        self, run_id: int, payload: bytes | memoryview, host_ns: int, readings: list[Reading]
    ) -> None:
        head = SAMPLES_HEAD.unpack_from(payload)
        (first_index, pps_tick, pps_count, overruns), settings = head[:4], head[4:]
        data = payload[_SAMPLES_HEAD_BYTES:]
        same_run = run_id == self._run_id and settings == self._settings
        if not same_run or self._stale_frames > _MAX_STALE_FRAMES:
            if not (run := self._begin_run(run_id, settings, len(data))):
                self.malformed_frames += 1
                return
            readings.append(run)
            self._run_overruns = overruns  # from before anyone listened
        sample_count, odd_bytes = divmod(len(data), self._sample_bytes)
        if odd_bytes:
            self.malformed_frames += 1
            return
        if first_index < self._end_index:
            self._stale_frames += 1
            return
        self._stale_frames = 0
        self._end_index = first_index + sample_count
        if overruns > self._run_overruns:
            self.overruns += overruns - self._run_overruns
            self._run_overruns = overruns
        if pps_count != self._pps_count:
            self._pps_count = pps_count
            readings.append(LocalPulse(pps_tick / self._tick_hz))
        readings.append(Counts(first_index, self._end_index, data, host_ns))

    def _begin_run(self, run_id: int, settings: tuple[int, ...], data_bytes: int) -> AdcRun | None:
        tick_hz, period_ticks, channel_count, sample_bits = settings
        if not (tick_hz and period_ticks and channel_count and 16 <= sample_bits <= 32):
            return None
        run = AdcRun(tick_hz / period_ticks, channel_count, sample_bits, _HOST_LATENCY_S)
        self._run_id, self._settings, self._tick_hz = run_id, settings, tick_hz
        self._sample_bytes = channel_count * run.count_bytes
        self._end_index = self._text_tick = self._pps_count = self._run_overruns = 0
        self._stale_frames = 0
        # A link that keeps up carries a frame in less time than the frame spans.
        run.latency_s += data_bytes / self._sample_bytes / run.rate_hz
        return run

    def _take_text(self, run_id: int, payload: bytes | memoryview, readings: list[Reading]) -> None:
        (tick,) = SENTENCES_HEAD.unpack_from(payload)
        if run_id == self._run_id and tick >= self._text_tick:
            self._text_tick = tick
            readings.append(LocalText(bytes(payload[SENTENCES_HEAD.size :]), tick / self._tick_hz))
