from dataclasses import replace

import numpy as np
import onnx
import pytest

from edge_agent.errors import CheckFailed, InputError
from edge_agent.model.runtime import load_model
from export.exporting import export_run
from export.graph import constants_of
from export.parity.limits import Limits
from export.windows import RealWindows
from tests.support.exports import labelled_run, nodes_of, opened


def test_the_file_is_standard_onnx_with_integer_convolutions(int8_file):
    graph = onnx.load(int8_file)
    onnx.checker.check_model(graph, full_check=True)
    assert {node.domain for node in graph.graph.node} == {""}
    assert nodes_of(graph, "QLinearConv")


def test_recurrent_weights_are_int8_too(int8_file):
    graph, manifest = opened(int8_file)
    matrices = [array for array in constants_of(graph).values() if array.size > 1_000]
    assert {array.dtype for array in matrices} == {np.dtype(np.int8)}
    weights = manifest.export["parity"]["weights"]
    assert weights["precision"] == "int8"
    assert weights["size_bytes"] <= 0.3 * weights["fp32_size_bytes"]


def test_fp32_is_called_fp32(fp32_file):
    weights = load_model(fp32_file).manifest.export["parity"]["weights"]
    assert (weights["precision"], weights["int8_share"]) == ("fp32", 0)


def test_the_same_run_gives_the_same_bytes(run, int8_file, tmp_path):
    export_run(run, tmp_path / "again.onnx")
    assert (tmp_path / "again.onnx").read_bytes() == int8_file.read_bytes()


def test_tighter_limits_take_layers_out_of_int8_and_name_them(run, int8_file, tmp_path):
    checks = opened(int8_file)[1].export["parity"]["checks"]
    (error,) = (check["value"] for check in checks if check["name"] == "file.mean_error")
    limits = Limits(int8_mean_error=error / 8)
    exported = export_run(run, tmp_path / "model.onnx", limits=limits)
    record = exported.manifest.export
    assert 0 < len(record["relaxed_for_parity"]) < len(record["layers"])
    assert record["parity"]["limits"]["int8_mean_error"] == limits.int8_mean_error


def test_a_failure_leaves_the_old_model_alone(run, tmp_path):
    out = tmp_path / "model.onnx"
    out.write_bytes(b"the old model")
    with pytest.raises(CheckFailed, match="use --precision fp32"):
        export_run(run, out, limits=Limits(int8_p999_error=0))
    assert out.read_bytes() == b"the old model"
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("part", ["held_out", "calibration"])
def test_a_run_without_data_is_refused(run, part, tmp_path):
    with pytest.raises(InputError, match="the run has no"):
        export_run(replace(run, **{part: []}), tmp_path / "model.onnx")


@pytest.mark.parametrize("network", ["mlp", "cnn_bigru_tpa"])
def test_dense_layers_and_parallel_branches_export_when_barely_trained(network, tmp_path):
    exported = export_run(labelled_run(network), tmp_path / "model.onnx")
    assert exported.parity.weights.precision == "int8"


def test_a_small_budget_still_has_both_classes(run):
    real = RealWindows(run, run.held_out, budget=160)
    assert 160 <= len(real.labels) <= 170
    assert {0, 1} <= set(real.labels)


def test_the_hard_windows_are_what_they_are_called(reference):
    manifest, hard = reference.run.manifest, reference.hard
    distance = np.abs(hard["near_threshold"].expected - manifest.alarm.raise_probability)
    assert np.sum(distance < 0.05) >= 8
    assert np.isnan(hard["missing_values"].windows).all(axis=(1, 2)).any()
    highest = np.nanmax(hard["extremes"].windows, axis=(0, 1))
    assert highest.tolist() == pytest.approx([signal.high for signal in manifest.signals])
