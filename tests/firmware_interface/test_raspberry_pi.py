"""A Pi's interfaces, on folders laid out like its /proc, /sys, /dev and boot partition."""

import pytest

from firmware_interface.config import GpsConfig, SerialSource, SpiSource
from firmware_interface.raspberry_pi import UART_PORT, RaspberryPi

FRESH = {
    "boot/firmware/config.txt": "#dtparam=spi=on\n[cm4]\ndtparam=spi=on\n[all]\n",
    "boot/firmware/cmdline.txt": "console=serial0,115200 console=tty1 root=PARTUUID=1-02 rootwait",
    "proc/cmdline": "console=ttyS0,115200 console=tty1 rootwait\n",
    "sys/module/dwc_otg/parameters/nak_holdoff": "8\n",
    "sys/class/pps/pps0/name": "ptp0\n",
}
USB, UART = SerialSource("/dev/ttyACM0"), SerialSource(UART_PORT, flow_control=True)


def fresh_pi(root, model):
    for name, text in (FRESH | {"proc/device-tree/model": f"Raspberry Pi {model}\0"}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return RaspberryPi.find(root)


@pytest.mark.parametrize(
    ("model", "source", "pps", "added"),
    [
        ("4 Model B", USB, "frames", ""),
        ("Zero 2 W", USB, "frames", "dwc_otg.nak_holdoff=0"),
        ("400", UART, "frames", "enable_uart=1 dtoverlay=disable-bt gpio=16,17=a3"),
        ("5 Model B", UART, "frames", "dtoverlay=uart0-pi5,ctsrts"),
        ("5 Model B", SpiSource(), "/dev/pps0", "dtparam=spi=on dtoverlay=pps-gpio,gpiopin=18"),
    ],
)
def test_what_a_source_needs_is_named_and_turned_on_once(tmp_path, model, source, pps, added):
    pi = fresh_pi(tmp_path, model)
    needs = pi.needs(source, GpsConfig(pps=pps))

    changed = pi.turn_on(needs)

    assert all(need.lack for need in needs)
    assert all(word in " ".join(need.remedy for need in needs) for word in added.split())
    config, cmdline = ((tmp_path / name).read_text() for name in list(FRESH)[:2])
    assert set(added.split()) <= {*config.rpartition("[all]")[2].split(), *cmdline.split()}
    assert ("console=serial0" in cmdline) == (source is not UART)
    assert "console=tty1 root=PARTUUID=1-02" in cmdline and cmdline.strip().count("\n") == 0
    assert bool(changed) == bool(added)
    assert pi.turn_on(needs) == []


def test_the_debug_port_the_ethernets_pulse_and_a_uart_without_rts_are_named(tmp_path):
    pi = fresh_pi(tmp_path, "5 Model B")
    (tmp_path / "dev").mkdir()
    (tmp_path / "dev/serial0").symlink_to("ttyAMA10")

    wrong = pi.wrong_settings(SerialSource("/dev/serial0"), GpsConfig(pps="/dev/pps0"))

    assert [finding for finding, _ in wrong] == [
        "/dev/serial0 is the debug connector.",
        "Without flow control the UART overflows.",
        "/dev/pps0 is the Ethernet's clock.",
    ]
    assert pi.wrong_settings(UART, GpsConfig()) == []


def test_another_computer_is_no_pi(tmp_path):
    assert RaspberryPi.find(tmp_path) is None
