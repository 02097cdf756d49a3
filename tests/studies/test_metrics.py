import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from training.evaluation.metrics import window_metrics


def test_a_confusion_table_worked_out_on_paper():
    # 3 hits, 1 miss, 2 false alarms, 4 correct rejections.
    labels = [1, 1, 1, 1, 0, 0, 0, 0, 0, 0]
    probabilities = [0.9, 0.8, 0.5, 0.2, 0.7, 0.5, 0.4, 0.3, 0.1, 0.0]

    scores = window_metrics(labels, probabilities, 0.5)

    assert scores.accuracy == pytest.approx(7 / 10)
    assert scores.precision == pytest.approx(3 / 5)
    assert scores.recall == pytest.approx(3 / 4)
    assert scores.f1 == pytest.approx(2 / 3)
    assert scores.mcc == pytest.approx((3 * 4 - 2 * 1) / math.sqrt(5 * 4 * 6 * 5))
    assert scores.auc == pytest.approx((6 + 6 + 4.5 + 2) / 24)


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 10)), max_size=40))
def test_scores_agree_with_scikit_learn(windows):
    labels, tenths = np.array([(0, 6), (1, 4), *windows]).T
    probabilities = tenths / 10
    called = probabilities >= 0.5

    scores = window_metrics(labels, probabilities, 0.5)

    assert scores.f1 == pytest.approx(reference.f1_score(labels, called))
    assert scores.mcc == pytest.approx(reference.matthews_corrcoef(labels, called))
    assert scores.auc == pytest.approx(reference.roc_auc_score(labels, probabilities))


def test_never_calling_ice_scores_nothing_however_rare_ice_is():
    scores = window_metrics([1] + [0] * 99, [0.0] * 100)

    assert (scores.accuracy, scores.auc) == (0.99, 0.5)
    assert (scores.precision, scores.recall, scores.f1, scores.mcc) == (0, 0, 0, 0)


def test_without_ice_only_accuracy_is_defined():
    scores = window_metrics([0, 0], [0.1, 0.9])

    assert scores.accuracy == 0.5
    assert {scores.precision, scores.recall, scores.f1, scores.auc, scores.mcc} == {None}


def test_unlabelled_windows_are_left_out_and_unscored_ones_are_misses():
    scores = window_metrics([1, 1, 0, -1, np.nan], [0.9, np.nan, 0.1, 0.9, 0.9])

    assert (scores.windows, scores.iced_windows) == (3, 2)
    assert (scores.precision, scores.recall) == (1, 0.5)


def test_millions_of_windows_do_not_overflow():
    labels = np.arange(2_000_000) % 2

    assert window_metrics(labels, labels.astype(np.float32)).mcc == pytest.approx(1)
