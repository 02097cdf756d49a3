"""From logits on validation windows to a probability and the alarm's thresholds."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit

from edge_agent.model.manifest import AlarmRule
from training.evaluation.threshold import with_threshold
from training.tracks import CLEAN

# A positive scale keeps the order; a steep one would magnify int8's rounding of the logit.
SCALE_LIMITS = (0.1, 3.0)
# A few events cannot show certainty, however many windows they give.
LABEL_DOUBT = 0.005
THRESHOLD_LIMITS = (0.001, 0.999)


def platt_scaling(logits: NDArray, labels: NDArray, weights: NDArray) -> tuple[float, float]:
    """The scale and offset whose sigmoid has the least weighted cross-entropy."""
    iced_share = np.average(labels, weights=weights)
    targets = (1 - LABEL_DOUBT) * labels + LABEL_DOUBT * iced_share

    def loss(line: NDArray) -> float:
        scaled = line[0] * logits + line[1]
        return float(np.average(np.logaddexp(0, scaled) - targets * scaled, weights=weights))

    scale, offset = minimize(loss, [1.0, 0.0], bounds=[SCALE_LIMITS, (None, None)]).x
    return float(scale), float(offset)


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
