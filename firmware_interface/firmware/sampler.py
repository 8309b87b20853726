"""The converter and the PPS input, counted on one clock."""

from time import sleep_ms

import board
import programs
import rp2
from machine import Pin
from ring import Ring

SAMPLE_BITS = 16
_MIN_RATE_HZ = 1_000
_MAX_RATE_HZ = 50_000  # eight channels then leave the converter 6.6 us, and it needs 4.15
_MAX_CHANNELS = 8
_CONVERTER_MACHINE = 0
_PULSE_MACHINE = 1
_PULSE_WRAP_TICKS = 1 << 33


class Settings:
    """How to sample. Raises ValueError for what the converter cannot do."""

    def __init__(self, rate_hz: int, samples_per_frame: int, channel_count: int) -> None:
        if not (
            _MIN_RATE_HZ <= rate_hz <= _MAX_RATE_HZ
            and 1 <= channel_count <= _MAX_CHANNELS
            and 1 <= samples_per_frame <= rate_hz  # a second of silence would mean a dead device
        ):
            raise ValueError
        self.period_ticks = (board.TICK_HZ + rate_hz // 2) // rate_hz
        self.samples_per_frame = samples_per_frame
        self.channel_count = channel_count
        self.frame_words = samples_per_frame * channel_count
        self.words_per_s = board.TICK_HZ * channel_count // self.period_ticks


class Sampler:
    """Hands out one frame's samples at a time. Indices and ticks are integers of any size."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.running = False
        self.next_index = 0
        self.overruns = 0
        self.pulse_tick = 0
        self.pulse_count = 0
        self._reset = Pin(board.ADC_RESET, Pin.OUT, value=0)
        self._converter = rp2.StateMachine(_CONVERTER_MACHINE)
        self._pulses = rp2.StateMachine(_PULSE_MACHINE)
        # Assembled once: a program takes its room in the PIO each time it is made.
        self._converter_program = programs.converter()
        self._pulse_program = programs.pulse_timer(board.ADC_CONVST)
        self._ring = Ring(self._converter, board.rx_request(_CONVERTER_MACHINE))

    def start(self) -> None:
        """Begin at sample 0. If the converter does not answer, `running` stays false."""
        self.next_index = self.overruns = self.pulse_tick = self.pulse_count = 0
        self._load_programs()
        self._reset_converter()
        self._ring.start(self.settings.words_per_s)
        self._pulses.active(True)
        self._converter.active(True)
        self.running = True
        sleep_ms(2)  # a whole sample at the lowest rate
        self.refresh()

    def stop(self) -> None:
        self._converter.active(False)
        self._pulses.active(False)
        self._ring.stop()
        self.running = False

    def refresh(self) -> None:
        """Catch up with the hardware. A converter that has ceased to answer ends the run."""
        self._ring.refresh()
        if not self._converter.tx_fifo():
            self.stop()
            return
        for _ in range(self._pulses.rx_fifo()):  # not until empty: the input may be oscillating
            self._note_pulse(self._pulses.get())

    def now_tick(self) -> int:
        """The tick of the newest sample, as of the last refresh."""
        waiting = self._ring.unread_words // self.settings.channel_count
        return (self.next_index + waiting) * self.settings.period_ticks

    def read_into(self, counts: memoryview) -> int | None:
        """Copy out a frame's samples, if that many are there, and give the first one's index."""
        if self._ring.unread_words < self.settings.frame_words:
            return None
        first_index = self.next_index
        if self._ring.copy_oldest(counts):
            self._pass_frames(1)
            return first_index
        # Dropping the whole backlog makes one gap, where keeping some would soon make another.
        lost_frames = self._ring.unread_words // self.settings.frame_words
        self._pass_frames(lost_frames)
        self.overruns += lost_frames
        return None

    def _pass_frames(self, count: int) -> None:
        self._ring.unread_words -= count * self.settings.frame_words
        self.next_index += count * self.settings.samples_per_frame

    def _note_pulse(self, count: int) -> None:
        # The counter wraps every 75 s, and the watchdog sees to it that no edge is that old.
        horizon = self.now_tick() + board.TICK_HZ
        self.pulse_tick = horizon - (horizon - programs.pulse_tick(count)) % _PULSE_WRAP_TICKS
        self.pulse_count += 1

    def _load_programs(self) -> None:
        self._converter.init(
            self._converter_program,
            in_base=Pin(board.ADC_DOUT, Pin.IN, Pin.PULL_DOWN),
            jmp_pin=Pin(board.ADC_BUSY, Pin.IN, Pin.PULL_DOWN),
            set_base=Pin(board.ADC_CONVST),
            sideset_base=Pin(board.ADC_SCLK),
        )
        self._pulses.init(self._pulse_program, jmp_pin=Pin(board.GPS_PPS, Pin.IN, Pin.PULL_DOWN))
        bits = SAMPLE_BITS * self.settings.channel_count
        wait_ticks = self.settings.period_ticks - programs.FIXED_TICKS - bits * programs.BIT_TICKS
        token = 0
        for word in (bits - 1, wait_ticks, token):
            self._converter.put(word)

    def _reset_converter(self) -> None:
        self._reset.value(1)
        sleep_ms(1)
        self._reset.value(0)
        sleep_ms(1)
