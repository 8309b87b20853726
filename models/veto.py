"""What physics rules out, whatever the network says.

Each rule is a condition that every event of its category meets, with a wide margin. A rule that
needs a quantity which the sensor lacks passes, unless the category cannot be told without it.
"""

import numpy as np

from models.cycles import EventCycles
from models.features import POINTS, SEQUENCES, TINY
from waveform.arrays import Booleans
from waveform.events import CATEGORIES, Category

# A balanced fault that takes less than this from the voltage draws no more than a large load.
_LEAST_DIP = 0.02
_MOST_SWITCHING_DIP = 0.35  # supply rules allow a tenth of this, and a motor's start a half
_LEAST_NEUTRAL_SHIFT = 0.04  # sound networks and their VTs show up to about half of this
_LEAST_FAULT_DIP = 0.08  # a breaker that closes onto a load takes less, and so do most motors
_LEAST_FAULT_CURRENT = 0.25  # of the load; a remote fault on a loaded line may add little more
# An arc collapses the voltage at its place. Less than either is the echo of a distant switching.
_LEAST_ARC_CURRENT, _LEAST_ARC_VOLTAGE = 0.15, 0.08
_LEAST_ARC_DIP = 0.01  # an arc that draws less than the load must still show in the voltage
_BALANCED = 0.15  # other sequences over the positive; CT errors and loads stay below this
_LEAST_EVEN_HARMONICS = 0.08  # relays restrain from 15 to 20 %, and modern cores give about 10
_PLAIN_INRUSH, _MOST_INRUSH_DIP = 0.25, 0.15  # arcs and saturated CTs give as much, in a deep dip
_LEAST_INRUSH_LEFT = 0.15  # of its first peak, after three cycles
_NO_CURRENT = 0.2  # of the current on the other side of the switching
_MOST_LEFT_ON_OPEN_PHASE = 0.75  # a smaller loss cannot be told from a one-phase load going off
_OVERCURRENT = 2.5  # times the load; motors on two phases draw up to about twice theirs
_HEAVY = 5.0  # times the load; an overcurrent relay would see as much
_LEAST_ARCING = 0.03  # of the load, whose own restlessness does about as much
_ONE_PHASE = 0.3  # the others' added current over its own
_RESISTIVE_RAD = np.radians(30)  # behind its leakage, a welder lags by 55° or more
_ARC_THIRD_HARMONIC = 0.035, 0.55  # a heater has less, and a rectifier with a capacitor more
_ARC_NEAR_ZERO = 0.85  # conductance near the voltage's zero over that at its crest; a heater has 1
_LEAST_BURNING_CYCLES = 3  # in a row; a heater's single cycle falls into two
_LASTING = 0.7  # of its largest size, in every cycle to the window's end
_SETTLED = 2  # the first cycle, counted from 1, whose phasors the onset does not upset


def possible_categories(cycles: EventCycles) -> Booleans:
    """For each of `CATEGORIES`, whether the event can be one."""
    has_volts, has_amps = cycles.present[:3].any(), cycles.present[3:].any()
    volts, amps = abs(cycles.phasors[:3]), abs(cycles.phasors[3:])
    volts_before, amps_before = abs(cycles.before[:3]), abs(cycles.before[3:])
    added_volts, added_amps = cycles.added_crests.reshape(2, 3, -1).max(axis=1)
    # A line-side VT shows nothing before its breaker closes, so 1 pu stands in for it.
    dip = (1 - volts[cycles.present[:3], _SETTLED:]).max(initial=0)
    switched = not has_volts or dip < _MOST_SWITCHING_DIP
    moved = not has_volts or max(dip, added_volts.max()) > _LEAST_DIP
    shows = not has_volts or added_volts.max() > _LEAST_ARC_DIP
    least_amps = _LEAST_ARC_CURRENT if shows else 1.0
    struck = added_amps.max() > least_amps or added_volts.max() > _LEAST_ARC_VOLTAGE
    is_heavy = added_amps.max() > _HEAVY and dip > _LEAST_DIP
    balanced = _is_balanced(cycles)
    largest = _SETTLED + int(added_amps[_SETTLED:].argmax())
    even_harmonics = cycles.even_harmonics[largest]
    magnetises = _magnetises(cycles, largest) and added_volts.max() < _MOST_INRUSH_DIP
    is_short = cycles.coverage[_SETTLED + 1] < 1
    too_little = is_short or cycles.present[3:].sum() == 1
    rises = (amps.max(axis=1) > amps_before).any()
    last = amps if has_amps else volts
    first = amps_before if has_amps else volts_before

    rules: dict[Category, bool | np.bool_] = {
        "short_circuit": _draws_fault_current(cycles, largest) and not magnetises,
        "earth_fault": _neutral_shift(cycles) > _LEAST_NEUTRAL_SHIFT,
        "incipient_fault": struck
        and not (_lasts(cycles) or magnetises)
        and (moved or not balanced),
        "high_impedance_fault": _is_like_an_arc(cycles) and not is_heavy,
        "open_conductor": (
            (amps[:, -1] < _MOST_LEFT_ON_OPEN_PHASE * amps_before).any()
            and amps.max() < _OVERCURRENT
            and not balanced
        ),
        "capacitor_switching": switched,
        "load_switching": has_amps and switched,
        "motor_start": rises and switched and (balanced or too_little),
        "inrush": has_amps and even_harmonics > _LEAST_EVEN_HARMONICS,
        "breaker_close": (first < _NO_CURRENT * last.max(axis=1)).any(),
        "breaker_open": last[:, -1].max() < _NO_CURRENT * first.max() or is_short,
    }
    return np.array([rules.get(category, True) for category in CATEGORIES])


