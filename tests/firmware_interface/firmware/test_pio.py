"""The PIO programs, set up by the firmware itself, in an emulator with a model of the AD7606."""

import itertools
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from pioemu import State, emulate

from firmware_interface.flashing import BUNDLED_FIRMWARE
from firmware_interface.frames import CONFIGURATION, Kind
from tests.support.ad7606 import Ad7606
from tests.support.pico import TICK_HZ, Pico

TICK_NS = 1e9 / TICK_HZ
INPUT_LAG = 2  # ticks through the synchronisers
ADC_MACHINE, PULSES, SPI = 0, 1, 4
SCLK, CS, DOUT, BUSY, CONVST, PPS = 2, 3, 4, 5, 6, 10  # the wiring of docs/hardware.md
MOSI, SPI_CS, SCK, MISO, READY = 16, 17, 18, 19, 20
SETTINGS = [(15_360, 6), (50_000, 8), (12_800, 1), (34_567, 3)]


@pytest.fixture(scope="module")
def setups(tmp_path_factory):
    """What the firmware loads into each state machine; for the ADC, at each setting."""
    folder = tmp_path_factory.mktemp("pico")
    files = {path.name: path for path in BUNDLED_FIRMWARE.glob("*.py")}
    # The programs must hold at the sampler's own limits, which no link reaches.
    unlimited = files["links.py"].read_text().replace("250_000", "1_000_000")
    (folder / "links.py").write_text(unlimited)
    with Pico(folder, installed=files | {"links.py": folder / "links.py"}) as pico:
        terminal = pico.terminal()
        periods = []
        for rate_hz, channels in SETTINGS:
            terminal.ask(Kind.CONFIGURE, CONFIGURATION.pack(rate_hz, 500, channels))
            periods.append(terminal.ask(Kind.START).period_ticks)
            terminal.ask(Kind.STOP)
        pico.terminal("spi").read()
        events = pico.events("machine")
    found = {event["number"]: event for event in events}
    adc_setups = [event for event in events if event["number"] == ADC_MACHINE]
    return found | dict(zip(SETTINGS, zip(adc_setups, periods, strict=True), strict=True))


def run(setup, levels_at, ticks, *, words=(), state=None):
    """Yield (tick, state) after each instruction. `levels_at(tick)` maps input pins to levels."""
    program, pins = setup["program"], setup["pins"]
    options = program["options"]

    def inputs(tick: int):
        levels = levels_at(tick - INPUT_LAG)
        base = levels.get(pins.get("in_base"), 0)  # the emulator's IN always reads from pin 0
        return base | sum(level << pin for pin, level in levels.items())

    outputs = [pins[role] for role in ("set_base", "out_base") if role in pins]
    outputs += [pins["sideset_base"] + n for n in range(program["side_pins"])]
    driven = sum(1 << pin for pin in outputs)
    idle = driven if options.get("set_init") == 3 else 0
    fifo = deque([*setup["words"], *words])
    for before, after in emulate(
        program["opcodes"],
        stop_when=lambda _, state: state.clock >= ticks,
        initial_state=state or State(pin_directions=driven, pin_values=idle, transmit_fifo=fifo),
        input_source=inputs,
        auto_push=options.get("autopush", False),
        auto_pull=options.get("autopull", False),
        push_threshold=options.get("push_thresh", 32),
        pull_threshold=options.get("pull_thresh", 32),
        shift_isr_right=bool(options.get("in_shiftdir")),
        shift_osr_right=bool(options.get("out_shiftdir")),
        set_base=pins.get("set_base", 0),
        set_count=1,
        out_base=pins.get("out_base", 0),
        out_count=1,
        side_set_base=pins.get("sideset_base", 0),
        side_set_count=program["side_pins"],
        jmp_pin=pins.get("jmp_pin", 0),
        wrap_target=program["wrap_target"],
        wrap_top=program["wrap_top"],
    ):
        yield before.clock + 1, after


def drain(state):
    words = list(state.receive_fifo)
    state.receive_fifo.clear()
    return words


def level(state, pin):
    return state.pin_values >> pin & 1


def clock_adc(setup, adc, ticks):
    def levels_at(tick):
        return {BUSY: adc.busy(tick * TICK_NS), DOUT: adc.dout(tick * TICK_NS)}

    words = []
    for tick, state in run(setup, levels_at, ticks):
        adc.drive(tick * TICK_NS, *(level(state, pin) for pin in (CONVST, CS, SCLK)))
        words += drain(state)
    return np.array(words, np.uint16).view(np.int16), len(state.transmit_fifo)


