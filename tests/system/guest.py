"""Debian trees from its own packages, and a guest that boots one with systemd and no network."""

import os
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
_CACHE = CHECKOUT / "build/system"
_DONE = re.compile(r"\n?<<(\d+)>>")
_BOOT = "root=/dev/vda rw quiet console=ttyS0 systemd.debug_shell=ttyS1 mitigations=off"


def debian(name, packages, *options):
    """A tree of Debian 12, which is made once and kept."""
    tree = _CACHE / name
    if not (tree / "made").exists():
        shutil.rmtree(tree, ignore_errors=True)
        tree.mkdir(parents=True)
        chosen = "--variant=minbase", f"--include={','.join(packages)}", *options
        subprocess.run(["debootstrap", *chosen, "bookworm", tree], check=True, capture_output=True)
        (tree / "made").touch()
    if (tree / "proc").is_symlink():  # in a container, debootstrap links it to the host's own
        (tree / "proc").unlink()
        (tree / "proc").mkdir()
    return tree


def in_chroot(tree, script, **variables):
    """At the speed of this machine, where the guest is twenty times slower."""
    variables |= {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}
    command = [shutil.which("chroot"), tree, "sh", "-ec", script]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


class Guest:
    """`adc` is a pty, which it sees as a USB serial port."""

    def __init__(self, tree, folder, adc):
        self._tree, self._folder, self._adc = tree, folder, adc
        self._qemu = self._shell = None
        disk = "-q", "-t", "ext4", "-d", tree, folder / "disk.img", "4G"
        subprocess.run(["mke2fs", *disk], check=True, capture_output=True)

    def __enter__(self):
        self.boot()
        return self

    def __exit__(self, *_):
        self.cut_power()

    def boot(self):
        folder, boot = self._folder, self._tree / "boot"
        ours, theirs = socket.socketpair()
        self._qemu = subprocess.Popen(
            [
                *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "2G"),
                *("-smp", str(min(os.cpu_count(), 2)), "-nic", "none", "-display", "none"),
                *("-kernel", max(boot.glob("vmlinuz-*")), "-initrd", max(boot.glob("initrd.*"))),
                *("-append", _BOOT, "-drive", f"file={folder}/disk.img,format=raw,if=virtio"),
                *("-serial", f"file:{folder}/console.log"),
                *("-chardev", f"socket,id=shell,fd={theirs.fileno()}", "-serial", "chardev:shell"),
                *("-chardev", f"serial,id=adc,path={self._adc}", "-device", "qemu-xhci"),
                *("-device", "usb-serial,chardev=adc,always-plugged=on"),
            ],
            pass_fds=[theirs.fileno()],
        )
        theirs.close()
        self._shell = ours
        self._read_until(re.compile(r"# $"), 600)
        self._shell.sendall(b"stty -echo -onlcr cols 200; PS1=; PS2=; exec sh\n")
        time.sleep(3)
        self.run("export LANG=C.UTF-8 SYSTEMD_PAGER= TERM=dumb; PS1=")
        self.run("systemctl is-system-running --wait", check=False)

    def cut_power(self):
        self._qemu.kill()
        self._qemu.wait()
        self._shell.close()

    def run(self, command, *, check=True, patience_s=900):
        """Its output. Without `check`, the exit status is in `status`."""
        self._shell.sendall(f"{command}; printf '\\n<<%s>>' $?\n".encode())
        done = self._read_until(_DONE, patience_s)
        self.status, output = int(done[1]), done.string[: done.start()].replace("\r", "")
        assert self.status == 0 or not check, f"{command}\n{output}"
        return output.strip()

    def wait_for(self, command, words, patience_s=300):
        deadline_s = time.monotonic() + patience_s
        while words not in (output := self.run(command, check=False)):
            log = "journalctl --no-pager -n 40 -u 'wavegate-*'"
            assert time.monotonic() < deadline_s, f"{command}\n{output}\n{self.run(log)}"
            time.sleep(3)
        return output

    def _read_until(self, pattern, patience_s):
        self._shell.settimeout(patience_s)
        received = b""
        while not (found := pattern.search(received.decode(errors="replace"))):
            data = self._shell.recv(65_536)
            assert data, "the guest has ended"
            received += data
        return found
