"""pqopen-lib on the same workload: power, RMS, sags, swells and 50 harmonics."""

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.eventdetector import EventController, EventDetectorLevelHigh, EventDetectorLevelLow
from pqopen.powersystem import PowerSystem

from bench.benchmarks.speed.signal import SUPPLY
from bench.benchmarks.speed.workload import Timing, Workload, frame_decoder, time_each
from waveform.signals import Block


def time_whole(workload: Workload) -> Timing:
    """It is handed volts and amps; decoding the frames is not counted against it."""
    buffers, stamps_us = [AcqBuffer() for _ in range(6)], AcqBuffer(dtype=np.int64)
    system = PowerSystem(buffers[0], SUPPLY.rate_hz, nominal_frequency=SUPPLY.nominal_hz, nper=12)
    for phase in range(3):
        system.add_phase(buffers[phase], buffers[phase + 3])
    system.enable_harmonic_calculation(50)
    events = EventController(stamps_us, SUPPLY.rate_hz)

    def watch_voltages() -> None:
        nominal_v = SUPPLY.voltage_kv * 1e3 / np.sqrt(3)
        for phase in "123":
            rms = system.output_channels[f"U{phase}_1p_hp_rms"]
            for detector, limit_pu in (EventDetectorLevelLow, 0.9), (EventDetectorLevelHigh, 1.1):
                events.add_event_detector(detector(limit_pu * nominal_v, 0.02 * nominal_v, rms))

    def feed(block: Block) -> int:
        is_first = not stamps_us.sample_count
        for buffer, row in zip(buffers, block.samples, strict=True):
            buffer.put_data(row)
        stamps_us.put_data(np.arange(block.first_index, block.end_index) * 1e6 // SUPPLY.rate_hz)
        system.process()
        if is_first:  # its output channels exist only now
            watch_voltages()
        return len(events.process())

    decode = frame_decoder()
    return time_each((block for chunk in workload.chunks() for block in decode(chunk)), feed)
