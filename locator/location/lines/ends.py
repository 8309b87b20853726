"""The ends of a line: how each recorder is wired, and on which side of it the fault lies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from locator.feeder.model import Sensor
from locator.location.answer import SensorPart
from locator.location.lines.loops import Loop, phase_order
from locator.location.lines.phasors import FaultPhasors, fault_phasors
from locator.location.lines.route import Route
from waveform.arrays import Complexes
from waveform.report import Report
from waveform.transients.excerpt import Excerpt

_CLEAR = 5.0  # standard deviations
_SAME_LOAD = 0.3  # balanced load currents, or those of the two ends, differ by less than this
_PASSES_THROUGH = 0.2  # of the fault's own phasors; ratio and line errors leave less
_BEHIND = 0.5  # of the line's impedance: a directional relay's usual threshold
_SAME_PATTERN, _OTHER_PATTERN = 0.95, 0.7  # correlations of the two ends' voltage changes


@dataclass(frozen=True)
class LineEnd:
    """Its currents are positive into the line."""

    sensor: Sensor
    side: int  # 0 at the source, 1 at the far end
    phasors: FaultPhasors
    saturated: bool = False
    reversed_phases: str = ""
    relabelled: bool = False

    def turned_round(self, phases: str) -> "LineEnd":
        signs = [1.0] * 3 + [-1.0 if phase in phases else 1.0 for phase in "abc"]
        turned = "".join(sorted(set(phases) ^ set(self.reversed_phases)))
        return replace(self, phasors=self.phasors.mixed(np.diag(signs)), reversed_phases=turned)

    def part(self) -> SensorPart:
        if self.relabelled:
            return SensorPart(self.sensor.id, "relabelled")
        return SensorPart(self.sensor.id, "reversed" if self.reversed_phases else "used")

    def impedance_behind(self, loop: Loop) -> complex:
        """The source's, as the fault's own phasors show it. It is negative for a fault behind."""
        volts, amps = loop.pure_fault(self.phasors).reshape(2, 3)
        return complex(-np.vdot(amps, volts) / (np.vdot(amps, amps) or np.inf))


def line_ends(
    route: Route, reports: Mapping[str, Report], excerpts: Mapping[str, Excerpt]
) -> list[LineEnd]:
    """Those that measured all six channels through a cycle of the fault, the source's first."""
    sensors = [
        (side, sensor)
        for side, bus in enumerate((route.buses[0], route.buses[-1]))
        for sensor in route.feeder.sensors
        if sensor.bus == bus and set(sensor.line or ()) == set(route.lines[-side].ends)
        if sensor.id in reports and len(reports[sensor.id].slots) == 6
    ]
    sent = [(reports[sensor.id], excerpts.get(sensor.id)) for _, sensor in sensors]
    found = fault_phasors(sent, route.feeder.frequency_hz, route.crest_v, abs(route.ohm))
    ends = []
    for (side, sensor), phasors in zip(sensors, found, strict=True):
        if phasors and sensor.line:
            inwards = np.diag(np.repeat([1.0, 1.0 if sensor.line[0] == sensor.bus else -1.0], 3))
            end = LineEnd(sensor, side, phasors.mixed(inwards), bool(reports[sensor.id].saturated))
            ends.append(_with_one_ct_righted(end))
    return ends


def _with_one_ct_righted(end: LineEnd) -> LineEnd:
    """A phase whose load flows against that of the other two has its CT reversed."""
    if not (before := end.phasors.before) or not _carries_load(end):
        return end
    loads = before.values[3:] / phase_order(end.phasors)
    for number, phase in enumerate("abc"):
        if (abs(np.delete(loads, number) + loads[number]) < _SAME_LOAD * abs(loads[number])).all():
            return end.turned_round(phase)
    return end


