"""The random processes and filters that weather and turbine are made of. Times are in steps."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Series = NDArray[np.float64]


def lagged(values: Series, time_constant: float) -> Series:
    """A first-order lag that starts settled on the first value."""
    keep = np.exp(-1 / time_constant)
    return lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def wander(rng: np.random.Generator, steps: int, time_constant: float) -> Series:
    """An Ornstein-Uhlenbeck process with mean 0 and standard deviation 1."""
    keep = np.exp(-1 / time_constant)
    noise = rng.standard_normal(steps)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise, zi=[keep * rng.normal()])[0]


def spells(
    rng: np.random.Generator,
    steps: int,
    every: float,
    lasting: tuple[float, float],
    levels: tuple[float, float] = (1, 1),
) -> Series:
    """Zero, except for spells that start at random and each hold a level of their own."""
    values = np.zeros(steps)
    # Spells may begin before the first step, so that the start is no calmer than the rest.
    for start in rng.uniform(-lasting[1], steps, rng.poisson((steps + lasting[1]) / every)):
        stop = start + rng.uniform(*lasting)
        values[max(int(start), 0) : max(int(stop), 0)] = rng.uniform(*levels)
    return values


def latched(switch_on: NDArray[np.bool_], switch_off: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A switch with hysteresis: it stays as it was last told, and starts off."""
    last_told = np.maximum.accumulate(
        np.where(switch_on | switch_off, np.arange(len(switch_on)), 0)
    )
    return switch_on[last_told]
