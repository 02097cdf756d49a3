"""From a network's logits to a probability, and from that to a threshold."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from edge_agent.model.manifest import AlarmRule, Manifest
from training.detector import Detector
from training.evaluation.evaluate import model_evidence
from training.evaluation.threshold import choose_threshold, with_threshold
from training.fitting import Batch, predict_logits
from training.tracks import CLEAN, Track

log = logging.getLogger(__name__)

# No history without labels tells how common ice is, so the probability assumes this share.
ICE_PRIOR = 0.1
THRESHOLDS = np.round(expit(np.arange(0, 7.01, 0.1)), 4)
# Where the validation data is too short to show the budget, as long histories tend to choose.
CAUTIOUS_THRESHOLD = 0.8


def calibrate(detector: Detector, batches: Sequence[Batch]) -> float:
    """Platt scaling, in place. Returns the calibration error on the half that it did not see."""
    logits = predict_logits(detector, batches).astype(np.float64)
    labels = np.concatenate([batch.labels for batch in batches])
    weights = np.where(labels, ICE_PRIOR / labels.mean(), (1 - ICE_PRIOR) / (1 - labels.mean()))
    seen, unseen = slice(len(labels) // 2), slice(len(labels) // 2, None)
    platt = LogisticRegression(C=1.0).fit(logits[seen, None], labels[seen], weights[seen])
    detector.logit_scale.fill_(platt.coef_.item())
    detector.logit_offset.fill_(platt.intercept_.item())
    probabilities = platt.predict_proba(logits[unseen, None])[:, 1]
    return calibration_error(probabilities, labels[unseen], weights[unseen])


def calibration_error(probabilities: NDArray, labels: NDArray, weights: NDArray) -> float:
    """The mean gap between probability and share of ice, over ten bins."""
    bins = np.minimum(probabilities * 10, 9).astype(int)
    gaps = np.bincount(bins, weights * (probabilities - labels))
    return float(np.abs(gaps).sum() / weights.sum())


def choose_rule(
    detector: Detector, manifest: Manifest, cold_clean: Sequence[Track], budget_per_1000h: float
) -> AlarmRule:
    hours = sum((track.labels == CLEAN).sum() for track in cold_clean) * manifest.period_s / 3600
    candidates = THRESHOLDS
    needed_hours = 3_000 / budget_per_1000h
    if hours < needed_hours:
        candidates = THRESHOLDS[THRESHOLDS >= CAUTIOUS_THRESHOLD]
        log.warning(
            "%s hours of validation cannot confirm %g false alarms per 1,000 h (that takes %s), "
            "so the threshold is set with caution",
            f"{hours:,.0f}",
            budget_per_1000h,
            f"{needed_hours:,.0f}",
        )
    evidence = [model_evidence(detector.score, manifest, track) for track in cold_clean]
    threshold = choose_threshold(manifest.alarm, cold_clean, evidence, candidates, budget_per_1000h)
    return with_threshold(manifest.alarm, threshold)
