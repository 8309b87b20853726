"""The `rp2` module: DMA as the data sheet has it, and state machines by what their programs do.

That the programs do what is assumed here is shown in the emulator, by test_pio.py.
"""

import uctypes

import world
from assembler import asm_pio as asm_pio
from fake_machine import Pin, is_readable

_CONVERTER, _PULSES, _SPI = 0, 1, 4
_RX_REQUESTS = {_CONVERTER: 4, _SPI: 12}
_SPI_TX_REQUEST = 8
_PIO_INSTRUCTIONS = 32

_channels = []
_machines = {}
_loaded = ([], [])


class PIO:
    OUT_LOW, OUT_HIGH = 2, 3
    SHIFT_LEFT = 0


def reset():
    for held in (_channels, _machines, _loaded[0], _loaded[1]):
        held.clear()
    world.run_started_us = None


class DMA:
    def __init__(self):
        self.channel = len(_channels)
        self.control = self.pack_ctrl(enable=False)
        self.read = self.write = None
        self.left = self._reload = 0
        _channels.append(self)

    def pack_ctrl(self, **fields):
        control = {
            "enable": True, "high_pri": False, "size": 2, "inc_read": True, "inc_write": True,
            "ring_size": 0, "ring_sel": False, "chain_to": self.channel, "treq_sel": 63,
        }  # fmt: skip
        assert all(name in control for name in fields)
        control.update(fields)
        return control

    def config(self, *, read=None, write=None, count=None, ctrl):
        self.control = ctrl
        if count is not None:
            self.read, self.write, self._reload = _address(read), _address(write), count

    def active(self, on):
        self.left = self._reload if on and self.control["enable"] else 0

    @property
    def count(self):
        for machine in _machines.values():
            if machine.is_active:
                machine.catch_up()
        return self.left

    def fill(self, read_into, most):
        """Make up to that many transfers to memory, and say how many were made."""
        control = self.control
        assert control["inc_write"] and not control["inc_read"]
        ring_bytes = 1 << (control["ring_size"] if control["ring_sel"] else 62)
        offset = self.write % ring_bytes
        transfers = min(most, self.left, (ring_bytes - offset) >> control["size"])
        size = transfers << control["size"]
        read_into(uctypes.bytearray_at(self.write, size))
        self.write += (offset + size) % ring_bytes - offset
        self.left -= transfers
        if not self.left and control["chain_to"] != self.channel:
            _channels[control["chain_to"]].active(True)
        return transfers


def _address(place):
    return place if isinstance(place, _Machine) else uctypes.addressof(place)


def _busy_channel(request):
    (channel,) = (c for c in _channels if c.left and c.control["treq_sel"] == request)
    return channel


def StateMachine(number):
    _machines[number] = {_CONVERTER: _Converter, _PULSES: _Pulses, _SPI: _Spi}[number](number)
    return _machines[number]


class _Machine:
    def __init__(self, number):
        self._number = number
        self._logged = None
        self.is_active = False

    def init(self, program, **pins):
        loaded = _loaded[self._number // 4]
        if not any(program is other for other in loaded):
            loaded.append(program)
        if sum(len(other["opcodes"]) for other in loaded) > _PIO_INSTRUCTIONS:
            raise OSError(12)
        self._program, self._words = program, []
        self._pins = {role: pin.number for role, pin in pins.items()}
        self.is_active = False

    def put(self, word):
        assert len(self._words) < 4 and 0 <= word < 1 << 32
        self._words.append(word)

    def active(self, on):
        self.is_active = on
        if on:
            if self._logged != self._words:
                self._logged = self._words
                setup = {"program": self._program, "pins": self._pins, "words": self._words}
                world.log("machine", number=self._number, **setup)
            self.begin()

    def catch_up(self):
        pass

    def receiving_channel(self):
        channel = _busy_channel(_RX_REQUESTS[self._number])
        assert channel.read is self
        return channel


class _Converter(_Machine):
    """Its counts are the words of a file, over and over."""

    def begin(self):
        assert Pin.converter_was_reset and _machines[_PULSES].is_active
        bits = self._words[0] + 1
        self._channel_count = bits // 16
        self._period_ticks = 33 + self._words[1] + 12 * bits
        self._made_words = 0
        lives = world.scenario["converter_lives"]
        self._last_sample = lives.pop(0) if lives else 1 << 60
        world.run_started_us = world.now_us
        world.files["counts"].seek(0)

    def tx_fifo(self):
        return int(world.run_tick() // self._period_ticks < self._last_sample)

    def catch_up(self):
        samples = min(world.run_tick() // self._period_ticks, self._last_sample)
        while (due := samples * self._channel_count - self._made_words) > 0:
            self._made_words += self.receiving_channel().fill(self._read_counts, due)

    def _read_counts(self, target):
        rest = memoryview(target)
        while len(rest := rest[world.files["counts"].readinto(rest) :]):
            world.files["counts"].seek(0)


class _Pulses(_Machine):
    def begin(self):
        self._next_pulse = 0

    def rx_fifo(self):
        return sum(world.pulse_tick(self._next_pulse + n) <= world.run_tick() for n in range(4))

    def get(self):
        self._next_pulse += 1
        return ((world.pulse_tick(self._next_pulse - 1) + 1) // 2 + 1) % (1 << 32)


class _Spi(_Machine):
    """The block on offer goes to a pty. The controller answers with a length and its bytes."""

    def begin(self):
        sending = _busy_channel(_SPI_TX_REQUEST)
        control = sending.control
        assert sending.write is self and control["inc_read"] and not control["inc_write"]
        world.files["spi"].write(uctypes.bytearray_at(sending.read, sending.left))

    def catch_up(self):
        port = world.files["spi"]
        if is_readable(port):
            clocked_bytes = int.from_bytes(port.read(2), "little")
            self.receiving_channel().fill(port.readinto, clocked_bytes)
