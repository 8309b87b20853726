"""Finding a calibration: each channel fitted to a reference that saw the same signal."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration.channels import Calibration, ChannelCalibration
from calibration.levels import measure_levels
from waveform.arrays import Floats
from waveform.errors import WavegateError
from waveform.files.pairs import on_shared_samples
from waveform.files.resampling import interpolate
from waveform.signals import PHASES, Record

_MAX_SHIFT_DEG = 25.0  # a sensor on the wrong phase shows as 60 degrees
_MAX_MISFIT = 0.1  # of the RMS; allows for noise and harmonics, but not for another signal
# The voltages' least principal component over their largest. With less, noise would decide the
# fitted coupling.
_MIN_UNBALANCE_FOR_COUPLING = 0.02
_TEST_SET_CYCLES = 10  # short, so that an error in the measured frequency adds little phase
_FIT_STEPS = 5  # the fit is nearly linear in the delay, so few steps are needed


class CalibrationFit(NamedTuple):
    calibration: Calibration
    misfits: list[float]  # for each channel, the RMS that is left as a share of its own


class _RowFit(NamedTuple):
    weights: Floats
    offset: float
    delay_samples: float
    misfit: float


def fit_calibration(
    measured: Record, reference: Record, *, coupling: bool = False
) -> CalibrationFit:
    """Fit the channels that both records have. `coupling` needs a spell of unbalanced voltage."""
    measured, reference = on_shared_samples(measured, reference)
    if not (np.isfinite(measured.samples).all() and np.isfinite(reference.samples).all()):
        raise WavegateError("samples are missing where the two records overlap")
    layout, fields = measured.layout, measured.layout.rows("efield")
    if coupling:
        _require_unbalance(reference.samples[fields])

    channels, misfits, couplings = [], [], {}
    for row, channel in enumerate(layout.channels):
        sources = fields if coupling and row in fields else [row]
        fit = _fit_row(measured.samples[row], reference.samples[sources], layout.samples_per_cycle)
        _require_match(channel.name, fit, layout.samples_per_cycle)
        own = float(fit.weights[sources.index(row)])
        channels.append(
            ChannelCalibration(
                channel.name,
                gain=_rounded(1 / abs(own)),
                offset=_rounded(fit.offset),
                polarity=1 if own > 0 else -1,
                delay_us=round(1e6 * fit.delay_samples / layout.rate_hz, 2),
            )
        )
        misfits.append(fit.misfit)
        couplings[row] = tuple(_rounded(weight / own) for weight in fit.weights)
    matrix = tuple(couplings[row] for row in fields) if coupling else None
    return CalibrationFit(Calibration(channels=tuple(channels), coupling=matrix), misfits)  # type: ignore[arg-type]


def balanced_reference(
    measured: Record, *, volts: float | None, amps: float | None, lag_deg: float
) -> Record:
    """What a test set injected: balanced sines, in primary RMS volts to earth and amps.

    A test set's phase is unknown, so it is taken from the first channel, whose delay reads zero.
    """
    layout = measured.layout
    levels = {"voltage": volts, "efield": volts, "current": amps}
    rows = [row for row in np.argsort(layout.slots()) if levels[layout.channels[row].quantity]]
    if not rows:
        raise WavegateError("no channel measures what the test set injects")
    channels = tuple(layout.channels[row] for row in rows)
    lags = np.radians(
        [120 * PHASES.index(c.phase) + lag_deg * (c.quantity == "current") for c in channels]
    )
    peaks = np.sqrt(2) * np.array([levels[channel.quantity] for channel in channels])

    count = min(measured.samples.shape[1], round(_TEST_SET_CYCLES * layout.samples_per_cycle))
    observed = measure_levels(replace(measured, samples=measured.samples[:, :count]))
    turned = observed.phasors[rows] * np.exp(1j * lags)
    # The first channel gives the angle, but the polarity is that which most channels have.
    start = np.angle(turned[0] * np.sign(np.sign((turned * turned[0].conj()).real).sum() + 0.5))
    angles = start + 2 * np.pi * observed.frequency_hz * np.arange(count) / layout.rate_hz
    samples = peaks[:, None] * np.cos(angles - lags[:, None])
    return replace(measured, layout=replace(layout, channels=channels), samples=samples)


def _fit_row(measured: Floats, sources: Floats, cycle: float) -> _RowFit:
    """Gauss-Newton on measured(t) = weights . sources(t - delay) + offset."""
    margin = round(cycle / 4)
    positions, delay = np.arange(margin, measured.size - margin), 0.0
    wanted = measured[positions].astype(np.float64)
    for _ in range(_FIT_STEPS):
        delayed = interpolate(sources.astype(np.float64), positions - delay)
        columns = np.vstack([delayed, np.ones(positions.size)]).T
        weights = np.linalg.lstsq(columns, wanted)[0]
        left = wanted - columns @ weights
        slope = np.gradient(columns @ weights)
        step = np.linalg.lstsq(np.column_stack([columns, slope]), wanted)[0][-1]
        delay = float(np.clip(delay - step, -margin, margin))
    misfit = float(left.std() / wanted.std()) if wanted.std() else 1.0
    return _RowFit(weights[:-1], float(weights[-1]), delay, misfit)


def _require_match(name: str, fit: _RowFit, cycle: float) -> None:
    shift_deg = 360 * fit.delay_samples / cycle
    if fit.misfit > _MAX_MISFIT:
        raise WavegateError(
            f"channel {name} does not follow its reference ({fit.misfit:.0%} is left over); "
            "check that both carry the same signal"
        )
    if abs(shift_deg) > _MAX_SHIFT_DEG:
        raise WavegateError(
            f"channel {name} is {abs(shift_deg):.0f} degrees from its reference; "
            "check that it is on the right phase, and that both clocks are right"
        )


def _require_unbalance(voltages: Floats) -> None:
    if len(voltages) < len(PHASES):
        raise WavegateError("the coupling needs e-field and a reference voltage on every phase")
    components = np.linalg.svd(voltages, compute_uv=False)
    if components[-1] <= _MIN_UNBALANCE_FOR_COUPLING * components[0]:
        raise WavegateError(
            "balanced voltages do not show the coupling; use records of an earth fault, "
            "or of the phases being energised in turn"
        )


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
