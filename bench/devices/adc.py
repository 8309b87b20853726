"""A simulated ADC on a pty, which a real gateway opens as its serial port."""

from collections.abc import Sequence
from pathlib import Path
from threading import Event

from bench.devices.conditions import Conditions
from bench.devices.microcontroller import MicrocontrollerModel
from bench.devices.port import IDLE_S, Pace, PtyDevice
from bench.devices.sampling import Signal
from firmware_interface.config import ChannelConfig
from waveform.signals import Channel

_FULL_SCALE_COUNTS = 32_768
_RETRY_S = 0.0002  # a pty does not always wake its writer once there is room again


def wire(
    channels: Sequence[Channel], *, full_scale_v: float, full_scale_a: float
) -> list[ChannelConfig]:
    """Put channels on the inputs in order. `full_scale_v` is in volts a metre for e-field."""
    return [
        ChannelConfig(
            channel.name,
            channel.quantity,
            channel.phase,
            number,
            (full_scale_a if channel.quantity == "current" else full_scale_v) / _FULL_SCALE_COUNTS,
        )
        for number, channel in enumerate(channels)
    ]


class SimulatedAdc(PtyDevice):
    """Plays a signal once a gateway starts it, and falls silent at the end.

    When paced, it overruns once `buffer_bytes` wait for the reader. Otherwise it waits.
    """

    def __init__(
        self,
        path: Path,
        signal: Signal,
        channels: Sequence[ChannelConfig],
        conditions: Conditions | None = None,
        pace: Pace | None = None,
        buffer_bytes: int = 1_000_000,
    ) -> None:
        super().__init__(path)
        self.model = MicrocontrollerModel(signal, channels, conditions)
        self.pace = pace or Pace()
        self.started = Event()
        self.finished = Event()  # the whole signal has been sent
        self._buffer_bytes = buffer_bytes

    def reboot(self) -> None:
        """Restart in the middle of a frame, as a watchdog does."""
        with self._lock:
            self._unsent.clear()
            self.model.reboot()

    def _work(self, received: bytes) -> float:
        model, pace = self.model, self.pace
        if received:
            self._unsent += model.answer(received, pace.now_s())
        if model.ended and not self._unsent:
            self.finished.set()
        if model.ended or not model.running:
            return IDLE_S
        if not pace.held:
            pace.start()
        self.started.set()
        if self._unsent and not pace.speed:
            return _RETRY_S
        if (wait_s := pace.wait_s(model.frame_due_s())) > 0:
            return wait_s
        self._unsent += model.next_frames(overrun=len(self._unsent) > self._buffer_bytes)
        return 0.0
