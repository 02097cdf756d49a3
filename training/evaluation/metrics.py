"""Scores of a detector window by window. Ice is the positive class."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class WindowMetrics:
    """A score that the labels cannot define, such as recall without any ice, is None.

    A detector that gives one answer throughout gets the usual 0 for precision and MCC, so that it
    cannot drop out of an average.
    """

    accuracy: float | None
    precision: float | None
    recall: float | None
    f1: float | None
    auc: float | None
    mcc: float | None
    windows: int
    iced_windows: int


def window_metrics(
    labels: ArrayLike, probabilities: ArrayLike, threshold: float = 0.5
) -> WindowMetrics:
    """Labels are 1 (iced) or 0 (clean); windows with any other label are left out."""
    label_values = np.asarray(labels)
    known = (label_values == 0) | (label_values == 1)
    iced = label_values[known] == 1
    # A window without a probability raises no alarm.
    scores = np.nan_to_num(np.asarray(probabilities)[known], nan=-np.inf)
    called = scores >= threshold
    # Python integers, because the product under MCC's root overflows 64 bits.
    hits, false_alarms = int(np.sum(called & iced)), int(np.sum(called & ~iced))
    misses, rejections = int(np.sum(~called & iced)), int(np.sum(~called & ~iced))
    positives, negatives = hits + misses, false_alarms + rejections
    spread = math.sqrt(positives * negatives * (hits + false_alarms) * (misses + rejections))
    agreement = hits * rejections - false_alarms * misses
    return WindowMetrics(
        accuracy=(hits + rejections) / len(iced) if len(iced) else None,
        precision=hits / max(hits + false_alarms, 1) if positives else None,
        recall=hits / positives if positives else None,
        f1=2 * hits / (2 * hits + false_alarms + misses) if positives else None,
        auc=_area_under_roc(iced, scores) if positives and negatives else None,
        mcc=agreement / max(spread, 1) if positives and negatives else None,
        windows=len(iced),
        iced_windows=positives,
    )


def _area_under_roc(iced: NDArray[np.bool_], scores: NDArray[np.floating]) -> float:
    """The chance that an iced window outscores a clean one, with ties counted as half."""
    clean = np.sort(scores[~iced])
    below = np.searchsorted(clean, scores[iced], side="left")
    not_above = np.searchsorted(clean, scores[iced], side="right")
    return float(np.mean(below + not_above) / (2 * len(clean)))
