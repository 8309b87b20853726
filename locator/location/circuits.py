"""What is worked out once for a feeder and kept: its places, and its circuit in each state."""

from collections.abc import Callable
from functools import lru_cache

from locator.feeder.model import Feeder, Sensor
from locator.feeder.tree import Tree
from locator.location.circuit import with_loads_in_delta
from locator.location.fault_law.ladder import Ladder
from locator.location.fit.measurement_model import MeasurementModel
from locator.location.grid import PlaceGrid
from locator.location.observation import Channels
from locator.location.reduction import Reduction
from locator.location.states import Network, Switching
from waveform.arrays import Complexes

_KEPT = 8  # of each: the states of three banks. One takes a megabyte or two on 33 buses


class FeederCircuits:
    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.grid = PlaceGrid(feeder, Tree(feeder))
        self.reduction = Reduction(feeder, self.grid)
        self.network = lru_cache(4 * _KEPT)(self._network)
        self.model = lru_cache(_KEPT)(self._model)
        self.ladder = lru_cache(_KEPT)(self._ladder)

    def _network(self, switching: Switching) -> Network:
        return Network(self.reduction.feeder, self.grid.tree.source, switching)

    def _model(self, switching: Switching, unearthed: bool, channels: Channels) -> MeasurementModel:
        return MeasurementModel(self.network(switching), channels, unearthed)

    def _ladder(
        self,
        switching: Switching,
        unearthed: bool,
        sensor: Sensor,
        grid_at: Callable[[float], Complexes],
    ) -> Ladder:
        network = self.network(switching)
        feeder = with_loads_in_delta(network.feeder) if unearthed else network.feeder
        return Ladder(feeder, network.tree, sensor, grid_at(feeder.frequency_hz))