def _draws_fault_current(cycles: EventCycles, largest: int) -> bool:
    """Whether a current rose and the voltage fell. A stiff source hides that of one phase."""
    rise = (abs(cycles.phasors[3:, 1:]) - abs(cycles.before[3:, None])).max()
    volts, added = abs(cycles.phasors[:3][cycles.present[:3], 1:]), abs(cycles.changes[3:, largest])
    has_dipped = 1 - volts.min(initial=1) > _LEAST_FAULT_DIP or not volts.size
    spares_a_phase = added.min() < _ONE_PHASE * added.max()
    return bool(rise > _LEAST_FAULT_CURRENT and (has_dipped or spares_a_phase))


def _magnetises(cycles: EventCycles, largest: int) -> bool:
    """Whether the current is rich in even harmonics where it is largest, and two cycles on.

    Inrush fades slowly. What is left after an arc of one cycle is noise, whatever its harmonics.
    """
    both = [largest, min(largest + 2, len(cycles.coverage) - 1)]
    crests = cycles.added_crests[3:].max(axis=0)
    fades_slowly = crests[both[1]] > _LEAST_INRUSH_LEFT * crests.max()
    return bool(cycles.even_harmonics[both].min() > _PLAIN_INRUSH and fades_slowly)


def _is_balanced(cycles: EventCycles) -> bool:
    """Whether the added current, where it is largest after the first cycle, is a balanced one."""
    zero, positive, negative = abs(SEQUENCES @ cycles.changes[3:, _SETTLED:])
    stays = positive.max() > 0.3 * cycles.added_crests[3:].max()
    return bool(stays and np.median(np.maximum(zero, negative)) < _BALANCED * np.median(positive))


def _is_like_an_arc(cycles: EventCycles) -> bool:
    """Whether the added current is on one phase, in phase with its voltage, and narrowly peaked.

    A fault that is too faint to show this in so few cycles is left to the slow detector.
    """
    sizes = abs(cycles.changes[3:, _SETTLED:]) * cycles.present[3:, None]
    phase = int(sizes.sum(axis=1).argmax())
    burning = sizes[phase] >= sizes[phase].max() / 2
    *others_pu, own_pu = np.sort(sizes[:, burning].mean(axis=1))
    if own_pu < _LEAST_ARCING or max(others_pu) > _ONE_PHASE * own_pu:
        return False
    if np.convolve(burning, np.ones(_LEAST_BURNING_CYCLES)).max() < _LEAST_BURNING_CYCLES:
        return False
    third = abs(np.fft.rfft(cycles.added[3 + phase, _SETTLED:][burning])[:, 3]) * 2 / POINTS
    # Squared, so that a current which paused counts as one which came.
    turned = (cycles.changes[3 + phase, _SETTLED:][burning] * cycles.before[phase].conj()) ** 2
    is_resistive = not cycles.present[phase] or abs(np.angle(turned.sum())) / 2 < _RESISTIVE_RAD
    least, most = _ARC_THIRD_HARMONIC
    is_peaked = least < np.median(third) / own_pu < most
    return bool(is_resistive and is_peaked and _waits_for_voltage(cycles, phase))


def _waits_for_voltage(cycles: EventCycles, phase: int) -> bool:
    """A heater that is on for a single cycle shows harmonics too, but it obeys Ohm's law."""
    if not cycles.present[phase]:
        return True
    volts, amps = cycles.steady[phase, 1:], cycles.added[3 + phase, 1:]
    near_zero, at_crest = (
        abs((amps * volts)[part].sum()) / ((volts[part] ** 2).sum() + TINY)
        for part in (abs(volts) < 0.5, abs(volts) > 0.8)
    )
    return bool(near_zero < _ARC_NEAR_ZERO * at_crest)


def _neutral_shift(cycles: EventCycles) -> float:
    """The largest zero-sequence voltage; with fewer than three VTs, the largest change."""
    if cycles.present[:3].all():
        own = cycles.measured[:3].mean(axis=0)
        return float(abs(own).max())
    return float(cycles.added_crests[:3].max())


def _lasts(cycles: EventCycles) -> bool:
    """Whether the largest change, of a voltage or a current, stays to the end of a whole window."""
    added = cycles.added_crests[int(cycles.added_crests.max(axis=1).argmax()), 1:]
    return bool(cycles.coverage[-2] == 1 and added[1:].min() > _LASTING * added.max())
