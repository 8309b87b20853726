"""The case studies of thesis 3.6: five sensors on the 33-bus feeder."""

import dataclasses
from collections.abc import Iterator
from functools import cache

import numpy as np
from msgspec.structs import replace

from bench.emt.conditions import Conditions, Generator, Harmonic
from bench.emt.event import SimulatedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.simulation import Simulation, simulate
from bench.emt.switching import CapacitorSwitching, LoadSwitching
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.studies.table import StudyTable
from bench.studies.trials.location import reports_at_onset, reports_by_gateways, with_errors
from bench.studies.trials.location_scores import LocationTrial, answers, score, shares
from locator.feeder.model import Feeder, Load, Phases
from locator.location.answer import LocatedEvent

_Rows = list[tuple[str | float | None, ...]]

_FEEDER = ieee33()
_PLAIN = Conditions(load_model="series")
_SUB_CYCLE = IncipientFault(bus="9", angle_deg=25)  # it burns for a quarter of a cycle
_SCENARIOS = {
    "I, sub-cycle incipient fault": _SUB_CYCLE,
    "II, two-cycle incipient fault": IncipientFault(bus="30", half_cycles=4),
    "III, permanent fault": PermanentFault(bus="20", phases="abc"),
    "IV, capacitor": CapacitorSwitching(bus="24"),
}
_OTHER_KINDS = {
    "load of 400 kW": LoadSwitching(bus="9"),
    "high-impedance fault": HighImpedanceFault(bus="9"),
}
_PHASE_SHARES: dict[Phases, float] = {"a": 0.45, "b": 0.33, "c": 0.22}
_TABLE_3_4 = {25: (100, 0, 0), 50: (98.9, 1.1, 0), 75: (93, 7, 0), 100: (85.8, 14.2, 0)}
_TABLE_3_5 = {25: (100, 0, 0), 50: (100, 0, 0), 75: (100, 0, 0), 100: (99.8, 0.1, 0.1)}
_TABLE_3_6 = {
    1: {80: (100, 0, 0), 50: (100, 0, 0), 20: (86.8, 5.8, 7.4)},
    2: {80: (100, 0, 0), 50: (99.9, 0.1, 0), 20: (84.4, 7.5, 8.1)},
    3: {80: (100, 0, 0), 50: (99.8, 0.2, 0), 20: (85.5, 6.2, 8.3)},
}
_THESIS_WINDOW_S = 0.005
_SHARES = "(right / neighbouring / other bus, %)"

_simulated = cache(simulate)


def scenarios(rng: np.random.Generator, quick: bool) -> StudyTable:
    def row(
        name: str,
        event: SimulatedEvent,
        rate: int,
        feeder: Feeder = _FEEDER,
        grid: Conditions = _PLAIN,
    ) -> tuple[str | float | None, ...]:
        front_end = FrontEnd(samples_per_cycle=rate)
        reports = reports_by_gateways(_simulated(feeder, event, grid), feeder, front_end, rng)
        found = map(_bus_and_phases, answers(feeder, reports))
        return name, rate, *found, f"{event.bus} {event.phases}"

    rates = (32,) if quick else (256, 128, 64, 32)
    rows = [row(name, event, rate) for name, event in _SCENARIOS.items() for rate in rates]
    active = dataclasses.replace(_PLAIN, generators=(Generator("33", 10.0, kw=1000.0),))
    rows.append(row("I, unknown generator at bus 33", _SUB_CYCLE, 256, grid=active))
    fault = PermanentFault(bus="20", phases="ab")
    rows.append(row("two-phase fault, unbalanced loads", fault, 256, _unbalanced(_FEEDER)))
    return StudyTable(
        "Thesis 3.6.1 to 3.6.5, 3.6.8 and 3.6.9: the scenarios (bus and phases)",
        ("scenario", "samples a cycle", "sweep", "fit", "true"),
        rows,
        "Through the gateways' detector and classifier, at 80 dB. The thesis finds the true bus in "
        "each. It gives no sizes: our generator is 1 MW behind 10 MVA, and the unbalanced loads "
        "lie 45, 33 and 22 % on the phases.",
    )


def wrong_lines(rng: np.random.Generator, quick: bool) -> StudyTable:
    count = 4 if quick else 200
    rows: _Rows = [
        (error, *score(_wrong_models(rng, error / 300, 0.0, count)), shares(*published))
        for error, published in _TABLE_3_4.items()
    ]
    return StudyTable(
        f"Thesis table 3.4: wrong lines, scenario I {_SHARES}",
        ("error %", "trials", "sweep", "fit", "published"),
        rows,
        "The thesis does not define its error. It is read as 3 sigma of a normal error in each "
        "line's R and X. Both methods take the lines to be good to 5 %, the file's default.",
    )


