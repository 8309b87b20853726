"""What happens on the demo's feeder, and when."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import count

import numpy as np

from bench.demo.feeder import demo_feeder
from bench.emt.conditions import Conditions, Harmonic
from bench.emt.event import SimulatedEvent
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.simulation import Simulation, simulate
from bench.emt.switching import CapacitorSwitching, LoadSwitching, UpstreamSag
from bench.frontend import FrontEnd, SensorSignal
from waveform.arrays import Floats
from waveform.signals import Block
from waveform.timebase import to_ns

EVENTS: tuple[SimulatedEvent, ...] = (
    CapacitorSwitching(bus="30", angle_deg=40, kvar=600),
    LoadSwitching(bus="24", angle_deg=110, kw=500),
    IncipientFault(bus="12", phases="b", angle_deg=-10),
    HighImpedanceFault(bus="16", phases="c", angle_deg=5),
    PermanentFault(bus="7", phases="ab", angle_deg=70, ohm=6),
    PermanentFault(
        bus="34", towards="35", fraction=0.65, ohm=1, fuse_bus="34", cleared_after_cycles=2.5
    ),
    PermanentFault(
        bus="27", phases="b", ohm=2, breaker_bus="2", cleared_after_cycles=3, dead_cycles=36
    ),
)
SAG = UpstreamSag(bus="1", retained_pu=0.7, cycles=8)
# The reclose comes last, as an event within 2 s of it would be taken for a part of it.
SCENES = (*EVENTS[:-1], SAG, EVENTS[-1])

_LOCK_S = 4.5  # the clocks need a few GPS pulses
_SCENE_S = 1.4
_HOLD_S = 0.6  # then a lasting change is taken away, so that each event meets the same feeder
_FADE_S = 0.75
_RESONANCE_FROM_S, _RESONANCE_S = _LOCK_S + len(SCENES) * _SCENE_S, 3.0
_RESONANCE_HZ, _RESONANCE_A = 23.0, 15.0
_ROUND_S = 30.0
# In a round's quiet half the incipient fault strikes again, and more often as the rounds go by.
_RECURRENCES = (12, 17, 14)  # counted in scenes
_INCIPIENT = 2
FIRST_ROUND_S = _RESONANCE_FROM_S + _RESONANCE_S + 1.0

_PIECE_S = 0.1
_NEVER = 10**12  # cycles
_CONDITIONS = Conditions(
    frequency_hz=59.98, voltage_pu=1.04, harmonics=(Harmonic(5, 0.015), Harmonic(7, 0.008))
)


class Script:
    """Rounds of the events, a sag and a resonance. Times count from the first sample.

    After the first round the places change, but for the incipient fault, which keeps coming back.
    """

    def __init__(self, start_ns: int) -> None:
        self.feeder = demo_feeder()
        self.start_ns = start_ns
        # Every sensor's thread asks for the same few.
        self._simulate = lru_cache(4 * len(SCENES))(partial(simulate, self.feeder))
        self.onsets_ns = {event: self._onset_ns(scene) for scene, event in enumerate(SCENES)}

    def stream(self, sensor: str, front_end: FrontEnd, seed: int) -> Iterator[Block]:
        """The endless true signal at one sensor."""
        rng = np.random.default_rng(seed)
        quiet = SensorSignal(sensor, front_end, [(_NEVER, self._simulation(0, 0))])
        rate_hz = quiet.layout.rate_hz
        size = round(_PIECE_S * rate_hz)
        for first in count(0, size):
            times_s = np.arange(first, first + size) / rate_hz
            samples = quiet.sample(times_s, rng)
            round_number, within_s = divmod(times_s[-1], _ROUND_S)
            scene = math.floor((within_s - _LOCK_S) / _SCENE_S)
            if 0 <= scene < len(SCENES) or scene in _RECURRENCES[: int(round_number) + 1]:
                delay, simulation = self._staged(int(round_number), scene)
                signal = SensorSignal(sensor, front_end, [(delay, simulation)])
                held = _held(_event_of(0, scene), times_s - signal.onsets_s[0])
                samples += (signal.analog(times_s) - quiet.analog(times_s)) * held
            if sensor == self.feeder.sensors[0].id:
                samples[3:] += _resonance(times_s % _ROUND_S - _RESONANCE_FROM_S)
            yield Block(first, self.start_ns + to_ns(first / rate_hz), rate_hz, samples)

    def precompute(self, now_s: float) -> None:
        """Simulate the next round ahead of time, so that no ADC has to wait for it."""
        for scene in range(len(SCENES)):
            self._simulation(int(now_s // _ROUND_S) + 1, scene)

    def _onset_ns(self, scene: int) -> int:
        delay, simulation = self._staged(0, scene)
        return self.start_ns + to_ns(delay / simulation.frequency_hz + simulation.onset_s)

    def _staged(self, round_number: int, scene: int) -> tuple[int, Simulation]:
        """A scene's simulation, and the whole cycles by which it is put off."""
        simulation = self._simulation(round_number, scene)
        start_s = round_number * _ROUND_S + _LOCK_S + scene * _SCENE_S
        return math.ceil(start_s * simulation.frequency_hz), simulation

    def _simulation(self, round_number: int, scene: int) -> Simulation:
        return self._simulate(_event_of(round_number, scene), _CONDITIONS)


def _held(event: SimulatedEvent, since_s: Floats) -> Floats:
    """A fault is cleared. Anything else must fade slowly, or it would be an event too."""
    is_burning = isinstance(event, PermanentFault | HighImpedanceFault) and not event.clears
    hold_s = _SCENE_S if event.sequence_cycles else _HOLD_S
    share: Floats = np.clip((hold_s - since_s) / (1 / 60 if is_burning else _FADE_S) + 1, 0, 1)
    return share


def _event_of(round_number: int, scene: int) -> SimulatedEvent:
    event = SCENES[_INCIPIENT if scene in _RECURRENCES else scene]
    rng = np.random.default_rng([round_number, scene])
    if not round_number or isinstance(event, IncipientFault):
        return event
    if isinstance(event, UpstreamSag):
        return replace(event, retained_pu=rng.uniform(0.4, 0.85), cycles=rng.uniform(3, 10))
    if event.towards:
        return replace(event, fraction=rng.uniform(0.1, 0.9))
    return replace(event, bus=str(rng.integers(3, 34)))


def _resonance(since_s: Floats) -> Floats:
    """Currents of a sub-synchronous resonance and its mirror, which swell and fade."""
    envelope = np.clip(np.minimum(since_s, _RESONANCE_S - since_s), 0, 1)
    phases = 2 * np.pi / 3 * np.arange(3)[:, None]
    below = np.cos(2 * np.pi * _RESONANCE_HZ * since_s - phases)
    above = np.cos(2 * np.pi * (2 * 59.98 - _RESONANCE_HZ) * since_s - phases)
    amps: Floats = _RESONANCE_A * envelope * (below + 0.3 * above)
    return amps
