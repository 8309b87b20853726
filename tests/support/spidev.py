"""The kernel's side of a spidev device: its two ioctls, with a function for the wires."""

import ctypes
from types import SimpleNamespace

from firmware_interface.sources import spi


def fake_spidev(monkeypatch, exchange):
    """Any file then serves as the device."""
    modes = {}

    def ioctl(device, request, argument):
        if request == spi.SET_MODE:
            modes[device] = argument[0]
            return
        sent_from, received_to, size, _ = spi.TRANSFER.unpack(argument)
        assert (request, modes[device]) == (spi.TRANSFER_ONE, 3)
        incoming = exchange(ctypes.string_at(sent_from, size))
        ctypes.memmove(received_to, incoming.ljust(size, b"\0"), size)

    monkeypatch.setattr(spi, "fcntl", SimpleNamespace(ioctl=ioctl))