def wrong_loads(rng: np.random.Generator, quick: bool) -> StudyTable:
    rows: _Rows = [
        (
            error,
            *score(_wrong_models(rng, 0.0, error / 300, 2 if quick else 50)),
            shares(*published),
        )
        for error, published in _TABLE_3_5.items()
    ]
    return StudyTable(
        f"Thesis table 3.5: wrong loads, scenario I {_SHARES}",
        ("error %", "trials", "sweep", "fit", "published"),
        rows,
        "The error is read as 3 sigma of a normal error in each load's P and Q.",
    )


def noise_and_harmonics(rng: np.random.Generator, quick: bool) -> StudyTable:
    rows: _Rows = []
    for thd_percent, by_snr in _TABLE_3_6.items():
        for snr_db, published in by_snr.items():
            count = 2 if quick else 200 if snr_db == 20 else 30
            trials = _noisy(rng, _SUB_CYCLE, thd_percent, snr_db, count)
            rows.append((thd_percent, snr_db, *score(trials), shares(*published)))
    trials = _noisy(rng, _SUB_CYCLE, 3, 20, 2 if quick else 200, only_s=_THESIS_WINDOW_S)
    rows.append((3, "20, in 5 ms", *score(trials), shares(*_TABLE_3_6[3][20])))
    return StudyTable(
        f"Thesis table 3.6: harmonics and noise, scenario I {_SHARES}",
        ("THD %", "SNR dB", "trials", "sweep", "fit", "published"),
        rows,
        "THD is of the head's current. The thesis does not define its SNR; here white noise is "
        "that far below each channel's RMS before the event. The gateways are told the onset and "
        "the kind. At 20 dB our sweep falls short of the thesis: the window that the gateways "
        "share is longer than the arc, and takes in more noise. In the last row they are told "
        "the thesis's window of 5 ms as well.",
    )


def other_kinds(rng: np.random.Generator, quick: bool) -> StudyTable:
    def by_gateways(event: SimulatedEvent) -> Iterator[LocationTrial]:
        for _ in range(1 if quick else 25):
            reports = reports_by_gateways(_distorted(event, 3), _FEEDER, FrontEnd(snr_db=20), rng)
            yield LocationTrial(_FEEDER, reports, event.bus)

    rows: _Rows = []
    for name, event in (_SCENARIOS | _OTHER_KINDS).items():
        told = _noisy(rng, event, 3, 20, 2 if quick else 60)
        rows.append((name, event.bus, "told", *score(told)))
        rows.append((name, event.bus, "detected", *score(by_gateways(event))))
    return StudyTable(
        f"Every kind at 20 dB and 3 % THD {_SHARES}",
        ("event", "bus", "onset", "trials", "sweep", "fit"),
        rows,
        "The thesis has no such figures. An event that no gateway detects counts as another bus. "
        "The last two kinds move a voltage by about 30 V for each bus, in 730 V of noise.",
    )


def _wrong_models(
    rng: np.random.Generator, line_sigma: float, load_sigma: float, count: int
) -> Iterator[LocationTrial]:
    simulation = _simulated(_FEEDER, _SUB_CYCLE, _PLAIN)
    reports = reports_at_onset(simulation, _SUB_CYCLE.kind, FrontEnd(), rng)
    for _ in range(count):
        yield LocationTrial(
            with_errors(_FEEDER, rng, line_sigma, load_sigma), reports, _SUB_CYCLE.bus
        )


def _noisy(
    rng: np.random.Generator,
    event: SimulatedEvent,
    thd_percent: float,
    snr_db: float,
    count: int,
    only_s: float | None = None,
) -> Iterator[LocationTrial]:
    simulation, front_end = _distorted(event, thd_percent), FrontEnd(snr_db=snr_db)
    for _ in range(count):
        reports = reports_at_onset(simulation, event.kind, front_end, rng, only_s)
        yield LocationTrial(_FEEDER, reports, event.bus)


def _distorted(event: SimulatedEvent, thd_percent: float) -> Simulation:
    """With a fifth and a seventh in the source that give the head's current this distortion."""

    def grid(fifth_pu: float) -> Conditions:
        harmonics = Harmonic(5, fifth_pu), Harmonic(7, 0.6 * fifth_pu)
        return dataclasses.replace(_PLAIN, harmonics=harmonics)

    current = _simulated(_FEEDER, _SUB_CYCLE, grid(0.01)).steady[_FEEDER.sensors[0].id][3]
    found_percent = 100 * float(np.linalg.norm(current[1:]) / abs(current[0]))
    return _simulated(_FEEDER, event, grid(0.01 * thd_percent / found_percent))


def _unbalanced(feeder: Feeder) -> Feeder:
    loads = tuple(
        Load(load.bus, load.kw * share, load.kvar * share, phase)
        for load in feeder.loads
        for phase, share in _PHASE_SHARES.items()
    )
    return replace(feeder, loads=loads)


def _bus_and_phases(answer: LocatedEvent) -> str:
    return f"{answer.bus or 'none'} {answer.phases}"
