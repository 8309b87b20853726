"""Prints the folder from which this Python would import each package."""

import json
from importlib.util import find_spec
from pathlib import Path

PACKAGES = (
    *("wavegate", "bench", "gateway", "locator"),
    *("firmware_interface", "calibration", "models", "waveform"),
)

print(json.dumps({name: str(Path(find_spec(name).origin).resolve().parent) for name in PACKAGES}))