def with_phases_matched(near: LineEnd, far: LineEnd) -> LineEnd:
    """The far end, relabelled if its fault is on other phases than the near end's."""
    if not near.phasors.before or not far.phasors.before:
        return far
    patterns = []
    for end in (near, far):
        during, before = end.phasors.states[:, :3]
        change = during - before - (during - before).mean()
        if np.linalg.norm(change) < _CLEAR * np.linalg.norm(end.phasors.during.sigmas[:3]):
            return far
        patterns.append(np.array([part / np.linalg.norm(part) for part in (change, before)]))

    def likeness(order: tuple[int, ...]) -> float:
        return float(abs((patterns[0].conj() * patterns[1][:, order]).sum(axis=1)).min())

    best = max(permutations(range(3)), key=likeness)
    if likeness(best) < _SAME_PATTERN or likeness((0, 1, 2)) > _OTHER_PATTERN:
        return far
    mixing = np.kron(np.eye(2), np.eye(3)[list(best)])
    return replace(far, phasors=far.phasors.mixed(mixing), relabelled=True)


def side_outside(route: Route, ends: list[LineEnd], loop: Loop) -> int | None:
    """The end behind which the fault lies; None if it is on the line, or ahead of a lone end."""
    if len(ends) == 1:
        return ends[0].side if _seen_behind(route, ends[0], loop) > _BEHIND else None
    near, far = (loop.pure_fault(end.phasors) for end in _alike(ends))
    sign = 1 if _loads_agree(route, ends) is False else -1
    arrived = route.steps.transfer[0, -1] @ near
    leaving = far * np.repeat([1, sign], 3)
    # Volts and amps count alike, as either may be all that tells a fault near an end from one past.
    scales = abs(np.array([near, far]).reshape(2, 2, 3)).max(axis=(0, 2)).repeat(3) + 1e-9
    arrived, leaving = arrived / scales, leaving / scales
    left = np.linalg.norm(arrived - leaving * np.exp(1j * np.angle(np.vdot(leaving, arrived))))
    if left > _PASSES_THROUGH * np.linalg.norm(leaving[3:]):
        return None
    if (ends[0].phasors.before and ends[1].phasors.before) or len(loop.phases) < 3:
        return int(np.linalg.norm(far[:3]) > np.linalg.norm(near[:3]))
    return int(np.argmin([np.linalg.norm(end.phasors.during.values[:3]) for end in ends]))


def facing_the_fault(route: Route, ends: list[LineEnd], loop: Loop) -> list[LineEnd]:
    """For a fault on the line: an end that sees it behind has its CTs reversed."""
    behind = [_seen_behind(route, end, loop) > 0 for end in ends]
    if len(ends) == 2 and sum(behind) == 1 and _loads_agree(route, ends):
        return ends  # an inverter, or a capacitor, is no ordinary source
    if len(ends) == 1 and not ends[0].phasors.before:
        return ends
    return [
        end.turned_round("abc") if turn else end for end, turn in zip(ends, behind, strict=True)
    ]


def _alike(ends: list[LineEnd]) -> list[LineEnd]:
    if all(end.phasors.before for end in ends):
        return ends
    return [replace(end, phasors=replace(end.phasors, before=None)) for end in ends]


def _seen_behind(route: Route, end: LineEnd, loop: Loop) -> float:
    """The impedance ahead of an end that a fault behind it would mean, over the line's; else 0."""
    pure, sigmas = loop.pure_fault(end.phasors), end.phasors.during.sigmas
    if (abs(pure).reshape(2, 3).max(axis=1) < _CLEAR * sigmas.reshape(2, 3).mean(axis=1)).any():
        return 0.0
    ahead = -end.impedance_behind(loop) / route.ohm
    return ahead.real if ahead.real > abs(ahead.imag) else 0.0


def _carries_load(end: LineEnd) -> bool:
    before = end.phasors.before
    return bool(before and (abs(before.values) > _CLEAR * before.sigmas).all())


def _loads_agree(route: Route, ends: list[LineEnd]) -> bool | None:
    """Whether the load that entered at one end left at the other; None if that cannot be told."""
    if not all(map(_carries_load, ends)):
        return None
    near, far = (end.phasors.states[1] for end in ends)
    arrived, entered = _power(route.steps.transfer[0, -1] @ near), _power(far)
    if min(abs(arrived + entered), abs(arrived - entered)) > _SAME_LOAD * abs(entered):
        return None
    return abs(arrived + entered) < abs(arrived - entered)


def _power(state: Complexes) -> complex:
    return complex(np.vdot(state[3:], state[:3]))
