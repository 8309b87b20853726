"""When a fault's main stage began, as a faint start may come cycles before the flashover."""

import numpy as np

from waveform.events import EventWindow

_MAIN_STAGE = 0.2  # of the largest added current; a reclose seldom draws five times the first fault
_FAINT = 0.05  # likewise
_LEAST_DELAY_CYCLES = 0.5  # sooner, and it is one stage that took its time to rise


def inception_s(window: EventWindow) -> float:
    """From the onset to the main stage; 0 where that is how the event began."""
    rows = window.layout.rows("current") or window.layout.rows("voltage")
    added = abs(window.superimposed[rows, window.onset_index :]).max(axis=0)
    cycle = window.samples_per_cycle
    main = int(np.argmax(added >= _MAIN_STAGE * added.max()))
    if main < _LEAST_DELAY_CYCLES * cycle:
        return 0.0
    # Back down the rising edge, which takes at most a quarter of a cycle.
    edge = max(0, main - round(cycle / 4))
    faint = max(_FAINT * added.max(), added[:edge].max(initial=0))
    quiet = np.flatnonzero(added[edge:main] <= faint)
    return float(edge + quiet.max(initial=0)) / window.layout.rate_hz
