"""What a short record of the steady supply says about the sensors."""

import math
from collections.abc import Iterator

import numpy as np

from calibration.checks import Check
from calibration.levels import ChannelLevels, measure_levels, strongest_line_hz
from calibration.wiring import check_current_sensors, check_phase_order
from waveform.signals import Layout, Record

_MAX_FREQUENCY_ERROR_HZ = 4.0  # wide enough for a generator, yet it tells 50 Hz from 60 Hz
_MAX_VOLTAGE_ERROR = 0.15  # beyond a supply's usual 10 %, so the scale is wrong
_MIN_VOLTAGE_SNR_DB = 40.0  # noise of 1 %, near the trigger's default floor of 2 %
_MIN_CURRENT_SNR_DB = 30.0  # lower, as a light load uses little of a CT's range


def check_signals(
    record: Record, voltage_kv: float | None, commissioned_lag_deg: float | None = None
) -> Iterator[Check]:
    layout, line_hz = record.layout, strongest_line_hz(record)
    if line_hz is None:
        remedy = "Check that the line is live, and the sensors' leads and each channel's `input`."
        yield Check("frequency", "fault", "No channel shows a line frequency.", remedy)
        return
    if abs(line_hz - layout.nominal_hz) > _MAX_FREQUENCY_ERROR_HZ:
        finding = f"The line runs at about {line_hz:.0f} Hz, not {layout.nominal_hz:g}."
        yield Check("frequency", "fault", finding, "Correct frequency_hz.")
        return
    seen = measure_levels(record)
    yield Check("frequency", "ok", f"{seen.frequency_hz:.2f} Hz.")
    if layout.rows("voltage", "efield"):
        yield _check_voltage(layout, seen, voltage_kv)
    yield _check_noise(layout, seen)
    yield check_phase_order(layout, seen)
    yield check_current_sensors(layout, seen, commissioned_lag_deg)


def _check_voltage(layout: Layout, seen: ChannelLevels, voltage_kv: float | None) -> Check:
    rows, names = layout.rows("voltage", "efield"), [c.name for c in layout.channels]
    if dead := [names[row] for row in rows if not seen.live[row]]:
        finding = f"There is no clear wave on {', '.join(dead)}."
        return Check("voltage", "fault", finding, "Check the lead, its fuse and its `input`.")
    if layout.rows("efield"):
        if voltage_kv is None:
            return Check("voltage", "fault", "E-field cannot be tuned.", "Set voltage_kv.")
        return Check("voltage", "ok", f"E-field is live, and will be tuned to {voltage_kv:g} kV.")

    read_kv = np.abs(seen.phasors[rows]) * math.sqrt(3 / 2) / 1e3
    listed = ", ".join(f"{names[row]} {kv:.3g}" for row, kv in zip(rows, read_kv, strict=True))
    finding = f"As kV line to line: {listed}."
    if np.abs(read_kv / (voltage_kv or np.median(read_kv)) - 1).max() > _MAX_VOLTAGE_ERROR:
        return Check("voltage", "fault", finding, "Correct their units_per_count, or voltage_kv.")
    return Check("voltage", "ok", finding)


def _check_noise(layout: Layout, seen: ChannelLevels) -> Check:
    live = np.flatnonzero(seen.live)
    if not live.size:
        return Check("noise", "unsure", "No channel has a clear wave to compare its noise with.")
    rms = np.abs(seen.phasors[live]) / math.sqrt(2)
    snr_db = 20 * np.log10(rms / np.maximum(seen.noise_rms[live], 1e-6 * rms))
    is_current = np.isin(live, layout.rows("current"))
    margin_db = snr_db - np.where(is_current, _MIN_CURRENT_SNR_DB, _MIN_VOLTAGE_SNR_DB)
    worst = int(margin_db.argmin())
    finding = f"{layout.channels[live[worst]].name} is {snr_db[worst]:.0f} dB above its noise."
    if margin_db[worst] >= 0:
        return Check("noise", "ok", f"At worst, {finding}")
    remedy = "Small events will be missed. Check its screen and earth, or use more of the range."
    return Check("noise", "fault", finding, remedy)
