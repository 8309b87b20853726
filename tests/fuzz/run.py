"""Fuzz one parser with atheris: `python -m tests.fuzz.run TARGET [SECONDS]`.

An input that breaks it is saved under `findings/`, where the test suite picks it up.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["waveform", "firmware_interface"]):
    from tests.fuzz.targets import TARGETS

name, seconds = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else "600"
target, make_seeds = TARGETS[name]
corpus = Path("build", "corpus", name)
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(make_seeds()):
    (corpus / f"seed-{number}").write_bytes(seed)

flags = f"-max_total_time={seconds}", "-timeout=20", "-max_len=20000"
findings = Path(__file__).with_name("findings")
findings.mkdir(exist_ok=True)
atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={findings / name}-", *flags], target)
atheris.Fuzz()
