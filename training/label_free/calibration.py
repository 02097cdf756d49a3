"""From a network's logits to a probability, and from that to a threshold."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from edge_agent.model.manifest import AlarmRule, Manifest
from edge_agent.signals import WIND
from training.calibration import platt_scaling
from training.detector import Detector
from training.evaluation.evaluate import model_evidence
from training.evaluation.threshold import choose_threshold, with_threshold
from training.evaluation.trial import move_below_freezing
from training.fitting import Batch, predict_logits
from training.label_free.lookalikes import slow_noise
from training.tracks import CLEAN, Track

log = logging.getLogger(__name__)

# No history without labels tells how common ice is, so the probability assumes this share.
ICE_PRIOR = 0.1
THRESHOLDS = np.round(expit(np.arange(0, 7.01, 0.1)), 4)
# Where the validation data is too short to show the budget, as long histories tend to choose.
CAUTIOUS_THRESHOLD = 0.8
# The budget must also hold next winter, when the anemometer has aged.
STRAY_SHARE, STRAY_S, STRAY_COPIES = 0.01, 3600, 2


def calibrate(detector: Detector, batches: Sequence[Batch]) -> float:
    """Platt scaling, in place. Returns the calibration error on the half that it did not see."""
    logits = predict_logits(detector, batches).astype(np.float64)
    labels = np.concatenate([batch.labels for batch in batches])
    weights = np.where(labels, ICE_PRIOR / labels.mean(), (1 - ICE_PRIOR) / (1 - labels.mean()))
    seen, unseen = slice(len(labels) // 2), slice(len(labels) // 2, None)
    scale, offset = platt_scaling(logits[seen], labels[seen], weights[seen])
    detector.logit_scale.fill_(scale)
    detector.logit_offset.fill_(offset)
    probabilities = expit(scale * logits[unseen] + offset)
    return calibration_error(probabilities, labels[unseen], weights[unseen])


def calibration_error(probabilities: NDArray, labels: NDArray, weights: NDArray) -> float:
    """The mean gap between probability and share of ice, over ten bins."""
    bins = np.minimum(probabilities * 10, 9).astype(int)
    gaps = np.bincount(bins, weights * (probabilities - labels))
    return float(np.abs(gaps).sum() / weights.sum())


def worsened(manifest: Manifest, validation: Sequence[Track], seed: int) -> list[Track]:
    """Copies of ice-free time, below freezing and with a wind reading that strays."""
    rng = np.random.default_rng(seed)
    copies = [move_below_freezing(track, manifest) for track in STRAY_COPIES * list(validation)]
    for track in copies:
        stray = slow_noise(rng.standard_normal(len(track)), STRAY_S / track.period_s)
        track.column(WIND)[:] *= 1 + STRAY_SHARE * stray
    return copies


def choose_rule(
    detector: Detector, manifest: Manifest, cold_clean: Sequence[Track], budget_per_1000h: float
) -> AlarmRule:
    """`cold_clean` is what `worsened` returns."""
    steps = sum((track.labels == CLEAN).sum() for track in cold_clean) / STRAY_COPIES
    hours = steps * manifest.period_s / 3600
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
