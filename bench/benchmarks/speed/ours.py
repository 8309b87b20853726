"""The gateway's pipeline on a workload: as a whole, and stage by stage."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from bench.benchmarks.speed.signal import SUPPLY
from bench.benchmarks.speed.workload import Timing, Workload, frame_decoder, time_each
from bench.harness.gateway_process import memory_mb
from gateway.pipeline import Pipeline
from gateway.settings import PipelineSettings
from models.classifier import EventClassifier


def time_whole(workload: Workload) -> Timing:
    pipeline, decode = _default_pipeline(), frame_decoder()
    return time_each(
        workload.chunks(), lambda chunk: sum(len(pipeline.feed(b)) for b in decode(chunk))
    )


def time_stages(workload: Workload) -> dict[str, Timing]:
    """A stage's memory is how far it raised the peak. The meters slow the whole down a little."""
    pipeline, meters = _default_pipeline(), _Meters(len(workload.block_bytes))
    loaded = Timing([], memory_mb(peak=True))
    decode = meters.wrap("frames and clock", frame_decoder())
    for name, stage, method in (
        ("calibration", pipeline.calibrator, "feed"),
        ("ring and detection", pipeline.detector, "feed"),
        ("classification and report", pipeline, "describe"),
        *((name, stage, "run") for name, stage in pipeline.quality.stages.items()),
    ):
        setattr(stage, method, meters.wrap(name, getattr(stage, method)))
    for meters.block, chunk in enumerate(workload.chunks()):
        for block in decode(chunk):
            pipeline.feed(block)
    return {"Python, numpy and the model": loaded} | meters.timings()


def _default_pipeline() -> Pipeline:
    settings = PipelineSettings(voltage_kv=SUPPLY.voltage_kv)
    return Pipeline(SUPPLY.layout, settings, classifier=EventClassifier.load())


class _Meters:
    def __init__(self, block_count: int) -> None:
        self.block = 0
        self._block_count = block_count
        self._times_s: dict[str, Any] = {}
        self._raised_mb: dict[str, float] = {}

    def wrap(self, name: str, work: Callable[..., Any]) -> Callable[..., Any]:
        times_s = self._times_s[name] = np.zeros(self._block_count)
        self._raised_mb[name] = 0.0

        def metered(*arguments: Any, **keywords: Any) -> Any:
            before_mb, began_s = memory_mb(peak=True), time.thread_time()
            result = work(*arguments, **keywords)
            times_s[self.block] += time.thread_time() - began_s
            self._raised_mb[name] += memory_mb(peak=True) - before_mb
            return result

        return metered

    def timings(self) -> dict[str, Timing]:
        return {
            name: Timing(times_s.tolist(), self._raised_mb[name])
            for name, times_s in self._times_s.items()
        }