@pytest.mark.parametrize("setting", SETTINGS)
def test_adc_reads_every_bit_on_an_exact_period(setups, setting):
    setup, period_ticks = setups[setting]
    counts = np.random.default_rng(1).integers(-32768, 32768, (3, 8))
    counts[0, :3] = -32768, 32767, -1
    adc = Ad7606(counts)

    words, tokens = clock_adc(setup, adc, 3 * period_ticks + 3)

    assert words.tolist() == counts[:, : setting[1]].ravel().tolist()
    assert np.diff(adc.sampled_ns) / TICK_NS == pytest.approx([period_ticks] * 2)
    assert period_ticks == round(TICK_HZ / setting[0])
    assert tokens == 1


@pytest.mark.parametrize("stuck_level", [0, 1])
def test_adc_halts_and_says_so_when_busy_sticks(setups, stuck_level):
    setup, period_ticks = setups[50_000, 8]
    adc = Ad7606(np.ones((3, 8), int))
    working = adc.busy
    adc.busy = lambda at_ns: working(at_ns) if len(adc.sampled_ns) < 2 else stuck_level

    words, tokens = clock_adc(setup, adc, 3 * period_ticks)

    assert (len(words), tokens) == (8, 0)


def test_the_model_objects_to_a_hurried_program(setups):
    setup, period_ticks = setups[50_000, 8]
    opcodes = setup["program"]["opcodes"].copy()
    opcodes[-3] &= ~0x0700  # no delay while SCLK is low
    hurried = setup | {"program": setup["program"] | {"opcodes": opcodes}}
    with pytest.raises(AssertionError, match="SCLK"):
        clock_adc(hurried, Ad7606(np.ones((3, 8), int)), period_ticks)


def time_pulses(setup, edges, ticks, *, first_sample=20, count_from=0):
    def levels_at(tick):
        pulse = any(0 <= tick - first_sample - edge < 37 for edge in edges)
        return {CONVST: int(not -8 <= tick - first_sample < 0), PPS: int(pulse)}

    *_, (_, loaded) = run(setup, levels_at, 1)
    state = replace(loaded, x_register=loaded.x_register - count_from)
    return [word for _, after in run(setup, levels_at, ticks, state=state) for word in drain(after)]


@pytest.mark.parametrize("count_from", [0, 2**32 - 1_000])
def test_pulse_edges_are_timed_to_a_tick_and_the_count_never_slips(setups, count_from):
    edges = np.cumsum(np.random.default_rng(2).integers(50, 150, 60)).tolist()

    counts = time_pulses(setups[PULSES], edges, edges[-1] + 50, count_from=count_from)

    # The rule by which the faked state machine counts; test_device.py takes it from there.
    assert counts == [(count_from + (edge + 1) // 2 + 1) % 2**32 for edge in edges]


def test_a_pulse_under_way_at_the_start_is_not_an_edge(setups):
    assert len(time_pulses(setups[PULSES], [-10, 100], 200)) == 1


@pytest.mark.parametrize("clock_hz", [1e6, 8e6, 10e6])
def test_spi_peripheral_exchanges_bytes_in_mode_3(setups, clock_hz):
    to_host, from_host = b"\xa5\x00\xff\x5a\x81", b"\x3c\xff\x00\x01\x80"
    bits = np.unpackbits(np.frombuffer(from_host, np.uint8))
    bit_ticks, selected, first_fall = TICK_HZ / clock_hz, 30, 42

    def levels_at(tick):
        bit, phase = divmod((tick - first_fall) / bit_ticks, 1)
        clocking = 0 <= bit < len(bits)
        return {
            SPI_CS: int(tick < selected),
            SCK: int(not clocking or phase >= 0.5),
            MOSI: int(bits[int(bit)]) if clocking else 0,
        }

    words = [byte * 0x01010101 for byte in to_host]  # DMA copies a byte to every lane
    ticks = int(first_fall + bit_ticks * len(bits)) + 10
    miso, ready, received = np.zeros(ticks + 1, np.uint8), {}, []
    for tick, state in run(setups[SPI], levels_at, ticks, words=words):
        miso[tick:], ready[tick] = level(state, MISO), level(state, READY)
        received += drain(state)

    rising = first_fall + (np.arange(len(bits)) + 0.5) * bit_ticks
    for offset in (-4, 0, 1):  # 35 ns of set-up and 9 ns of hold
        assert np.packbits(miso[rising.astype(int) + offset]).tobytes() == to_host
    assert bytes(received) == from_host
    assert [high for high, _ in itertools.groupby(ready.values())] == [0, 1, 0]
    assert ready[selected] and not ready[first_fall]
