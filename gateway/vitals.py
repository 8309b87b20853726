"""What the machine can say about itself."""

import contextlib
import shutil
from pathlib import Path

_THERMAL_ZONE = Path("/sys/class/thermal/thermal_zone0/temp")  # the SoC's, on a Raspberry Pi
_HOT_C = 80.0  # where a Pi starts to throttle


def disk_free_bytes(folder: Path) -> int:
    with contextlib.suppress(OSError):
        return shutil.disk_usage(folder).free
    return 0


def temperature_c(zone: Path = _THERMAL_ZONE) -> float | None:
    with contextlib.suppress(OSError, ValueError):
        return int(zone.read_text()) / 1_000
    return None


def machine_problems(free_bytes: int, keep_free_mb: float, heat_c: float | None) -> list[str]:
    problems = []
    # Records are trimmed to just this much, and the outbox then takes a little of it.
    if free_bytes < keep_free_mb * 1e6 * 0.9:
        problems.append(f"the disk has less than {keep_free_mb:g} MB free; no records are kept")
    if heat_c is not None and heat_c >= _HOT_C:
        problems.append(f"the processor is at {_HOT_C:g} °C or more")
    return problems
