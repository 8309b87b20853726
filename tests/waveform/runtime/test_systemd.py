import socket
import uuid

import pytest

from waveform.runtime.systemd import Systemd


@pytest.mark.parametrize("abstract", [False, True])
def test_notifications_reach_the_socket_as_utf_8(abstract, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = uuid.uuid4().hex
    monkeypatch.setenv("NOTIFY_SOCKET", "@" * abstract + name)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" * abstract + name)
        systemd = Systemd()
        systemd.ready()
        systemd.show_status("clock within\n3 µs")
        assert manager.recv(4096) == b"READY=1"
        assert manager.recv(4096).decode() == "STATUS=clock within 3 µs"


def test_a_notification_that_fails_is_logged(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    Systemd().ready()
    assert "systemd was not told READY" in caplog.text
