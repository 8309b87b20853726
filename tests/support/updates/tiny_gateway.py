"""The whole of a tiny `wavegate` wheel: it starts in milliseconds, and misbehaves to order."""

import fcntl
import json
import os
import signal
import sys
import time
import tomllib
from pathlib import Path

FAULT = None


def option(name):
    return Path(sys.argv[sys.argv.index(name) + 1]) if name in sys.argv else None


def run(state, release):
    (state / "status.json").unlink(missing_ok=True)
    fcntl.flock(os.open(state, os.O_RDONLY), fcntl.LOCK_EX)
    if FAULT == "crashes":
        (state / "crash.json").write_text(json.dumps({"pid": os.getpid(), "error": "KeyError: 7"}))
        sys.exit(1)
    if FAULT == "hangs":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        (state / "hanging").touch()
        signal.pause()
    gps = state / "gps-offset-ns"
    utc_ns = time.time_ns() + int(gps.read_text()) if gps.exists() else None
    status = {
        "pid": os.getpid(),
        "connected": FAULT != "no broker" and not (state / "no-broker").exists(),
        "heard_locator": True,
        "model_loaded": True,
        "outbox_durable": True,
        "gps_time": utc_ns and {"utc_ns": utc_ns, "monotonic_ns": time.monotonic_ns()},
        "heartbeat": {
            "type": "heartbeat",
            "sent_ns": 0,
            "versions": {"release": release, "software": sys.prefix},
            "clock": ["locked", 1_000],
            "measuring": not (state / "no-samples").exists(),
            "gaps": 0,
            "backlog": 0,
            "disk_free_bytes": 0,
            "temperature_c": None,
        },
    }
    (state / "draft").write_text(json.dumps(status))
    (state / "draft").replace(state / "status.json")
    signal.pause()


def main():
    import helper  # noqa: F401

    config, slot = option("--config"), option("--slot")
    if sys.argv[1] == "update":
        (config.parent / "asked-to-update").touch()
        sys.exit(FAULT == "broken updater")
    if FAULT == "cannot start":
        raise ImportError("libopenblas.so is missing")
    settings = tomllib.loads(config.read_text())
    if "typo" in settings:
        sys.exit("wavegate: there is no key 'typo'")
    contents = json.loads((slot / "contents.json").read_text()) if slot else None
    if "--check" not in sys.argv:
        run(config.parent / "state", contents["release"]["name"] if contents else "installed")


if __name__ == "__main__":
    main()
