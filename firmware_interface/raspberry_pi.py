"""What a Raspberry Pi must have turned on for a source, and whether it has.

The overlays are those of Raspberry Pi OS's `/boot/firmware/overlays/README`. A change to either
boot file counts from the next boot.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from firmware_interface.config import GpsConfig, SerialSource, SourceConfig, SpiSource
from waveform.files.atomic import write_atomically

UART_PORT = "/dev/ttyAMA0"  # the PL011 on header pins 8 and 10, on every model
PPS_PORT = "/dev/pps-gpio"  # a link that wavegate's udev rules make

_UARTS = "/dev/ttyAMA", "/dev/ttyS", "/dev/serial0", "/dev/serial1"
_SERIAL_CONSOLE = re.compile(r"console=(serial0|ttyAMA0|ttyS0)\b")
_GENERATION = re.compile(r"Raspberry Pi (?:Compute Module )?(\d)")
# Up to the Pi 3, the USB driver ignores a device for 1 ms after each NAK, which starves the Pico.
_NO_NAK_PAUSE = "dwc_otg.nak_holdoff=0"
_MOST_BAUD_WITHOUT_RTS = 1_000_000  # the PL011's 16 bytes then last 160 us, an interrupt's delay


@dataclass(frozen=True)
class Need:
    """A setting of the boot files, and what is wrong without it."""

    lack: str | None  # None: the running system has it
    config_lines: tuple[str, ...] = ()
    kernel_argument: str | None = None
    frees_serial_console: bool = False

    @property
    def remedy(self) -> str:
        steps = (
            self.config_lines and f"add `{'` and `'.join(self.config_lines)}` to config.txt",
            self.kernel_argument and f"add `{self.kernel_argument}` to cmdline.txt",
            self.frees_serial_console and "take `console=serial0,115200` out of cmdline.txt",
        )
        listed = ", ".join(step for step in steps if isinstance(step, str))
        return f"In /boot/firmware, {listed}, and reboot."


@dataclass(frozen=True)
class RaspberryPi:
    model: str
    root: Path = Path("/")

    @classmethod
    def find(cls, root: Path = Path("/")) -> Self | None:
        model = _text(root / "proc/device-tree/model").strip("\0\n")
        return cls(model, root) if model.startswith("Raspberry Pi") else None

    @property
    def generation(self) -> int:
        """A Pi 400 counts as a 4, and a Zero 2 as a 3."""
        return int(found[1]) if (found := _GENERATION.match(self.model)) else 3

    def needs(self, source: SourceConfig, gps: GpsConfig) -> list[Need]:
        needs = []
        port = source.port if isinstance(source, SerialSource) else ""
        if is_uart(port) or is_uart(gps.nmea):
            with_rts = isinstance(source, SerialSource) and bool(source.flow_control)
            needs += [self._uart(with_rts=with_rts), self._no_console()]
        if port and not is_uart(port) and self.generation <= 3:
            pause = _text(self.root / "sys/module/dwc_otg/parameters/nak_holdoff").strip()
            lack = "The USB driver's pauses lose samples." if pause not in ("", "0") else None
            needs.append(Need(lack, kernel_argument=_NO_NAK_PAUSE))
        if isinstance(source, SpiSource):
            needs.append(Need(self._lack(source.device, "SPI"), ("dtparam=spi=on",)))
        if gps.pps.startswith("/dev/pps"):
            names = (_text(path) for path in self.root.glob("sys/class/pps/*/name"))
            lack = None if any(name.startswith("pps") for name in names) else "PPS is off."
            needs.append(Need(lack, ("dtoverlay=pps-gpio,gpiopin=18",)))
        return needs

    def wrong_settings(self, source: SourceConfig, gps: GpsConfig) -> list[tuple[str, str]]:
        """What the gateway's own file asks that this Pi cannot do, each with its remedy."""
        wrong = []
        if isinstance(source, SerialSource) and is_uart(source.port):
            device = self._under_root(source.port).resolve().name
            if device.startswith("ttyS") or device == "ttyAMA10":
                what = "debug connector" if device == "ttyAMA10" else "slow mini UART"
                wrong.append((f"{source.port} is the {what}.", f"Set source.port to {UART_PORT}."))
            if source.baud > _MOST_BAUD_WITHOUT_RTS and not source.flow_control:
                remedy = "Wire pin 11 to the Pico's GP14 and set source.flow_control, or use SPI."
                wrong.append(("Without flow control the UART overflows.", remedy))
        pulses = self._under_root(gps.pps).resolve().name
        if _text(self.root / "sys/class/pps" / pulses / "name").startswith("ptp"):
            wrong.append((f"{gps.pps} is the Ethernet's clock.", f"Set gps.pps to {PPS_PORT}."))
        return wrong

    def turn_on(self, needs: list[Need]) -> list[Path]:
        """Edit the boot files, and return those that changed."""
        folder = self.root / "boot/firmware"
        edits = {"config.txt": _with_lines, "cmdline.txt": _with_arguments}
        changed = []
        for name, edit in edits.items() if needs else ():
            before = (folder / name).read_text(errors="surrogateescape")
            if (after := edit(before, needs)) != before:
                write_atomically(folder / name, after.encode(errors="surrogateescape"))
                changed.append(folder / name)
        return changed

    def _uart(self, *, with_rts: bool) -> Need:
        lack = self._lack(UART_PORT, "The UART on the header")
        if self.generation >= 5:
            return Need(lack, ("dtoverlay=uart0-pi5" + ",ctsrts" * with_rts,))
        lines = "enable_uart=1", "dtoverlay=disable-bt", "gpio=16,17=a3"
        return Need(lack, lines if with_rts else lines[:2])

    def _no_console(self) -> Need:
        has_one = _SERIAL_CONSOLE.search(_text(self.root / "proc/cmdline"))
        return Need(has_one and "The UART carries a login console.", frees_serial_console=True)

    def _lack(self, device: str, name: str) -> str | None:
        return None if self._under_root(device).exists() else f"{name} is off."

    def _under_root(self, path: str) -> Path:
        return self.root / path.lstrip("/")


def is_uart(port: str) -> bool:
    return port.startswith(_UARTS)


def _with_lines(config: str, needs: list[Need]) -> str:
    """A line counts only where it applies to every model: at the top, or under `[all]`."""
    present, applies = set(), True
    for line in map(str.strip, config.splitlines()):
        applies = line == "[all]" if line.startswith("[") else applies
        present |= {line} if applies else set()
    missing = [line for need in needs for line in need.config_lines if line not in present]
    return config + "\n".join(["\n[all]", "# For wavegate", *missing, ""]) if missing else config


def _with_arguments(cmdline: str, needs: list[Need]) -> str:
    frees_console = any(need.frees_serial_console for need in needs)
    words = [w for w in cmdline.split() if not (frees_console and _SERIAL_CONSOLE.match(w))]
    for argument in filter(None, (need.kernel_argument for need in needs)):
        if argument not in words:
            words = [w for w in words if w.split("=")[0] != argument.split("=")[0]] + [argument]
    return cmdline if words == cmdline.split() else " ".join(words) + "\n"


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
