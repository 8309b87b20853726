"""The time and the surroundings of a faked Pico. This folder runs under MicroPython.

Time passes only while the firmware idles or sleeps, so a loaded test machine changes nothing.
It stands in for the `time` module.
"""

import json
import sys
import time as host_time

_TICKS_PERIOD = 1 << 30

with open(sys.argv[1]) as _file:
    scenario = json.load(_file)
files = {name: open(path, "r+b") for name, path in scenario["files"].items()}

now_us = 0
run_started_us = None
watchdog_due_us = None
clock_hz = 125_000_000
levels = {}
_started_us = host_time.ticks_us()


class WatchdogReset(BaseException):
    pass


def log(event, **details):
    details["event"] = event
    files["log"].write(json.dumps(details) + "\n")


def run_tick():
    """The system clock's ticks since the first conversion."""
    return (now_us - run_started_us) * clock_hz // 1_000_000


def pass_time(duration_us):
    global now_us
    now_us += duration_us
    if watchdog_due_us is not None and now_us > watchdog_due_us:
        raise WatchdogReset


def idle():
    global _started_us
    pass_time(scenario["idle_us"])
    stalls = scenario["stalls_ms"]
    if stalls and run_started_us is not None and now_us - run_started_us >= stalls[0][0] * 1000:
        pass_time(stalls.pop(0)[1] * 1000)
    ahead_us = now_us // scenario["speed"] - (host_time.ticks_us() - _started_us)
    if abs(ahead_us) > 200_000:
        _started_us -= ahead_us
    elif ahead_us > 0:
        host_time.sleep_us(ahead_us)


def sleep_ms(duration_ms):
    pass_time(duration_ms * 1000)


def ticks_ms():
    """As on the board it has 30 bits. It wraps soon after power-on."""
    return (now_us // 1000 - 700) % _TICKS_PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + _TICKS_PERIOD // 2) % _TICKS_PERIOD - _TICKS_PERIOD // 2


def pulse_tick(number):
    return scenario["first_pulse_tick"] + number * scenario["ticks_per_true_second"]


def sentence(pulse_number):
    utc = host_time.gmtime(scenario["first_pulse_utc_s"] + pulse_number)
    clock = f"{utc[3]:02}{utc[4]:02}{utc[5]:02}.00"
    date = f"{utc[2]:02}{utc[1]:02}{utc[0] % 100:02}"
    body = f"GPRMC,{clock},A,4807.038,N,01131.000,E,0.0,0.0,{date},,,A"
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n".encode()
