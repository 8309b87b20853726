"""What the monitor asks of each of its stages."""

from collections.abc import Sequence
from typing import Protocol

from waveform.quality import QualityFinding


class Stage(Protocol):
    """A stage reads the shared streams no further than `due`, so block size cannot matter."""

    due: int  # the count of samples, since the last gap, at which it next has work

    def run(self) -> Sequence[QualityFinding]:
        """Do that work, and move `due` on."""

    def restart(self) -> Sequence[QualityFinding]:
        """A gap follows: use up the samples that are left, and be ready to count from 0."""

    def finish(self) -> Sequence[QualityFinding]:
        """The signal has ended, after a `restart`: close what is open."""
