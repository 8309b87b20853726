"""Boots a faked Pico as MicroPython's rp2 port does: littlefs, main.py, then the prompt."""

import gc
import select
import sys

import vfs

import fake_machine
import fake_rp2
import world

_BLOCK_BYTES = 4096
_COMMAND_US = 20_000
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"

say = sys.stdout.buffer.write


class Flash:
    def __init__(self):
        self._file = world.files["flash"]

    def readblocks(self, block, data, offset=0):
        self._file.seek(block * _BLOCK_BYTES + offset)
        self._file.readinto(data)

    def writeblocks(self, block, data, offset=0):
        self._file.seek(block * _BLOCK_BYTES + offset)
        self._file.write(data)

    def ioctl(self, request, argument):
        return {4: self._file.seek(0, 2) // _BLOCK_BYTES, 5: _BLOCK_BYTES}.get(request, 0)


def mount_flash():
    contents = {}
    for name, path in world.scenario["installed"].items():
        with open(path, "rb") as file:
            contents[name] = file.read()
    try:
        filesystem = vfs.VfsLfs2(Flash())
    except OSError:
        vfs.VfsLfs2.mkfs(Flash())
        filesystem = vfs.VfsLfs2(Flash())
    vfs.umount("/")
    vfs.mount(filesystem, "/")
    for name, content in contents.items():
        with open(name, "wb") as file:
            file.write(content)


class OlderSys:
    class implementation:
        version, _machine = tuple(world.scenario["micropython"] or ()), "Raspberry Pi Pico"

    def __getattr__(self, name):
        return getattr(sys, name)


def soft_reset():
    sys.modules.clear()
    if world.scenario["micropython"]:
        sys.modules["sys"] = OlderSys()
    sys.modules.update({"machine": fake_machine, "rp2": fake_rp2, "time": world})
    sys.path[:] = ["", "/lib"]
    fake_rp2.reset()
    gc.collect()
    return {"__name__": "__main__"}


def run(source, names, before_error=b""):
    try:
        exec(source, names)
    except Exception as error:
        say(before_error)
        sys.print_exception(error, sys.stdout)
        world.log("exception", error=repr(error))
    else:
        say(before_error)


def next_byte():
    keyboard = select.poll()
    keyboard.register(sys.stdin, select.POLLIN)
    while not keyboard.poll(10):
        world.pass_time(10_000 * world.scenario["prompt_speed"])
    return sys.stdin.buffer.read(1)


def raw_prompt():
    """Returns at Ctrl-B. It declines raw-paste mode, which the protocol allows."""
    names, source = {}, b""
    say(_RAW_BANNER)
    while (byte := next_byte()) != b"\x02":
        if byte == b"\x01":
            say(b"R\x00" if source == b"\x05A" else _RAW_BANNER)
        elif byte == b"\x04" and source:
            say(b"OK")
            world.pass_time(_COMMAND_US)
            run(source, names, b"\x04")
            say(b"\x04>")
        elif byte == b"\x04":
            names = soft_reset()
            say(b"OK\r\nMPY: soft reboot\r\n" + _RAW_BANNER)
        source = b"" if byte in b"\x01\x03\x04" else source + byte


def friendly_prompt():
    """Returns at a soft reset. Only Ctrl-C works on a line that has something typed on it."""
    is_empty = True
    while (byte := next_byte()) != b"\x04" or not is_empty:
        if byte == b"\x01" and is_empty:
            raw_prompt()
        elif byte in b"\x03\r":
            is_empty = True
        elif b" " <= byte <= b"~":
            is_empty = False


def boot():
    names = soft_reset()
    try:
        with open("main.py") as file:
            run(file.read(), names)
    except OSError:
        pass
    world.log("prompt", watchdog=world.watchdog_due_us is not None)
    say(b"\r\n>>> ")
    friendly_prompt()
    say(b"MPY: soft reboot\r\n")


mount_flash()
while True:
    try:
        boot()
    except world.WatchdogReset:
        world.watchdog_due_us = None
        world.log("watchdog")
