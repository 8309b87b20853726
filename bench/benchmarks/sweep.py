"""What modal phasors cost a gateway, and what the sweep costs a locator."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

from bench.benchmarks.location import subdivided
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.records import record_sensor
from bench.studies.table import StudyTable
from bench.studies.trials.location import reports_at_onset, simulate_briefly, window_at_onset
from locator.location.engine import EventLocator
from waveform.transients.modal import measure_modal_phasors

_KINDS = (CapacitorSwitching, LoadSwitching, PermanentFault, IncipientFault, HighImpedanceFault)


def run(*, quick: bool) -> list[StudyTable]:
    rng, feeder, front_end = np.random.default_rng(0), ieee33(), FrontEnd(snr_db=60)
    locators = [EventLocator(subdivided(feeder, n), "sweep") for n in (1, 4 if quick else 63)]
    rounds = 1 if quick else 7
    rows: list[tuple[str | float | None, ...]] = []
    for kind in _KINDS:
        simulation = simulate_briefly(feeder, kind(bus="9"))
        window = window_at_onset(record_sensor(simulation, feeder.sensors[1].id, front_end, rng))
        reports = reports_at_onset(simulation, kind.kind, front_end, rng)
        modal_ms = _median_cpu_ms(partial(measure_modal_phasors, window), 5 * rounds)
        sweep_ms = (_median_cpu_ms(partial(each.locate, reports), rounds) for each in locators)
        rows.append((kind.kind, modal_ms, locators[0].locate(reports).uplink_bytes, *sweep_ms))
    sweeps = (f"sweep ms, {len(each.feeder.lines) + 1} buses" for each in locators)
    note = (
        "CPU time for one event. Modal analysis is of one sensor at 256 samples a cycle. The sweep "
        "is the whole answer, from five sensors on the 33-bus feeder and on that feeder cut finer."
    )
    columns = ("event", "modal analysis ms", "report bytes", *sweeps)
    return [StudyTable("Cost of modal phasors and the sweep", columns, rows, note)]


def _median_cpu_ms(work: Callable[[], object], rounds: int) -> float:
    work()  # fills the caches
    times_s = [time.process_time()]
    for _ in range(rounds):
        work()
        times_s.append(time.process_time())
    return 1e3 * median(np.diff(times_s).tolist())
