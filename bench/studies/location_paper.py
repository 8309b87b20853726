"""The case study of Izadi and Mohsenian-Rad (2020): a capacitor between two sensors."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from bench.emt.conditions import Conditions
from bench.emt.switching import CapacitorSwitching
from bench.feeders import ieee33
from bench.frontend import FrontEnd
from bench.studies.table import StudyTable
from bench.studies.trials.location import reports_at_onset, simulate_briefly, with_errors
from bench.studies.trials.location_scores import LocationTrial, answers, score, shares
from waveform.report import Report

_FEEDER = replace(ieee33(), sensors=ieee33().sensors[:2])
_STIFF_SOURCE = Conditions(short_circuit_mva=1e5, load_model="series")
_LINE_SIGMA, _LOAD_SIGMA = 0.1, 0.3


def three_places(rng: np.random.Generator, quick: bool) -> StudyTable:
    rows: list[tuple[str | float | None, ...]] = []
    for bus in ("9",) if quick else ("4", "9", "14"):
        sweep, fit = answers(_FEEDER, _reports(bus, rng))
        ringing = sweep.mode
        mode = f"{ringing.growth_per_s:.0f}/s, {ringing.frequency_hz:.0f} Hz" if ringing else None
        rows.append((bus, sweep.bus, fit.bus, mode, "-630/s, 566 Hz" if bus == "9" else None))
    return StudyTable(
        "2020 paper, fig. 5: 400 kvar on the 33-bus feeder, with sensors at buses 1 and 18",
        ("bus, as published", "sweep", "fit", "mode", "published mode"),
        rows,
        "The source is stiff, and a load is R and L in series. The published mode does not follow "
        "from the standard 33-bus data; the paper's own circuit is not given.",
    )


def wrong_data(rng: np.random.Generator, quick: bool) -> StudyTable:
    def trials(buses: list[str], each: int) -> Iterator[LocationTrial]:
        for bus in buses:
            reports = _reports(bus, rng)
            for _ in range(each):
                yield LocationTrial(
                    with_errors(_FEEDER, rng, _LINE_SIGMA, _LOAD_SIGMA), reports, bus
                )

    at_nine = trials(["9"], 20 if quick else 10_000)
    anywhere = trials([str(bus) for bus in range(3, 18, 7 if quick else 1)], 2 if quick else 20)
    return StudyTable(
        "2020 paper, table I: wrong feeder data (right / neighbouring / other bus, %)",
        ("capacitor at", "trials", "sweep", "fit", "published"),
        [("bus 9", *score(at_nine), shares(95.78, 4.22, 0)), ("3 to 17", *score(anywhere), None)],
        "In each trial every line's R and X is off by a normal error of its own, with a standard "
        "deviation of 10 %, and every load's P and Q by 30 %. Neither method is told so. Bus 9 is "
        "an easy place: its neighbours are over 1.2 ohm away, and bus 10 is 0.2 ohm from bus 11.",
    )


def _reports(bus: str, rng: np.random.Generator) -> dict[str, Report]:
    event = CapacitorSwitching(bus=bus, kvar=400)
    simulation = simulate_briefly(_FEEDER, event, _STIFF_SOURCE)
    return reports_at_onset(simulation, event.kind, FrontEnd(), rng)
