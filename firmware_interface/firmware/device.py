"""What the device does: answer commands, and send samples and sentences."""

import os
import struct

import wire
from board import TICK_HZ
from gps import GpsPort
from links import Link, UartLink, UsbLink
from sampler import SAMPLE_BITS, Sampler, Settings
from spi_link import SpiLink

FIRMWARE_VERSION = b"1.1.0"
_MAX_FRAMES_PER_S = 250


class Device:
    def __init__(self) -> None:
        self._sampler = Sampler(Settings(15_360, 512, 6))  # first: it needs the largest free block
        self._writer = wire.FrameWriter()
        self._gps = GpsPort()
        self._spi = SpiLink()
        self._links = (UsbLink(), UartLink(), self._spi)
        self._link: Link = self._links[0]
        self._run_id = _random_id()
        self._counts = self._room_for_counts()

    def step(self) -> bool:
        """Do what is due. True if more may be due at once."""
        for link in self._links:
            command = link.receive()
            if command:
                self._link = link
                self._send_status(command.sequence, self._obey(command))
        text = self._gps.read()
        if self._sampler.running:
            self._sampler.refresh()
        if not self._sampler.running:
            return False
        if text:
            self._send_sentences(text)
        return self._send_samples()

    def close(self) -> None:
        self._sampler.stop()
        self._spi.close()

    def _obey(self, command: wire.Command) -> int:
        if command.version != wire.VERSION:
            return wire.UNKNOWN_VERSION
        if command.kind == wire.CONFIGURE:
            return self._configure(command.payload)
        if command.kind == wire.START:
            return self._start()
        if command.kind == wire.STOP:
            self._sampler.stop()
            return wire.DONE
        return wire.DONE if command.kind == wire.IDENTIFY else wire.UNKNOWN_COMMAND

    def _configure(self, payload: bytes) -> int:
        if self._sampler.running:
            return wire.BUSY
        if len(payload) != wire.CONFIGURATION_BYTES:
            return wire.BAD_CONFIGURATION
        rate_hz, samples_per_frame, channel_count, _ = struct.unpack(wire.CONFIGURATION, payload)
        try:
            settings = Settings(rate_hz, samples_per_frame, channel_count)
        except ValueError:
            return wire.BAD_CONFIGURATION
        if not self._can_send(settings):
            return wire.BAD_CONFIGURATION
        self._sampler.settings = settings
        self._counts = self._room_for_counts()
        return wire.DONE

    def _can_send(self, settings: Settings) -> bool:
        payload_bytes = wire.SAMPLES_HEAD_BYTES + 2 * settings.frame_words
        frame_bytes = wire.HEADER_BYTES + payload_bytes + wire.CRC_BYTES
        frames_per_s = settings.words_per_s / settings.frame_words
        return (
            frame_bytes <= wire.MAX_FRAME_BYTES
            and frames_per_s <= _MAX_FRAMES_PER_S
            and frames_per_s * frame_bytes <= self._link.bytes_per_s
        )

    def _start(self) -> int:
        if not self._sampler.running:
            self._run_id = _random_id()
            self._sampler.start()
        return wire.DONE if self._sampler.running else wire.NO_CONVERTER

    def _room_for_counts(self) -> memoryview:
        end = wire.SAMPLES_HEAD_BYTES + 2 * self._sampler.settings.frame_words
        return self._writer.payload[wire.SAMPLES_HEAD_BYTES : end]

    def _send_samples(self) -> bool:
        sampler, settings = self._sampler, self._sampler.settings
        first_index = sampler.read_into(self._counts)
        if first_index is None:
            return False
        head = (
            first_index,
            sampler.pulse_tick,
            sampler.pulse_count & wire.U32,
            sampler.overruns & wire.U32,
            TICK_HZ,
            settings.period_ticks,
            settings.channel_count,
            SAMPLE_BITS,
            0,
        )
        struct.pack_into(wire.SAMPLES_HEAD, self._writer.payload, 0, *head)
        size = wire.SAMPLES_HEAD_BYTES + len(self._counts)
        if not self._link.send(self._writer.seal(wire.SAMPLES, self._run_id, size)):
            sampler.overruns += 1
        return True

    def _send_sentences(self, text: bytes) -> None:
        tick = self._sampler.now_tick()
        self._send(wire.SENTENCES, struct.pack(wire.SENTENCES_HEAD, tick) + text)

    def _send_status(self, command_sequence: int, result: int) -> None:
        settings = self._sampler.settings
        head = (
            command_sequence,
            result,
            self._sampler.running,
            settings.channel_count,
            SAMPLE_BITS,
            TICK_HZ,
            settings.period_ticks,
            settings.samples_per_frame,
            0,
        )
        self._send(wire.STATUS, struct.pack(wire.STATUS_HEAD, *head) + FIRMWARE_VERSION)

    def _send(self, kind: int, payload: bytes) -> None:
        self._writer.payload[: len(payload)] = payload
        self._link.send(self._writer.seal(kind, self._run_id, len(payload)))


def _random_id() -> int:
    return int.from_bytes(os.urandom(4), "little")
