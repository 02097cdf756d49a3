"""The alarm's thresholds, from the probabilities of labelled windows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from edge_agent.model.manifest import AlarmRule
from training.evaluation.threshold import with_threshold
from training.tracks import CLEAN

THRESHOLD_LIMITS = (0.001, 0.999)


def best_threshold(probabilities: NDArray, labels: NDArray, weights: NDArray) -> float:
    """The threshold with the highest weighted MCC, midway between two windows' log-odds."""
    levels, level = np.unique(probabilities.clip(*THRESHOLD_LIMITS), return_inverse=True)
    if len(levels) == 1:
        return 0.5
    iced, clean = (np.bincount(level, weights * mask) for mask in (labels, 1 - labels))
    misses, rejections = iced.cumsum()[:-1], clean.cumsum()[:-1]
    hits, false_alarms = iced.sum() - misses, clean.sum() - rejections
    # The class totals under MCC's root are the same for every threshold.
    spread = np.sqrt((hits + false_alarms) * (misses + rejections))
    best = int(np.argmax((hits * rejections - false_alarms * misses) / spread))
    return float(expit(logit(levels[best : best + 2]).mean()))


def with_thresholds(
    rule: AlarmRule, threshold: float, probabilities: NDArray, labels: NDArray
) -> AlarmRule:
    """An alarm must be able to clear, even where clean windows score close to the threshold."""
    rule = with_threshold(rule, threshold)
    usual_clean = float(np.median(probabilities[labels == CLEAN]))
    reachable = min((usual_clean + threshold) / 2, threshold)
    return replace(rule, clear_probability=max(rule.clear_probability, reachable))
