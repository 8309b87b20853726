from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS

FINDINGS = Path(__file__).parent / "findings"


@pytest.mark.parametrize("name", TARGETS)
def test_each_target_survives_its_seeds_and_all_that_once_broke_it(name):
    target, make_seeds = TARGETS[name]
    for data in (*make_seeds(), *(path.read_bytes() for path in FINDINGS.glob(f"{name}-*"))):
        target(data)
