"""From samples at any rate to one row a period."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edge_agent.signals import Signal


def average_to_steps(
    times_s: NDArray[np.float64],
    values: NDArray[np.floating],
    signals: Sequence[Signal],
    period_s: float,
) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """One turbine's sorted history as step numbers (time over period) and their mean values."""
    steps, starts = np.unique(np.floor(times_s / period_s).astype(np.int64), return_index=True)
    means = np.full((len(steps), len(signals)), np.nan, dtype=np.float32)
    for column, signal in enumerate(signals):
        known = signal.allowed(values[:, column])
        readings = np.where(known, values[:, column], 0.0)
        counts = np.add.reduceat(known.astype(np.int64), starts)
        if signal.is_angle:
            total = np.add.reduceat(known * np.exp(1j * np.radians(readings)), starts)
            mean = np.degrees(np.angle(total)) % 360
        else:
            mean = np.add.reduceat(readings, starts) / np.maximum(counts, 1)
        means[:, column] = np.where(counts > 0, mean, np.nan)
    return steps, means
