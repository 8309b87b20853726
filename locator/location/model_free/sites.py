"""One event as the sensors along a line saw it, on one time and one voltage scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from locator.feeder.model import Feeder, Sensor
from locator.location import clocks
from locator.location.load_flow import SteadyFlow
from locator.location.observation import Observation
from waveform.arrays import Booleans, Complexes, Floats
from waveform.report import Report
from waveform.timebase import to_seconds
from waveform.transients.laplace import laplace_grid

POINTS = 4  # of the Laplace grid: above the third harmonic a section is no longer just R and L
TYPICAL_OHM_PER_M = 0.3e-3 + 0.35e-3j  # a medium-voltage overhead line; only a starting value
_LIVE_PU = (0.4, 2.0)  # an earth fault on an isolated feeder lifts two phases to 1.73
_SAME_PHASE_RAD = 0.5  # about half the 60 degrees of the smallest wiring error
_NOISE_MARGIN = 2.0  # for the error of the steady wave that was taken away


@dataclass(frozen=True)
class SitePhasors:
    """Rows are the Laplace phasors and then the steady phasor; columns are phases."""

    id: str
    distance_m: float
    voltage: Complexes
    current: Complexes
    noise: Floats  # of one Laplace phasor, VA to IC
    clock_sigma_s: float
    from_efield: bool

    @property
    def phases(self) -> Booleans:
        measured: Booleans = self.voltage[-1] != 0
        return measured

    @property
    def level(self) -> Floats:
        """The size of each phase's steady voltage; 1 for a phase that is not measured."""
        return np.where(self.phases, abs(self.voltage[-1]), 1.0)

    def at_level(self, level: Floats) -> "SitePhasors":
        return replace(self, voltage=self.voltage * level / self.level)


def orders(frequency_hz: float) -> Complexes:
    """s over the line's angular frequency, for each row of a site."""
    return np.append(laplace_grid(frequency_hz)[:POINTS] / (2 * np.pi * frequency_hz), 1j)


def observe(feeder: Feeder, reports: Mapping[str, Report]) -> list[Observation]:
    """The reports that can be used, head first, with their clocks brought to one time."""
    sensors = {sensor.id: sensor for sensor in feeder.sensors}
    timed = [_unpack(sensors[n], r) for n, r in reports.items() if clocks.can_be_timed(r)]
    timed = _with_common_phases(timed, feeder.voltage_kv * 1e3 * np.sqrt(2 / 3))
    if not timed:
        return []
    miswired = {seen.sensor.id for seen in clocks.miswired(timed, _flow(timed))}
    timed = [seen for seen in timed if seen.sensor.id not in miswired]
    return clocks.align(timed, _flow(timed))


def sites_of(observations: list[Observation], frequency_hz: float) -> list[SitePhasors]:
    origin_ns = min(seen.onset_ns for seen in observations)
    return [_site(seen, origin_ns, frequency_hz) for seen in observations]


def _unpack(sensor: Sensor, report: Report) -> Observation:
    both = [phase for phase in range(3) if {phase, phase + 3} <= set(report.slots)]
    return Observation.with_slots(sensor, report, (*both, *(phase + 3 for phase in both)))


def _with_common_phases(observations: list[Observation], crest_v: float) -> list[Observation]:
    """Keep the sensors that are live on as many phases as any, and in the usual order of phases."""

    def live(seen: Observation) -> tuple[int, ...]:
        is_live = np.searchsorted(_LIVE_PU, abs(seen.steady[:3]) / crest_v) == 1
        return tuple(slot for slot in seen.slots if is_live[slot % 3])

    def alike(one: Observation, other: Observation) -> bool:
        if one.slots != other.slots:
            return False
        phases = [slot for slot in one.slots if slot < 3]
        turns = one.steady[phases] / other.steady[phases]
        return bool((abs(np.angle(turns / turns[0])) < _SAME_PHASE_RAD).all())

    working = [replace(seen, slots=slots) for seen in observations if (slots := live(seen))]
    groups = [[other for other in working if alike(seen, other)] for seen in working]
    return max(
        groups, key=lambda group: (len(group) > 1, len(group[0].slots), len(group)), default=[]
    )


def _flow(observations: list[Observation]) -> SteadyFlow:
    """Each sensor's angle, less the lag that its load current would give on a typical line."""
    phases = [slot for slot in observations[0].slots if slot < 3]
    first, angles_rad, lag_rad = observations[0], [], 0.0
    for before, seen in zip([first, *observations], observations, strict=False):
        both_s = sum((s.steady[3:][phases] / s.steady[phases]).mean() for s in (before, seen))
        length_m = (seen.sensor.distance_m or 0.0) - (before.sensor.distance_m or 0.0)
        lag_rad += (TYPICAL_OHM_PER_M * length_m * both_s / 2).imag
        angles_rad.append(np.angle(np.vdot(first.steady[phases], seen.steady[phases])) + lag_rad)
    gains = np.ones((len(observations), 6))
    return SteadyFlow(voltages=first.steady[None, :3], angles_rad=np.array(angles_rad), gains=gains)


def _site(seen: Observation, origin_ns: int, frequency_hz: float) -> SitePhasors:
    s, report = laplace_grid(frequency_hz)[:POINTS], seen.report
    later_s = to_seconds(seen.onset_ns - origin_ns)
    changes = seen.laplace[:, :POINTS].T * np.exp(-s * later_s)[:, None]
    steady = seen.steady * np.exp(-2j * np.pi * report.frequency_hz * later_s)
    # Divided by twice the decay, the steady phasor has about the noise of a Laplace phasor.
    rows = np.vstack([changes, steady / (2 * s[0].real)]) * np.isin(range(6), seen.slots)
    return SitePhasors(
        id=seen.sensor.id,
        distance_m=seen.sensor.distance_m or 0.0,
        voltage=rows[:, :3],
        current=rows[:, 3:],
        noise=_NOISE_MARGIN * seen.noise_rms / np.sqrt(2 * s[0].real * report.rate_hz),
        clock_sigma_s=seen.clock_sigma_s,
        from_efield=report.voltage_from_efield,
    )


def steady_volts(site: SitePhasors, frequency_hz: float) -> Complexes:
    """The steady phasors in peak volts, without the scale that `voltage` gives them."""
    volts: Complexes = site.voltage[-1] * 2 * laplace_grid(frequency_hz)[0].real
    return volts
