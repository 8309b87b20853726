"""Voltage from e-field: v = beta e, with beta such that the quiet wave reads nominal.

From M. Izadi's dissertation (2022), section 4.2, made to run on a stream.
"""

import math

import numpy as np

from waveform.arrays import Floats
from waveform.signals import Block, Layout

_STEP_CYCLES = 2  # longer steps measure the amplitude better, but delay the stream
_FOLLOW_S = 5.0  # the time constant: fast enough for weather, slow beside an event
_FREEZE_BEYOND = 0.03  # a phase this far from nominal is in an event
_ACCEPT_AFTER_S = 300.0  # a sag is over within a minute; what stays is the sensor's own change
_DEAD_PU = 0.5  # below this the line is dead or the probe broken, and nothing is accepted
_ENERGISED_PU = 3.0  # no swell is this high: the scale came from pick-up on a dead line
_FAILED_AFTER_S = 60.0  # longer than any sag, and than a single-pole trip's dead time
_MIN_FUNDAMENTAL_SHARE = 0.9  # of the power, so that noise or a dead line is not tuned to


class FieldTuner:
    """Tunes each phase by itself, which reads zero until it is live.

    It works in steps of two cycles, and holds back the rest.
    """

    def __init__(self, layout: Layout, voltage_kv: float) -> None:
        self._rows = layout.rows("efield")
        self._nominal_peak_v = voltage_kv * 1e3 * math.sqrt(2 / 3)
        self._step = round(_STEP_CYCLES * layout.samples_per_cycle)
        self._step_s = self._step / layout.rate_hz

        index = np.arange(self._step)
        taper = np.sin(np.pi * (index + 0.5) / self._step) ** 2
        angle = 2 * np.pi * index / layout.samples_per_cycle
        self._taper = taper / taper.sum()
        basis = np.stack([np.cos(angle), np.sin(angle), np.ones(self._step)])
        self._fit = np.linalg.solve(basis * taper @ basis.T, basis * taper).T

        self.beta_m = np.zeros(len(self._rows))
        self._names = np.array([layout.channels[row].name for row in self._rows])
        self._frozen_s = np.zeros(len(self._rows))
        self._silent_s = np.zeros(len(self._rows))  # while another phase was live
        self._is_settled = np.zeros(len(self._rows), bool)
        self._held: Block | None = None

    @property
    def failed_probes(self) -> list[str]:
        """The channels that have long shown no voltage beside a live phase."""
        return [str(name) for name in self._names[self._silent_s > _FAILED_AFTER_S]]

    def feed(self, block: Block) -> list[Block]:
        done = self.finish() if self._held and self._held.end_index != block.first_index else []
        joined = block.appended_to(self._held)
        count = joined.samples.shape[1] // self._step * self._step
        self._held = joined.between(joined.first_index + count, joined.end_index)
        if not count:
            return done

        samples = joined.samples[:, :count].copy()
        for first in range(0, count, self._step):
            field = samples[self._rows, first : first + self._step]
            self._tune(field)
            samples[self._rows, first : first + self._step] = field * self.beta_m[:, None]
        return [*done, joined.with_samples(samples)]

    def finish(self) -> list[Block]:
        """Pass on what was held back."""
        held, self._held = self._held, None
        if held is None or not held.samples.size:
            return []
        samples = held.samples.copy()
        samples[self._rows] *= self.beta_m[:, None]
        return [held.with_samples(samples)]

    def _tune(self, field: Floats) -> None:
        cosine, sine, offset = (field @ self._fit).T
        peak = np.hypot(cosine, sine)
        power = np.square(field - offset[:, None]) @ self._taper
        clean = peak**2 / 2 > _MIN_FUNDAMENTAL_SHARE * power + 1e-12 * offset**2
        wanted = self._nominal_peak_v / np.where(clean, peak, np.inf)

        level_pu = self.beta_m * peak / self._nominal_peak_v
        is_nominal = np.abs(level_pu - 1) <= _FREEZE_BEYOND
        is_live = clean & (level_pu > _DEAD_PU)

        self._silent_s = np.where(is_live, 0.0, self._silent_s + self._step_s * is_live.any())
        self._frozen_s = np.where(is_live & ~is_nominal, self._frozen_s + self._step_s, 0.0)
        follows = clean & (is_nominal | (self._frozen_s >= _ACCEPT_AFTER_S))
        self.beta_m += np.where(follows, wanted - self.beta_m, 0) * self._step_s / _FOLLOW_S

        # The step in which a line is energised reads low, so a higher one may still replace it.
        is_new = (self.beta_m == 0) | (level_pu > _ENERGISED_PU)
        is_new |= ~self._is_settled & clean & (level_pu > 1 + _FREEZE_BEYOND)
        self.beta_m = np.where(is_new, wanted, self.beta_m)
        self._is_settled = ~is_new
