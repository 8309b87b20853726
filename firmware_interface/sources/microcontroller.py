"""The microcontroller, over any link that carries its frames."""

import time
from typing import Protocol

from firmware_interface.frame_stream import FrameStream
from firmware_interface.frames import VERSION
from firmware_interface.handshake import Handshake
from firmware_interface.readings import Reading
from firmware_interface.sources.device import SILENCE_S, InputDevice

_BROKEN_FRAME_S = 0.5  # half the handshake's timeout, so that its retry finds a clean decoder
_BACKLOG_S = 1.0  # a device that streams but has not answered by then is listened to all the same
_RESET_AFTER_S = 5.0  # without one whole frame; a firmware that runs answers every second
# Ctrl-C clears what was typed, Ctrl-B leaves the raw prompt, and Ctrl-D runs main.py again.
_RESET_FROM_PROMPT = b"\x03\x02\x04"


class FrameLink(Protocol):
    def open(self) -> None: ...
    def read(self) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class Microcontroller(InputDevice[Reading]):
    def __init__(self, name: str, link: FrameLink, rate_hz: int, channel_count: int) -> None:
        self.name = name
        self._link = link
        self._stream = FrameStream()
        self._handshake = Handshake(rate_hz, channel_count)
        self._sampled_s = self._heard_s = 0.0
        self._stream.skips_backlog = True

    def open(self) -> None:
        self._link.open()
        self._stream.decoder.forget_partial_frame()
        self._handshake.begin_again()
        self._sampled_s = self._heard_s = time.monotonic()
        self._command(sampling=False)

    def read(self) -> list[Reading]:
        stream = self._stream
        data, status = self._link.read(), stream.status
        readings = stream.feed(data, time.time_ns())
        if readings:
            self._sampled_s = time.monotonic()
        self._watch_for_silence(heard=bool(readings) or stream.status is not status)
        self._command(sampling=bool(readings))
        self.overruns = stream.overruns
        self.crc_errors = stream.decoder.crc_errors + stream.malformed_frames
        self.firmware_version = stream.status.firmware_version if stream.status else None
        self.problem = self._diagnose()
        if not data and time.monotonic() - self._sampled_s > _BROKEN_FRAME_S:
            # The rest of a frame that was cut short will not come, and answers must not wait.
            stream.decoder.forget_partial_frame()
        return readings

    def close(self) -> None:
        self.problem = None
        self._link.close()

    def _watch_for_silence(self, *, heard: bool) -> None:
        """A stray Ctrl-C leaves the board at MicroPython's prompt, with its watchdog off."""
        now_s = time.monotonic()
        silent_s = 0.0 if heard else now_s - self._heard_s
        self._stream.skips_backlog &= silent_s < _BACKLOG_S
        if silent_s > _RESET_AFTER_S and self._stream.decoder.unknown_version is None:
            self._link.write(_RESET_FROM_PROMPT)
        if heard or silent_s > _RESET_AFTER_S:
            self._heard_s = now_s

    def _command(self, *, sampling: bool) -> None:
        if command := self._handshake.next_command(self._stream.status, sampling, time.monotonic()):
            self._link.write(command)

    def _diagnose(self) -> str | None:
        if (version := self._stream.decoder.unknown_version) is not None:
            fault = f"sends frames of version {version}, and this release reads only {VERSION}"
        elif self._handshake.refusal:
            fault = self._handshake.refusal
        elif time.monotonic() - self._sampled_s > SILENCE_S:
            fault = "sends no samples; check the link's speed, and that the firmware is flashed"
        else:
            return None
        return f"The microcontroller on {self.name} {fault}."
