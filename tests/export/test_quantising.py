from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from export.int8.calibration import Range
from export.int8.layers import Precision
from export.int8.rewriting import choose_codes
from export.int8.rounding import UNSATURABLE_LIMIT, round_weights, row_scales
from export.int8.search import find_plan
from export.parity.alarms import count_changes

FLOAT, INT8_WEIGHTS, INT8 = Precision


def test_rounding_with_feedback_beats_rounding_to_nearest_on_new_inputs():
    rng = np.random.default_rng(0)
    seen, new = rng.normal(size=(2, 500, 100)).cumsum(axis=2)
    weights = rng.normal(size=(8, 100))
    scales = row_scales(weights, UNSATURABLE_LIMIT)

    def error(moments):
        rounded = round_weights(weights, scales, UNSATURABLE_LIMIT, moments)
        assert 2 * 255 * int(np.abs(rounded).max()) < 2**15
        return np.std(new @ (rounded * scales - weights).T)

    assert error(seen.T @ seen) < error(None) / 3


@given(st.lists(st.tuples(*[st.floats(-1e4, 1e4, width=32)] * 2).map(sorted), min_size=1))
def test_codes_cover_the_range_of_every_channel(ranges):
    low, high = np.array(ranges, dtype=np.float32).T
    codes = choose_codes(Range(low, high))
    assert (codes.scales > 0).all()
    assert (-codes.zero * codes.scales <= low).all()
    assert ((255 - codes.zero) * codes.scales >= high).all()


def search(errors, limit):
    """`errors` has each layer's error with int8 weights, and with int8 arithmetic as well."""
    layers = [SimpleNamespace(name=n, best_precision=INT8, multiply_adds=1) for n in errors]

    def error(plan):
        return sum((0, *errors[name])[precision] for name, precision in plan.items())

    return find_plan(layers, lambda plan: error(plan) <= limit, error)


def test_only_the_layer_responsible_leaves_int8():
    assert search({"a": (1, 2), "b": (1, 50), "c": (1, 2)}, limit=6) == {
        "a": INT8,
        "b": INT8_WEIGHTS,
        "c": INT8,
    }


def test_weights_go_to_float_only_where_float_arithmetic_is_not_enough():
    assert search({"a": (20, 21), "b": (1, 2)}, limit=5) == {"a": FLOAT, "b": INT8}


def test_float_arithmetic_is_preferred_to_float_weights():
    assert search({"a": (9, 10), "b": (1, 8)}, limit=11.5) == {"a": INT8, "b": INT8_WEIGHTS}


def test_all_float_is_no_plan():
    assert search({"a": (1, 2), "b": (1, 2)}, limit=0) is None


def test_alarms_are_gained_lost_and_shifted():
    wanted = "..###...##......###..#####..##"
    found_ = "...##.......##..###..##.##..##"
    changes = count_changes(*(np.array(list(s)) == "#" for s in (wanted, found_)), 5, 600)
    assert (changes.in_torch, changes.gained, changes.lost, changes.shifted) == (5, 2, 1, 1)
    assert changes.longest_shift_s == 600
