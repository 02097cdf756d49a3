import json
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import onnx
import pandas as pd
import pytest

from export.exporting import export_run
from rimewatch.cli import main
from tests.support.exports import change_constant
from tests.support.farm import tiny_run
from tests.support.models import rule_model

EXAMPLE = Path(__file__).parents[2] / "examples" / "score_with_onnxruntime.py"


@pytest.fixture
def rimewatch(capsys):
    def call(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return call


def test_export_then_parity(rimewatch, run_folder, tmp_path):
    model, junit = tmp_path / "new" / "model.onnx", tmp_path / "parity.xml"
    status, table, _ = rimewatch("export", run_folder, "--out", model)
    assert (status, "Parity passed." in table, "Weights: int8" in table) == (0, True, True)

    status, printed, _ = rimewatch("parity", run_folder, model, "--json", "--junit", junit)
    result = json.loads(printed)
    assert (status, result["passed"], result["limits"]["fp32_max_error"]) == (0, True, 1e-5)
    assert min(result["windows"].values()) > 0
    cases = ElementTree.parse(junit).findall("testsuite/testcase")
    assert [case.get("name") for case in cases] == [check["name"] for check in result["checks"]]


def test_an_edited_file_fails_in_every_format(rimewatch, run_folder, int8_file, tmp_path):
    graph, model, junit = onnx.load(int8_file), tmp_path / "edited.onnx", tmp_path / "parity.xml"
    change_constant(graph, "logit_offset", lambda offset: offset + 1)
    onnx.save(graph, model)
    status, table, message = rimewatch("parity", run_folder, model, "--junit", junit)
    assert (status, "Parity FAILED." in table, "file.mean_error" in message) == (1, True, True)
    suite = ElementTree.parse(junit).find("testsuite")
    assert int(suite.get("failures")) == len(suite.findall("testcase/failure")) > 0
    status, printed, _ = rimewatch("parity", run_folder, model, "--json")
    assert (status, json.loads(printed)["passed"]) == (1, False)


def test_a_threshold_edited_into_nonsense_fails_parity(rimewatch, run_folder, int8_file, tmp_path):
    model = tmp_path / "edited.onnx"
    model.write_bytes(int8_file.read_bytes().replace(b'_probability":0.', b'_probability":7.'))
    status, table, _ = rimewatch("parity", run_folder, model)
    assert (status, "raise_probability" in table) == (1, True)


def test_a_model_of_another_shape_fails_parity(rimewatch, run_folder, tmp_path):
    status, table, _ = rimewatch("parity", run_folder, rule_model(tmp_path / "rule.onnx"))
    assert (status, "windows of another shape" in table) == (1, True)


def test_limits_come_from_a_file(rimewatch, run_folder, int8_file, tmp_path):
    limits = tmp_path / "limits.yaml"
    limits.write_text("int8_mean_error: 1e-9\nmax_changed_alarms: 0\n")
    status, table, _ = rimewatch("parity", run_folder, int8_file, "--limits", limits)
    assert (status, "file.changed_alarms" in table) == (1, True)
    limits.write_text("int8_mean_eror: 0.1\n")
    status, _, message = rimewatch("parity", run_folder, int8_file, "--limits", limits)
    assert (status, "did you mean 'int8_mean_error'" in message) == (2, True)


def test_bad_paths_are_bad_input_and_overwrite_nothing(rimewatch, run_folder, int8_file, tmp_path):
    data = tmp_path / "scada.csv"
    data.write_text("precious")
    assert rimewatch("export", run_folder, "--out", data)[0] == 2
    assert rimewatch("export", tmp_path, "--out", tmp_path / "model.onnx")[0] == 2
    assert rimewatch("parity", run_folder, data)[0] == 2
    assert rimewatch("parity", run_folder, int8_file, "--junit", int8_file)[0] == 2
    assert rimewatch("parity", run_folder, int8_file, "--junit", data)[0] == 2
    assert "scada.csv: is a file" in rimewatch("export", run_folder, "--out", data / "m.onnx")[2]
    assert rimewatch("card", data)[0] == 2
    assert data.read_text() == "precious"


def test_the_card_keeps_names_as_text(rimewatch, tmp_path):
    facts = {"from": "a", "to": "b", "rows": 1, "seed": 0, "sources": []}
    model = rule_model(tmp_path / "m.onnx", provenance=facts | {"turbines": ["T\x1b[2J\n1"]})
    assert "Turbines: T\\x1b[2J\\n1" in rimewatch("card", model)[1]
    assert json.loads(rimewatch("card", model, "--json")[1])["model"] == "rule-test"


def test_the_plain_onnxruntime_example_scores_as_torch_does(tmp_path):
    run = tiny_run()
    export_run(run, tmp_path / "model.onnx")
    track = max(run.held_out, key=len)
    windows = track.windows(run.manifest.window_steps)
    curves = np.stack([run.manifest.curve_table(track.turbine)] * len(windows))
    expected = run.detector.score(np.array(windows), curves)
    step = np.abs(expected - 0.5).argmin()
    rows = pd.DataFrame(track.values[: step + 1], columns=track.signals)
    rows.assign(turbine=track.turbine).to_csv(tmp_path / "readings.csv", index=False)

    command = [sys.executable, EXAMPLE, "model.onnx", "readings.csv", track.turbine]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(expected[step], abs=0.05)
