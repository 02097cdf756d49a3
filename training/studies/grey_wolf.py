"""The grey wolf optimiser (Mirjalili et al. 2014) as an Optuna sampler, for maximising.

Departure: there are no generations to wait for. Trial n moves wolf n modulo the pack's size
towards the three best trials so far. All state is the study's, so any number of workers can join.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial, TrialState

_LEADERS = 3


class GreyWolfSampler(RandomSampler):
    """A wolf with no finished trial starts at random. The pack closes in over `trials`."""

    def __init__(
        self, space: Mapping[str, BaseDistribution], *, pack_size: int, trials: int, seed: int
    ) -> None:
        super().__init__(seed)
        self._space, self._pack_size, self._trials = space, pack_size, trials
        self._draws = np.random.default_rng(seed)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return {name: values for name, values in self._space.items() if not values.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        finished = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        own = [t for t in finished if (t.number - trial.number) % self._pack_size == 0]
        if not own or not search_space:
            return {}
        best = sorted(finished, key=lambda t: -t.values[0])[:_LEADERS]
        wolf, *leaders = (
            [_to_unit(values, t.params[name]) for name, values in search_space.items()]
            for t in (own[-1], *best)
        )
        moved = self._hunt(np.array(wolf), np.array(leaders), trial.number / self._trials)
        return {
            name: _from_unit(values, place)
            for (name, values), place in zip(search_space.items(), moved.tolist(), strict=True)
        }

    def _hunt(self, wolf: np.ndarray, leaders: np.ndarray, progress: float) -> np.ndarray:
        """The mean of X_l - A |C X_l - X| over the leaders, with A shrinking from 2 to 0."""
        reach = 2 * max(1 - progress, 0)
        a = self._draws.uniform(-reach, reach, leaders.shape)
        c = self._draws.uniform(0, 2, leaders.shape)
        return np.clip((leaders - a * np.abs(c * leaders - wolf)).mean(axis=0), -1, 1)


# Positions run from -1 to 1. C scales them, so from 0 to 1 the pack would favour the low end.
def _to_unit(values: BaseDistribution, value: Any) -> float:
    low, high, log = _extent(values)
    number = values.to_internal_repr(value)
    return 2 * ((math.log(number) if log else number) - low) / (high - low) - 1


def _from_unit(values: BaseDistribution, place: float) -> Any:
    low, high, log = _extent(values)
    number = low + (place + 1) / 2 * (high - low)
    number = math.exp(number) if log else number
    if isinstance(values, FloatDistribution):
        return min(max(number, values.low), values.high)
    return values.to_external_repr(round(number))


def _extent(values: BaseDistribution) -> tuple[float, float, bool]:
    """Choices lie on a line in the order given."""
    if isinstance(values, CategoricalDistribution):
        return 0, len(values.choices) - 1, False
    assert isinstance(values, FloatDistribution | IntDistribution)
    if values.log:
        return math.log(values.low), math.log(values.high), True
    return values.low, values.high, False
