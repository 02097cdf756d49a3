"""The default training without labels beside its alternatives, on development time.

    python -m benchmarks.alternatives LA_HAUTE_BORNE.csv.gz

Trained on 2014, and scored on the months before `benchmarks.accuracy` begins its test. So that
thresholds do not blur the comparison, each is set after the fact to one false alarm in 1,000 h.
"""

import argparse
import time
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from benchmarks.accuracy import SPLITS, between
from edge_agent.signals import CANONICAL
from edge_agent.site import Site
from training.evaluation.evaluate import model_evidence
from training.evaluation.threshold import BUDGET_SHARE, choose_threshold, scores_at
from training.evaluation.trial import cold_trial
from training.history.reading import read_history
from training.history.table import History
from training.label_free.config import DEFAULT_NETWORK, label_free_config
from training.label_free.periods import keep_ice_free
from training.label_free.train import train_label_free
from training.run import Run
from training.tracks import to_tracks

THRESHOLDS = expit(np.arange(-2, 7, 0.05))
DRAWS_OF_ICE = 4
ENSEMBLE_SEEDS = range(3)
ALTERNATIVES = {
    "Sensor changes not followed": (DEFAULT_NETWORK, {"follow_sensor_changes": False}),
    "No onset weight": (DEFAULT_NETWORK, {"onset_weight": 1}),
    "48-hour window": (DEFAULT_NETWORK, {"window_steps": 288}),
    "`cnn_bigru`": ("cnn_bigru", {}),
    "`cnn_bigru_tpa`": ("cnn_bigru_tpa", {}),
    "`gcnn`": ("gcnn", {}),
}


def timed_run(history: History, network: str, settings: dict, seed: int) -> tuple[Run, float]:
    began_s = time.process_time()
    run = train_label_free(history, label_free_config(network, settings), seed=seed)
    return run, time.process_time() - began_s


def print_row(name: str, members: Sequence[tuple[Run, float]], development: History) -> None:
    """Several members are an ensemble, which averages their probabilities."""
    runs, cpu_s = zip(*members, strict=True)
    manifest = runs[0].manifest

    def score(windows: np.ndarray, curves: np.ndarray) -> np.ndarray:
        return np.mean([run.detector.score(windows, curves) for run in runs], axis=0)

    tracks = to_tracks(development, manifest.signals, manifest.period_s)
    warm = [keep_ice_free(track, manifest.alarm.cold_gate_c) for track in tracks]
    # The clean copies come first, and are the same whatever the seed.
    trial = cold_trial(manifest, warm, 0)
    for seed in range(1, DRAWS_OF_ICE):
        trial += cold_trial(manifest, warm, seed)[len(warm) :]
    evidence = [model_evidence(score, manifest, track) for track in trial]
    threshold = choose_threshold(manifest.alarm, trial, evidence, THRESHOLDS, 1 / BUDGET_SHARE)
    scores = scores_at(manifest.alarm, threshold, trial, evidence)
    print(
        f"| {name} | {scores.events} | {scores.caught_share:.1%} | "
        f"{scores.median_delay_min:.0f} min | {sum(cpu_s):.0f} s |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    history = read_history([parser.parse_args().file], Site(), signals=CANONICAL)
    training_ends, test_starts = SPLITS["La Haute Borne"]
    training = between(history, stop=training_ends)
    development = between(history, training_ends, test_starts)
    print("| Training | Events | Caught | Median delay | CPU to train |\n|---|--:|--:|--:|--:|")
    members = []
    for seed in ENSEMBLE_SEEDS:
        members.append(timed_run(training, DEFAULT_NETWORK, {}, seed))
        print_row(f"Default, seed {seed}", members[-1:], development)
    print_row("Ensemble of those three", members, development)
    for name, (network, settings) in ALTERNATIVES.items():
        print_row(name, [timed_run(training, network, settings, seed=0)], development)


if __name__ == "__main__":
    main()
