"""One weighing of an event's evidence, over every place and every state of the feeder.

The fit of all sensors tells places apart between them. The event's own law does so where no sensor
stands beyond. Each multiplies the odds of a place, and so counts only as far as it is sharp.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from locator.feeder.model import Sensor
from locator.location.answer import FeederState
from locator.location.circuits import FeederCircuits
from locator.location.event_path import without_event_current
from locator.location.fault_law.laws import Law, LawTest, law_test
from locator.location.fault_law.likelihood import law_likelihood
from locator.location.fit.bad_data import ModelOf, solve, validated_solution
from locator.location.fit.doubt import doubt_of, with_doubt
from locator.location.fit.likelihood import fit_likelihood
from locator.location.fit.line_error import line_error_of
from locator.location.fit.solution import Solution
from locator.location.observation import Observation, neutral_is_displaced
from locator.location.states import Switching, search_states
from waveform.arrays import Floats
from waveform.transients.excerpt import Excerpt

_COST_PER_LOG_ODDS = 6.0  # 2 if the error model were exact; it is trusted a third as far
_SILENCE_EXPLAINED = 6.0  # in the logarithm of the odds; the other cause is a clock far off
_NEGLIGIBLE = 6.0  # a state so far behind the best, in the logarithm of its odds, is left out
_SHARP = 0.015  # of the distance: a fit with less spread has nothing to learn from the law
_SURE = 0.9  # of a state, for the answer to name it


class Weighed(NamedTuple):
    probabilities: Floats  # of each point of the grid
    law_sensor: Sensor | None  # from whose samples the law was tried


class Posterior:
    """The sensors are first fitted, in each likely state, and `weigh` then weighs the places.

    `silent` are the sensors that showed nothing of an event which should have reached them.
    """

    def __init__(
        self, circuits: FeederCircuits, observations: list[Observation], silent: list[Sensor]
    ) -> None:
        self._circuits, self._unearthed = circuits, neutral_is_displaced(observations)
        self._given, self._silent = observations, silent
        self._solutions: dict[Switching, Solution | None] = {}
        self._odds = {Switching(): 0.0}
        self._is_fitted = True
        first = self._search()
        checked = validated_solution(self._model_of(self.switching), first)
        if checked is None:
            self._is_fitted, self._odds = False, {Switching(): 0.0}
        elif checked is not first:
            # A miswired sensor fits no state, so the search starts again without its fault.
            kept = [seen.sensor for seen in checked.given]
            unseen = [seen.sensor for seen in observations if not seen.report.triggered]
            self._silent = [*silent, *(sensor for sensor in unseen if sensor not in kept)]
            self._given, self._solutions = checked.given, {self._as_fitted(self.switching): checked}
            self._search()

    @property
    def switching(self) -> Switching:
        """The likeliest state."""
        return max(self._odds, key=self._odds.__getitem__)

    @property
    def solution(self) -> Solution | None:
        """The fit in that state; None unless two sensors agree."""
        return self._solution(self.switching)

    @property
    def observations(self) -> list[Observation]:
        """Those that count, with their corrections."""
        return self.solution.observations if self.solution else self._given

    @property
    def fed_elsewhere(self) -> list[Sensor]:
        """The silent sensors that the likeliest state cuts off from this feeder."""
        return self._cut_off(self.switching)

    @property
    def feeder_state(self) -> FeederState:
        """Those differences of the likeliest state from the file that are all but sure."""
        states, shares = zip(*self._shares().items(), strict=True)

        def is_sure(holds: Callable[[Switching], bool]) -> bool:
            return bool(np.dot(shares, [holds(state) for state in states]) > _SURE)

        best, network = self.switching, self._circuits.network
        banks = frozenset(n for n in best.banks_off if is_sure(partial(_lacks_bank, n)))
        if is_sure(lambda state: state.switches == best.switches):
            return network(best._replace(banks_off=banks)).described()
        ties = network(best).described().ties_closed
        sure_ties = is_sure(lambda state: network(state).described().ties_closed == ties)
        known = network(Switching(banks_off=banks)).described()
        return FeederState(banks_off=known.banks_off, ties_closed=ties if sure_ties else ())

    def weigh(self, prior: Floats, law: Law | None, excerpts: Mapping[str, Excerpt]) -> Weighed:
        by_fit = cache(partial(self._by_fit, prior))
        test = law and self._law_test(by_fit(self.switching), law, excerpts)
        if not (law and test):
            return Weighed(self._over_states(by_fit), None)

        @cache
        def by_both(state: Switching) -> Floats:
            return by_fit(state) * self._by_law(law, test, state)

        def evidence(state: Switching) -> float:
            return self._fit_evidence(state) + float(np.log(by_both(state).sum()))

        likely = list(self._shares())
        self._odds = search_states(likely, self._bank_moves, evidence)
        return Weighed(self._over_states(by_both), test.sensor)

    def _search(self) -> Solution | None:
        if self._solution(Switching()):
            self._odds = search_states([Switching()], self._moves, self._fit_evidence)
        return self.solution

    def _bank_moves(self, state: Switching) -> Iterator[Switching]:
        return self._circuits.network(state).bank_moves()

    def _moves(self, state: Switching) -> Iterator[Switching]:
        """Only to states that feed every sensor which saw the event.

        Nor to a ring through a last sensor that none of the event's current passed. The fit expects
        nothing of a last sensor's current, so the ring would win by explaining that of its load.
        """
        network, heard = self._circuits.network, [seen.sensor for seen in self._given]
        idle = network(state).last_of(heard) & set(without_event_current(self._given))
        for move in chain(network(state).bank_moves(), network(state).switch_moves()):
            if not all(map(network(move).feeds, heard)):
                continue
            if not move.ring or idle <= network(move).last_of(heard):
                yield move

    def _cut_off(self, state: Switching) -> list[Sensor]:
        return [s for s in self._silent if not self._circuits.network(state).feeds(s)]

    def _model_of(self, state: Switching) -> ModelOf:
        return partial(self._circuits.model, self._as_fitted(state), self._unearthed)

    def _as_fitted(self, state: Switching) -> Switching:
        """The fit cannot tell whether a bank outside the sensors is in, so one serves for both."""
        if not state.banks_off:
            return state
        sensors = tuple(seen.sensor for seen in self._given)
        between = self._circuits.network(state.switches).banks_between(sensors)
        return state._replace(banks_off=state.banks_off & between)

    def _solution(self, state: Switching) -> Solution | None:
        if not self._is_fitted:
            return None
        state = self._as_fitted(state)
        if state not in self._solutions:
            self._solutions[state] = solve(self._model_of(state), self._given)
        return self._solutions[state]

    def _fit_evidence(self, state: Switching) -> float:
        solution = self._solution(state)
        # Readings that are all zero have no size to compare with.
        cost = np.nan_to_num(solution.cost_over_ignorance, posinf=0, neginf=0) if solution else 0
        return _SILENCE_EXPLAINED * len(self._cut_off(state)) - float(cost) / _COST_PER_LOG_ODDS

    def _shares(self) -> dict[Switching, float]:
        behind = {state: self._odds[self.switching] - odds for state, odds in self._odds.items()}
        kept = {state: np.exp(-gap) for state, gap in behind.items() if gap < _NEGLIGIBLE}
        return {state: float(odds / sum(kept.values())) for state, odds in kept.items()}

    def _over_states(self, odds_in: Callable[[Switching], Floats]) -> Floats:
        parts = [share * odds_in(s) / odds_in(s).sum() for s, share in self._shares().items()]
        total: Floats = np.sum(parts, axis=0)
        return total

    def _by_fit(self, prior: Floats, state: Switching) -> Floats:
        circuits, solution = self._circuits, self._solution(state)
        if solution and solution.entrance is None:
            odds: Floats = prior * fit_likelihood(solution, circuits.reduction)
            return with_doubt(odds, prior, doubt_of(solution), circuits.grid)
        if solution and solution.entrance == solution.model.zone.root:
            return prior / float(prior.sum())
        last = solution.model.zone.ends[str(solution.entrance)] if solution else None
        is_past = circuits.network(state).beyond(last or self._given[0].sensor, circuits.reduction)
        odds = prior * is_past
        return odds / float(odds.sum())

    def _law_test(
        self, by_fit: Floats, law: Law, excerpts: Mapping[str, Excerpt]
    ) -> LawTest | None:
        """The nearest sensor that the event's current passed, unless the fit is enough."""
        circuits, grid = self._circuits, self._circuits.grid
        network, best = circuits.network(self.switching), int(by_fit.argmax())
        is_sharp = by_fit @ grid.apart_m(best) < _SHARP * grid.distance_m[best]
        # A line that an open switch has made a dead end looks to the fit like its junction.
        if is_sharp and not (grid.is_junction(grid.nearest[best]) and excerpts):
            return None
        if self.solution and self.solution.outflows:  # the law needs all of the event's current
            return None
        needed = {phase + first for phase in law.phases for first in (0, 3)}
        for seen in reversed(self.observations):
            if not (seen.sensor.line and needed <= set(seen.slots)):
                continue
            is_past = by_fit @ network.beyond(seen.sensor, circuits.reduction) > 0.5
            if is_past and network.is_radial_past(seen.sensor):
                excerpt = excerpts.get(seen.sensor.id)
                return law_test(law, seen, excerpt, circuits.feeder.frequency_hz)
        return None

    def _by_law(self, law: Law, test: LawTest, state: Switching) -> Floats:
        circuits, reduction = self._circuits, self._circuits.reduction
        ladder = circuits.ladder(state, self._unearthed, test.sensor, test.grid_at)
        measured = line_error_of(self._solution(state), reduction, to_earth=len(law.phases) == 1)
        return law_likelihood(law, test, ladder, reduction, circuits.network(state), measured)


def _lacks_bank(number: int, state: Switching) -> bool:
    return number in state.banks_off
