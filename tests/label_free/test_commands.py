import json

import pytest

from rimewatch.cli import main
from tests.support.farm import synthetic_history
from training.csv_output import write_csv


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train")
    frame = synthetic_history(days=70, labelled=True).frame
    early = frame["time"] < "2021-10-01"
    write_csv(folder / "early.csv", frame[early].drop(columns="icing"))
    write_csv(folder / "all.csv", frame.drop(columns="icing"))
    write_csv(folder / "labelled.csv", frame)
    assert rimewatch("train", folder / "early.csv", "--out", folder / "run", "--epochs", 2) == 0
    return folder


def rimewatch(*arguments):
    return main([str(argument) for argument in arguments])


def evaluate(capsys, *arguments):
    capsys.readouterr()
    assert rimewatch("evaluate", *arguments, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_train_writes_a_report_and_keeps_a_finished_run(folder, capsys):
    assert "simulated" in (folder / "run" / "report.html").read_text()
    assert rimewatch("train", folder / "early.csv", "--out", folder / "run") == 2
    assert "--overwrite" in capsys.readouterr().err


def test_evaluate_shows_both_rules_beside_the_model(folder, capsys):
    assert rimewatch("evaluate", folder / "run") == 0
    table = capsys.readouterr().out
    assert all(word in table for word in ("simulated", "Rimewatch", "Task 19", "energy ratio"))


def test_evaluate_scores_only_time_that_training_did_not_have(folder, capsys):
    quality = evaluate(capsys, folder / "run", folder / "all.csv")
    assert quality["ice"] == "simulated" and quality["from"] >= "2021-10-01"
    assert quality["detectors"]["model"]["caught_share"] > 0.8


def test_evaluate_uses_labels_where_there_are_any(folder, capsys):
    quality = evaluate(capsys, folder / "run", folder / "labelled.csv")
    scores = quality["detectors"]["model"]
    assert (quality["ice"], scores["events"], scores["caught_share"]) == ("labelled", 1, 1)


def test_a_misspelt_setting_is_named(folder, tmp_path, capsys):
    (tmp_path / "c.yaml").write_text("false_alarms_per_1000: 2")
    options = "--out", tmp_path / "run", "--config", tmp_path / "c.yaml"
    assert rimewatch("train", folder / "early.csv", *options) == 2
    assert "did you mean 'false_alarms_per_1000h'" in capsys.readouterr().err
