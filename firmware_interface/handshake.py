"""Decides which command the microcontroller needs next. It does no I/O."""

from firmware_interface.frames import (
    CONFIGURATION,
    MAX_PAYLOAD_BYTES,
    SAMPLES_HEAD,
    Configuration,
    DeviceStatus,
    Frame,
    Kind,
    Result,
)

RATE_TOLERANCE = 0.002  # the period is a whole number of ticks, so the rate is seldom exact
_TIMEOUT_S = 1.0  # 30 frames' time without an answer or samples, after which it asks again
_FRAMES_PER_S = 30  # trades latency against the overhead of each frame
_REFUSALS: dict[int, str] = {
    Result.UNKNOWN_COMMAND: "does not know a command that it needs; flash the current firmware",
    Result.BAD_CONFIGURATION: (
        "cannot send {wanted_kb_per_s:.0f} kB/s: it takes 1,000 to 50,000 samples/s of up to 8"
        " inputs, and sends at most 250 kB/s on USB, 300 on the UART and 600 on SPI"
    ),
    Result.BUSY: "is too busy to be configured",
    Result.UNKNOWN_VERSION: "does not know this frame version; flash the current firmware",
    Result.NO_CONVERTER: "gets no answer from the ADC; check its power and wiring",
}


class Handshake:
    """Brings the device to a run with the wanted settings, and again whenever it falls silent."""

    def __init__(self, rate_hz: int, channel_count: int) -> None:
        self.refusal: str | None = None  # completes "The microcontroller ..."
        self._rate_hz = rate_hz
        self._channel_count = channel_count
        self._sequence = 0
        self._awaited: Kind | None = None
        self._deadline_s = -float("inf")

    def begin_again(self) -> None:
        self._awaited, self._deadline_s = None, -float("inf")

    def next_command(self, status: DeviceStatus | None, sampling: bool, now_s: float) -> bytes:
        """The bytes to send, if any, given the latest status and whether samples just came."""
        if self._awaited and status and status.command_sequence == self._sequence:
            answered, self._awaited = self._awaited, None
            return self._follow(answered, status, now_s)
        if sampling and not (self._awaited or self.refusal):
            self._deadline_s = now_s + _TIMEOUT_S
        return self._send(Kind.IDENTIFY, now_s) if now_s >= self._deadline_s else b""

    def _follow(self, answered: Kind, status: DeviceStatus, now_s: float) -> bytes:
        if status.result != Result.DONE:
            refusal = _REFUSALS.get(status.result, f"refuses with result {status.result}")
            self.refusal = refusal.format(wanted_kb_per_s=self._rate_hz * self._channel_count / 500)
            return b""
        if answered == Kind.START or (status.running and self._suits(status)):
            self.refusal = None
            return b""
        if status.running:
            return self._send(Kind.STOP, now_s)
        if answered != Kind.CONFIGURE:
            return self._send(Kind.CONFIGURE, now_s, self._configuration(status))
        if not self._suits(status):
            rate_hz = status.tick_hz / max(status.period_ticks, 1)
            self.refusal = f"offers {status.channel_count} inputs at {rate_hz:.0f} samples/s only"
            return b""
        return self._send(Kind.START, now_s)

    def _suits(self, status: DeviceStatus) -> bool:
        rate_hz = status.tick_hz / max(status.period_ticks, 1)
        rate_suits = abs(rate_hz / self._rate_hz - 1) <= RATE_TOLERANCE
        return rate_suits and status.channel_count >= self._channel_count

    def _configuration(self, status: DeviceStatus) -> bytes:
        sample_bytes = self._channel_count * (2 if status.sample_bits <= 16 else 4)
        most_samples = (MAX_PAYLOAD_BYTES - SAMPLES_HEAD.size) // sample_bytes
        samples_per_frame = min(self._rate_hz // _FRAMES_PER_S, most_samples)
        wanted = Configuration(self._rate_hz, samples_per_frame, self._channel_count)
        return CONFIGURATION.pack(*wanted)

    def _send(self, kind: Kind, now_s: float, payload: bytes = b"") -> bytes:
        self._sequence = (self._sequence + 1) % 2**32
        self._awaited, self._deadline_s = kind, now_s + _TIMEOUT_S
        return Frame(kind, 0, self._sequence, payload).encode()
