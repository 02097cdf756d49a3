"""Each fault is hidden as well as it can be: only measuring again can find it."""

from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from edge_agent.model.runtime import Model
from export.exporting import export_run
from export.parity.gate import check_model
from export.parity.limits import Limits
from tests.support.exports import change_constant, forged, labelled_run, nodes_of, opened

NUMERIC = {"file.max_error", "file.mean_error", "file.p999_error.near_threshold"}


@pytest.fixture(params=["int8_file", "fp32_file"])
def model_file(request):
    return request.getfixturevalue(request.param)


def check(reference, content):
    return check_model(reference, Model(content), onnx.load_from_string(content), Limits())


def failures(reference, graph, manifest):
    failed = {check.name for check in check(reference, forged(graph, manifest)).failed}
    assert not failed & {"file.checksum", "file.golden_error"}
    return failed


def test_an_untouched_file_passes(reference, model_file):
    assert failures(reference, *opened(model_file)) == set()


def test_changed_weights(reference, model_file):
    graph, manifest = opened(model_file)
    largest = max(graph.graph.initializer, key=lambda tensor: np.prod(tensor.dims))
    change_constant(graph, largest.name, lambda weights: weights * 0.7)
    assert failures(reference, graph, manifest) & NUMERIC


def test_changed_scaling(reference, model_file):
    graph, manifest = opened(model_file)
    change_constant(graph, "features.gain", lambda gain: gain * 1.1)
    assert failures(reference, graph, manifest) & NUMERIC


def test_signals_swapped_in_the_graph(reference, model_file):
    graph, manifest = opened(model_file)
    for node in graph.graph.node:
        node.input[:] = ["swapped" if name == "signals" else name for name in node.input]
    order = np.array([1, 0, *range(2, len(manifest.signals))])
    graph.graph.initializer.append(numpy_helper.from_array(order, "order"))
    graph.graph.node.insert(
        0, helper.make_node("Gather", ["signals", "order"], ["swapped"], axis=2)
    )
    assert failures(reference, graph, manifest) & NUMERIC


def test_signals_swapped_in_the_manifest(reference, model_file):
    graph, manifest = opened(model_file)
    first, second, *others = manifest.signals
    swapped = replace(manifest, signals=(second, first, *others))
    assert "file.manifest" in failures(reference, graph, swapped)


def test_a_wrong_gru_attribute(reference, model_file):
    graph, manifest = opened(model_file)
    (gru,) = nodes_of(graph, "GRU")
    (attribute,) = (a for a in gru.attribute if a.name == "linear_before_reset")
    attribute.i = 0
    failed = failures(reference, graph, manifest)
    assert "file.recurrence" in failed
    # In a small network the difference can be less than int8's own.
    assert "file.max_error" in failed or nodes_of(graph, "QLinearConv")


def test_a_threshold_changed_too_little_to_move_a_decision(reference, model_file):
    graph, manifest = opened(model_file)
    rule = replace(manifest.alarm, raise_probability=manifest.alarm.raise_probability + 1e-9)
    assert failures(reference, graph, replace(manifest, alarm=rule)) == {"file.manifest"}


def test_a_threshold_out_of_reach_loses_every_alarm(reference, int8_file):
    graph, manifest = opened(int8_file)
    deaf = replace(manifest, alarm=replace(manifest.alarm, raise_probability=1.0))
    result = check(reference, forged(graph, deaf))
    assert {"file.equal_decisions", "file.mcc_drop"} <= {check.name for check in result.failed}
    assert result.alarms.lost == result.alarms.in_torch > 0


def test_a_model_from_another_run(reference, int8_file, tmp_path):
    export_run(labelled_run("cnn_bigru", seed=1), tmp_path / "other.onnx")
    graph, manifest = opened(tmp_path / "other.onnx")
    assert {"file.run", "file.manifest"} <= failures(reference, graph, manifest)
    assert failures(reference, graph, opened(int8_file)[1]) & NUMERIC


def test_a_batch_size_that_stayed_fixed(reference, fp32_file):
    graph, manifest = opened(fp32_file)
    graph.graph.input[0].type.tensor_type.shape.dim[0].dim_value = len(manifest.golden.turbines)
    assert "file.runs" in {c.name for c in check(reference, forged(graph, manifest)).failed}


def test_a_graph_that_gives_no_numbers(reference, model_file):
    graph = onnx.load(model_file)
    change_constant(graph, "logit_offset", lambda offset: offset * np.nan)
    result = check(reference, graph.SerializeToString())
    assert {check.name for check in result.failed} & NUMERIC


def test_weights_that_could_saturate(reference, int8_file):
    graph, manifest = opened(int8_file)
    weights = nodes_of(graph, "QLinearConv")[0].input[3]
    change_constant(graph, weights, lambda w: np.where(w == 64, 65, w))
    assert "file.integer_weight_peak" in failures(reference, graph, manifest)


def test_limits_recorded_in_the_file_loosen_nothing(reference, fp32_file):
    graph, manifest = opened(fp32_file)
    manifest.export["parity"]["limits"]["fp32_max_error"] = 1.0
    manifest.export["parity"]["weights"]["precision"] = "int8"
    change_constant(graph, "logit_offset", lambda offset: offset + 0.002)
    assert "file.max_error" in failures(reference, graph, manifest)
