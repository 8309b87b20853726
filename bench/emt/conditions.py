"""What a simulation needs to know that a feeder's file does not say."""

from dataclasses import dataclass, field
from typing import Literal

from locator.location.answer import FeederState

Neutral = Literal["solid", "resistive", "compensated", "isolated"]


@dataclass(frozen=True)
class Harmonic:
    """A harmonic of the source's EMF, relative to its fundamental."""

    order: int
    amplitude_pu: float
    angle_deg: float = 0.0


@dataclass(frozen=True)
class Generator:
    """A second source or a generator: an EMF behind an impedance, set to deliver this power."""

    bus: str
    short_circuit_mva: float
    kw: float = 0.0
    kvar: float = 0.0
    x_over_r: float = 10.0
    earthed: bool = True


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The substation and the state of the grid."""

    frequency_hz: float | None = None  # the actual one; None is the feeder's nominal
    voltage_pu: float = 1.0
    unbalance_pu: float = 0.0  # negative sequence in the source's EMF
    harmonics: tuple[Harmonic, ...] = ()
    short_circuit_mva: float = 150.0
    x_over_r: float = 8.0
    zero_sequence_ratio: float = 1.0  # the source's Z0 / Z1
    neutral: Neutral = "solid"
    neutral_ohm: float = 25.0  # of a resistive neutral
    detuning: float = 0.05  # how far a compensated neutral's coil current exceeds the capacitive
    coil_loss: float = 0.05  # the coil's resistive current, as a share of its reactive
    # The other feeders' capacitance to earth, a phase. None is 0 for a solid neutral, else 2 µF.
    busbar_c_nf: float | None = None
    load_model: Literal["parallel", "series"] = "parallel"  # how a load's R and L are joined
    generators: tuple[Generator, ...] = ()
    state: FeederState = field(default_factory=FeederState)  # switches, ties and banks that moved
    tie_mva: float = 40.0  # the short-circuit power of the feeder behind a closed tie
    tie_lag_deg: float = 1.0  # of that feeder's EMF
