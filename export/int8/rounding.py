"""Weights to integers, so that a layer's output changes as little as possible."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

STORED_LIMIT = 127
# Without VNNI, x86 adds two uint8-by-int8 products in a saturating 16-bit lane.
# 2 * 255 * 64 = 32,640 fits in it whatever the input, and 2 * 255 * 65 does not.
UNSATURABLE_LIMIT = 64
# Keeps the rounding good for inputs unlike the calibration windows.
DAMPING = 0.01
_BLOCK = 64


def row_scales(matrix: NDArray, limit: int) -> NDArray[np.float64]:
    peaks = np.abs(matrix).max(axis=-1, keepdims=True).astype(np.float64)
    return np.maximum(peaks / limit, 1e-12)


def round_weights(
    matrix: NDArray, scales: NDArray, limit: int, moments: NDArray[np.float64] | None
) -> NDArray[np.int8]:
    """Round an outputs-by-inputs matrix one input at a time (GPTQ, Frantar et al. 2022).

    Each rounding error is made up for by the weights still to come, as far as their inputs move
    with this one. Neighbouring steps and related signals do, so most of the error cancels.
    """
    columns = np.ascontiguousarray((matrix / scales).T, dtype=np.float64)
    if moments is not None and np.trace(moments) > 0:
        _round_with_feedback(columns, _error_spread(moments), limit)
    return np.clip(np.rint(columns.T), -limit, limit).astype(np.int8)


def _error_spread(moments: NDArray[np.float64]) -> NDArray[np.float64]:
    """The upper Cholesky factor of the inverse moments, scaled to a unit diagonal."""
    identity = np.eye(len(moments))
    damped = moments + DAMPING * np.diag(moments).mean() * identity
    upper = cholesky(damped[::-1, ::-1], lower=True)[::-1, ::-1]
    factor = solve_triangular(upper, identity)
    return factor / np.diag(factor)[:, None]


def _round_with_feedback(columns: NDArray, spread: NDArray, limit: int) -> None:
    for start in range(0, len(columns), _BLOCK):
        stop = min(start + _BLOCK, len(columns))
        errors = np.empty_like(columns[start:stop])
        for at in range(start, stop):
            wanted = columns[at] - spread[start:at, at] @ errors[: at - start]
            columns[at] = np.clip(np.rint(wanted), -limit, limit)
            errors[at - start] = wanted - columns[at]
        columns[stop:] -= spread[start:stop, stop:].T @ errors
