"""The firmware's own source under MicroPython, frame by frame."""

import struct
from zlib import crc32

import numpy as np
import pytest

from firmware_interface.flashing import BUNDLED_FIRMWARE
from firmware_interface.frames import (
    CONFIGURATION,
    SAMPLES_HEAD,
    SENTENCES_HEAD,
    DeviceStatus,
    Frame,
    Kind,
    Result,
    SamplesHead,
)
from tests.support.pico import NOISE, TICK_HZ, Pico, patiently

FAST = 1_000


def samples_until(terminal, index):
    """The heads of the frames up to an index. Every count must be the ADC's for its place."""
    heads = []
    while not heads or heads[-1].first_index < index:
        payload = terminal.next(Kind.SAMPLES).payload
        head = SamplesHead._make(SAMPLES_HEAD.unpack_from(payload))
        counts = np.frombuffer(payload, "<i2", offset=SAMPLES_HEAD.size)
        places = head.first_index * head.channel_count + np.arange(len(counts))
        assert np.array_equal(counts, NOISE[places % len(NOISE)])
        heads.append(head)
    return heads


def configure(terminal, *settings):
    return terminal.ask(Kind.CONFIGURE, CONFIGURATION.pack(*settings)).result


@pytest.fixture
def pico(tmp_path):
    with Pico(tmp_path, speed=FAST) as pico:
        yield pico


@pytest.mark.parametrize("link", ["usb", "uart"])
def test_it_boots_stopped_and_then_streams_six_channels(pico, link):
    terminal = pico.terminal(link)
    status = terminal.ask(Kind.IDENTIFY)
    assert (status.running, status.channel_count, status.samples_per_frame) == (False, 6, 512)
    assert status.tick_hz / status.period_ticks == 15_360

    assert terminal.ask(Kind.START).running
    heads = samples_until(terminal, 15_360)

    assert [head.first_index for head in heads] == list(range(0, 15_361, 512))
    assert heads[-1].overruns == terminal.decoder.crc_errors == 0


def test_the_uart_obeys_cts_on_the_pin_of_the_wiring_table(pico):
    assert pico.wait_for("cts")["pin"] == 14


def test_each_start_begins_a_new_run_but_a_repeated_one_does_not(pico):
    terminal = pico.terminal()
    run_ids = set()
    # Three channels put a Ctrl-C in the command. The last setting fills a frame to the limit.
    for settings in [(15_360, 512, 3), (15_360, 512, 8), (1_000, 7, 1), (16_000, 2_041, 4)]:
        assert configure(terminal, *settings) == Result.DONE
        terminal.ask(Kind.START)
        assert samples_until(terminal, 3_000)[0].first_index == 0
        run_ids.add(terminal.next(Kind.SAMPLES).run_id)
        terminal.ask(Kind.START)
        assert terminal.next(Kind.SAMPLES).run_id in run_ids
        assert configure(terminal, *settings) == Result.BUSY
        assert not terminal.ask(Kind.STOP).running
    assert len(run_ids) == 4


def test_it_refuses_what_it_cannot_do(pico):
    terminal = pico.terminal()
    rates = [(0, 512, 6), (999, 30, 6), (50_001, 512, 1), (2**32 - 1, 512, 6)]
    shapes = [(15_360, 512, 0), (15_360, 512, 9), (15_360, 0, 6), (15_360, 8, 6), (16_000, 2042, 4)]
    for settings in rates + shapes:
        assert configure(terminal, *settings) == Result.BAD_CONFIGURATION
    assert terminal.ask(Kind.CONFIGURE, b"\1").result == Result.BAD_CONFIGURATION
    assert configure(terminal, 50_000, 1_000, 8) == Result.BAD_CONFIGURATION
    assert configure(pico.terminal("uart"), 30_720, 512, 6) == Result.BAD_CONFIGURATION
    status = terminal.ask(0xF0)
    assert (status.result, status.period_ticks) == (Result.UNKNOWN_COMMAND, 7_500)

    newer = bytearray(Frame(Kind.START, 0, 9).encode()[:-4])
    newer[4] = 2
    terminal.write(newer + struct.pack("<I", crc32(newer)))
    status = DeviceStatus.decode(terminal.next(Kind.STATUS).payload)
    assert (status.result, status.running) == (Result.UNKNOWN_VERSION, False)


def test_noise_echoes_and_damaged_commands_neither_command_nor_interrupt_it(tmp_path):
    start = Frame(Kind.START, 0, 3).encode()
    flipped = [start[:n] + bytes([start[n] ^ 0x10]) + start[n + 1 :] for n in range(len(start))]
    cut = [start[:n] for n in range(1, len(start))]
    echo = Frame(Kind.STATUS, 1, 1, bytes(25)).encode()
    noise = b"x\r\x03" + np.random.default_rng(0).bytes(2_000)
    with Pico(tmp_path) as pico:
        terminal = pico.terminal()
        terminal.write(b"".join([noise, echo, *flipped, *cut]))
        while terminal.read():  # the reset may have cut a frame short
            pass
        assert not pico.terminal().ask(Kind.IDENTIFY).running


