"""A fitted run's scores on the test part, which nothing before has looked at."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from edge_agent.timestamps import format_time
from training.detector import Detector
from training.evaluation.evaluate import measure_quality
from training.evaluation.metrics import WindowMetrics, window_metrics
from training.label_free.config import DEFAULT_NETWORK
from training.labelled.batches import BatchMaker
from training.labelled.dataset import Dataset
from training.labelled.forecast_baselines import TemperatureBaseline, has_temperature, persistence
from training.labelled.windows import WindowSet, evenly
from training.run import Run

log = logging.getLogger(__name__)

MOST_SCORED_WINDOWS = 4_000
WEAK_MCC = 0.2
# Event scores need every step, which for the papers' networks can take longer than training.
MOST_STEPS_THROUGH_NETWORK = 1_000_000


def calibrated(detector: Detector, logits: NDArray) -> NDArray[np.float64]:
    return expit(logits * float(detector.logit_scale) + float(detector.logit_offset))


def score_model(run: Run, windows: WindowSet) -> WindowMetrics:
    numbers = _scored(windows)
    logits = BatchMaker(windows, run.manifest).logits(run.detector, numbers)
    threshold = run.manifest.alarm.raise_probability
    return window_metrics(windows.labels[numbers], calibrated(run.detector, logits), threshold)


def score_baselines(train: WindowSet, test: WindowSet) -> dict[str, WindowMetrics]:
    """A forecast's baselines, on the windows that `score_model` takes."""
    numbers = _scored(test)
    labels = test.labels[numbers]
    scores = {"persistence": window_metrics(labels, persistence(test, numbers))}
    if has_temperature(train):
        baseline = TemperatureBaseline(train)
        probabilities = baseline.probabilities(test, numbers)
        scores["temperature"] = window_metrics(labels, probabilities, baseline.threshold)
    return scores


def _scored(windows: WindowSet) -> NDArray[np.intp]:
    return evenly(np.arange(len(windows)), MOST_SCORED_WINDOWS)


def measure_on_test(run: Run, dataset: Dataset, ice: str) -> dict[str, Any]:
    """A manifest's `quality`: `windows` always, and event scores where they are cheap."""
    manifest, tracks = run.manifest, run.held_out
    train, _, test = dataset.parts
    scores = {"model": score_model(run, test)}
    if manifest.task == "forecast":
        scores |= score_baselines(train, test)
    _warn_if_weak(scores)
    quality = {
        "ice": ice,
        "from": format_time(min(track.start_s for track in tracks)),
        "to": format_time(max(track.times_s[-1] for track in tracks)),
        "windows": {name: asdict(metrics) for name, metrics in scores.items()},
    }
    if manifest.task == "forecast":
        return quality
    cost = sum(map(len, tracks)) * manifest.window_steps
    if cost > MOST_STEPS_THROUGH_NETWORK and manifest.network != DEFAULT_NETWORK:
        log.info("Event scores are left to `rimewatch evaluate`: they need every step scored")
        return quality
    return quality | measure_quality(
        run.detector.score, manifest, tracks, ice=ice, warm_reference=dataset.pieces[0]
    )


def _warn_if_weak(scores: dict[str, WindowMetrics]) -> None:
    mcc = scores["model"].mcc
    if mcc is None:
        log.warning("The test part lacks iced or clean windows, so it cannot vouch for the model")
    elif mcc < WEAK_MCC:
        log.warning(
            "The model scores poorly on the test part (MCC %.2f); it needs more labelled events "
            "or more epochs before it is of use",
            mcc,
        )
    elif better := [name for name, own in scores.items() if (own.mcc or 0) > mcc]:
        log.warning("On the test part, %s forecasts better than the model", " and ".join(better))
