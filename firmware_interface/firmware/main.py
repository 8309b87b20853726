"""Where the microcontroller starts. This folder is MicroPython; see docs/hardware.md."""

import machine
import micropython
from board import TICK_HZ, Watchdog


def main() -> None:
    # Commands are binary and may hold a Ctrl-C, so the USB link looks for that itself.
    micropython.kbd_intr(-1)
    watchdog = Watchdog()
    machine.freq(TICK_HZ)

    from device import Device  # compiling it takes a while, which the watchdog should cover

    device = Device()
    try:
        while True:
            watchdog.feed()
            if not device.step():
                machine.idle()
    except KeyboardInterrupt:
        # Someone wants the prompt. After any other exception the watchdog restarts the board.
        watchdog.disable()
    finally:
        device.close()


main()