@pytest.mark.parametrize("stall_ms", [100, 170, 180, 356, 533, 7_000])
def test_a_stall_loses_only_what_was_overwritten_and_counts_it(tmp_path, stall_ms):
    with Pico(tmp_path, speed=FAST, stalls_ms=[(410, stall_ms)]) as pico:
        terminal = pico.terminal()
        terminal.ask(Kind.START)
        heads = samples_until(terminal, 15.36 * (stall_ms + 1_000))

    lost_frames = heads[-1].first_index // 512 + 1 - len(heads)
    assert heads[-1].overruns == lost_frames
    assert lost_frames == (0 if stall_ms == 100 else pytest.approx(stall_ms * 0.03, abs=1))


def test_pulses_keep_their_ticks_through_stalls_and_wraps_of_the_counter(tmp_path):
    with Pico(tmp_path, speed=FAST, idle_us=100_000, stalls_ms=[(73_000, 3_000)]) as pico:
        terminal = pico.terminal()
        configure(terminal, 1_000, 500, 1)
        terminal.ask(Kind.START)
        heads = samples_until(terminal, 160_000)

    assert heads[-1].pps_tick > 2 * 2**33
    for head in heads:
        true_ns = (pico.scenario["first_pulse_utc_s"] + head.pps_count - 1) * 10**9
        assert abs(pico.true_time_ns(head.pps_tick) - true_ns) <= 9


def test_a_run_of_centuries_wraps_its_counters_and_keeps_its_indices(tmp_path):
    age = 2**31 * len(NOISE)  # samples: whole turns of the pulse counter and of the counts
    (tmp_path / "main.py").write_text(
        "import board, machine, device\n"
        "machine.freq(board.TICK_HZ)\n"
        "aged = device.Device()\n"
        "aged._start()\n"
        f"aged._sampler.next_index += {age}\n"
        "aged._writer._sequence = aged._sampler.pulse_count = 2**32 - 1\n"
        "while True: aged.step() or machine.idle()\n"
    )
    files = {path.name: path for path in [*BUNDLED_FIRMWARE.glob("*.py"), tmp_path / "main.py"]}
    with Pico(tmp_path, speed=FAST, installed=files) as pico:
        terminal = pico.terminal()
        sequences = [terminal.next(Kind.SAMPLES).sequence for _ in range(2)]
        head = samples_until(terminal, age + 20_000)[-1]

    assert sequences == [2**32 - 1, 0]
    assert head.pps_count == 1
    second_ns = pico.true_time_ns(head.pps_tick - age * 7_500) - pico.true_time_ns(23_456_789)
    assert second_ns == pytest.approx(1e9, abs=9)


@pytest.mark.parametrize("baud", [9_600, 115_200])
def test_sentences_are_passed_on_promptly_or_not_at_all(tmp_path, baud):
    with Pico(
        tmp_path, speed=FAST, idle_us=10_000, gps_baud=baud, stalls_ms=[(8_400, 900)]
    ) as pico:
        terminal = pico.terminal()
        configure(terminal, 1_000, 500, 1)
        terminal.ask(Kind.START)
        delays_s = {}
        while 10 not in delays_s:
            payload = bytes(terminal.next(Kind.SENTENCES).payload)
            if payload[SENTENCES_HEAD.size :].startswith(b"$GPRMC"):
                second = int(payload.split(b",")[-12][4:6]) - 40  # the first pulse is at 17:46:40
                since_ticks = SENTENCES_HEAD.unpack_from(payload)[0] - 23_456_789
                delays_s[second] = since_ticks / TICK_HZ - second

    assert {7, 9} <= delays_s.keys() and 8 not in delays_s
    assert all(0.29 < delay_s < 0.35 for delay_s in delays_s.values())


def test_the_right_baud_rate_is_kept_when_every_sentence_is_split_after_its_dollar(tmp_path):
    with Pico(tmp_path, speed=FAST, idle_us=10_000, gps_split=True) as pico:
        terminal = pico.terminal()
        configure(terminal, 1_000, 500, 1)
        terminal.ask(Kind.START)
        samples_until(terminal, 10_000)
        assert not pico.events("gps_baud")


def test_a_dead_adc_is_reported_and_tried_again(tmp_path):
    with Pico(tmp_path, speed=FAST, converter_lives=[0, 2_000]) as pico:
        terminal = pico.terminal()
        assert terminal.ask(Kind.START).result == Result.NO_CONVERTER
        assert terminal.ask(Kind.START).result == Result.DONE
        samples_until(terminal, 1_024)
        for _ in patiently():
            if not terminal.ask(Kind.IDENTIFY).running:
                break
        terminal.ask(Kind.START)
        assert samples_until(terminal, 4_096)[0].first_index == 0


def test_the_watchdog_restarts_a_firmware_that_hangs(tmp_path):
    with Pico(tmp_path, speed=FAST, stalls_ms=[(100, 9_000)]) as pico:
        terminal = pico.terminal()
        terminal.ask(Kind.START)
        pico.wait_for("watchdog")
        assert not terminal.ask(Kind.IDENTIFY).running


@pytest.mark.parametrize("chip", ["RP2040", "RP2350"])
def test_ctrl_c_gives_a_prompt_that_the_watchdog_leaves_alone(tmp_path, chip):
    with Pico(tmp_path, chip=chip) as pico:
        terminal = pico.terminal()
        terminal.ask(Kind.START)
        terminal.write(b"\r\x03")
        assert pico.wait_for("prompt")["watchdog"] is False
        assert not pico.events("exception")
