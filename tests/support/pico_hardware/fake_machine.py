"""The `machine` module of a Pico that is wired as docs/hardware.md says."""

import select

import world

idle = world.idle
_ADC_RESET = 7
_GPS_UART = 1
_SENTENCE_DELAY_S = 0.3
_CHIPS = {"RP2040": (0x2000_2927, 0x4005_8000), "RP2350": (0x2000_4927, 0x400D_8000)}


def freq(hz):
    world.clock_hz = hz


def is_readable(file):
    poller = select.poll()
    poller.register(file, select.POLLIN)
    return bool(poller.poll(0))


class Pin:
    IN, OUT = 0, 1
    PULL_UP, PULL_DOWN = 1, 2
    converter_was_reset = False

    def __init__(self, number, mode=None, pull=None, *, value=None):
        self.number = number
        if pull is not None:
            world.levels[number] = int(pull == Pin.PULL_UP)
        if value is not None:
            self.value(value)

    def value(self, level=None):
        if level is None:
            return world.levels[self.number]
        if self.number == _ADC_RESET and world.levels.get(_ADC_RESET) and not level:
            Pin.converter_was_reset = True
        world.levels[self.number] = level
        return None


class WDT:
    def __init__(self, *, timeout):
        if timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        self._timeout_us = timeout * 1000
        world.watchdog_due_us = world.now_us + self._timeout_us

    def feed(self):
        if world.watchdog_due_us is not None:
            world.watchdog_due_us = world.now_us + self._timeout_us


class _Registers:
    def __getitem__(self, address):
        return {0x4000_0000: _CHIPS[world.scenario["chip"]][0]}[address]

    def __setitem__(self, address, value):
        assert (address, value) == (_CHIPS[world.scenario["chip"]][1] + 0x3000, 1 << 30)
        world.watchdog_due_us = None


mem32 = _Registers()


class UART:
    CTS = 1

    def __new__(cls, number, baudrate, *, tx, rx, cts=None, flow=0, **buffers_and_timeouts):
        assert (tx.number, rx.number) == ((0, 1), (8, 9))[number]
        if number == _GPS_UART:
            return _GpsUart(baudrate)
        if flow == UART.CTS:  # only these pins take it, and a floating one would stop the sending
            assert cts.number in (2, 14, 18) and world.levels[cts.number] == 0
            world.log("cts", pin=cts.number)
        return _HostUart()


class _HostUart:
    def __init__(self):
        self._file = world.files["uart"]
        self.write = self._file.write
        self.read = self._file.read

    def any(self):
        return int(is_readable(self._file))


class _GpsUart:
    def __init__(self, baudrate):
        self._baudrate = baudrate
        self._run_started_us = None
        self._next_pulse = 0
        self._held = b""

    def init(self, baudrate):
        self._baudrate = baudrate
        world.log("gps_baud", baud=baudrate)

    def any(self):
        if self._run_started_us != world.run_started_us:
            self._run_started_us, self._next_pulse = world.run_started_us, 0
        if self._run_started_us is None:
            # The receiver talks before the first run too, which keeps the port on its baud rate.
            while self._next_pulse < world.now_us // 1_000_000:
                self._say(b"$GPTXT,01,01,02,ANTSTATUS=OK*3B\r\n")
        else:
            said_by_tick = world.run_tick() - _SENTENCE_DELAY_S * world.clock_hz
            while world.pulse_tick(self._next_pulse) < said_by_tick:
                self._say(world.sentence(self._next_pulse))
        is_split = world.scenario["gps_split"] and self._held.startswith(b"$")
        return 1 if is_split else len(self._held)

    def _say(self, sentence):
        is_understood = self._baudrate == world.scenario["gps_baud"]
        self._held += sentence if is_understood else b"\xf8\x80\0"
        self._next_pulse += 1

    def read(self, size):
        text, self._held = self._held[:size], self._held[size:]
        return text
