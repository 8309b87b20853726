"""The calibration stage: from what the sensors give to true volts and amps."""

from dataclasses import replace

import numpy as np

from calibration.channels import Calibration, ChannelCalibration
from calibration.delay import DelayCorrector
from calibration.efield import FieldTuner
from waveform.arrays import Floats
from waveform.errors import WavegateError
from waveform.signals import PHASES, Block, Layout


class Calibrator:
    """`layout` describes what comes out, where e-field has become voltage."""

    def __init__(
        self, layout: Layout, calibration: Calibration | None, voltage_kv: float | None
    ) -> None:
        calibration = calibration or Calibration()
        channels = _in_row_order(calibration, layout)
        self._offsets = np.array([[channel.offset] for channel in channels], np.float32)
        self._matrix = _decoupling(calibration, layout) * [c.gain * c.polarity for c in channels]
        self._matrix = self._matrix.astype(np.float32)
        self._scales = self._offsets.any() or not np.array_equal(
            self._matrix, np.eye(len(channels))
        )

        delays = [channel.delay_us * 1e-6 * layout.rate_hz for channel in channels]
        self._delays = DelayCorrector(delays) if any(delays) else None
        self.has_efield = bool(layout.rows("efield"))
        self._tuner = FieldTuner(layout, voltage_kv) if self.has_efield and voltage_kv else None
        as_voltage = (
            replace(channel, quantity="voltage") if channel.quantity == "efield" else channel
            for channel in layout.channels
        )
        self.layout = replace(layout, channels=tuple(as_voltage))

    @property
    def problems(self) -> list[str]:
        return [
            f"{name} shows no voltage beside a live phase; its e-field probe may have failed"
            for name in (self._tuner.failed_probes if self._tuner else ())
        ]

    def feed(self, block: Block) -> list[Block]:
        if self._scales:
            block = block.with_samples(self._matrix @ (block.samples - self._offsets))
        aligned = self._delays.feed(block) if self._delays else block
        if aligned is None:
            return []
        return self._tuner.feed(aligned) if self._tuner else [aligned]

    def finish(self) -> list[Block]:
        return self._tuner.finish() if self._tuner else []


def _in_row_order(calibration: Calibration, layout: Layout) -> list[ChannelCalibration]:
    names = [channel.name for channel in layout.channels]
    by_name = {channel.name: channel for channel in calibration.channels}
    if unknown := sorted(by_name.keys() - set(names)):
        raise WavegateError(
            f"the calibration names channel {unknown[0]!r}, but the channels are {', '.join(names)}"
        )
    return [by_name.get(name, ChannelCalibration(name)) for name in names]


def _decoupling(calibration: Calibration, layout: Layout) -> Floats:
    """The matrix that undoes the coupling between the e-field rows and leaves the others alone."""
    matrix = np.eye(len(layout.channels))
    rows = layout.rows("efield")
    if calibration.coupling is not None and rows:
        if len(rows) < len(PHASES):
            raise WavegateError("correcting the coupling needs an e-field sensor on every phase")
        matrix[np.ix_(rows, rows)] = np.linalg.inv(calibration.coupling)
    return matrix
