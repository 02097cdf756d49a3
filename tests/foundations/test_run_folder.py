import json

import numpy as np
import pytest

from edge_agent.errors import InputError
from rimewatch.cli import main
from tests.support.farm import tiny_run
from training.detector import score_track
from training.run import check_run_folder, load_run, save_run


@pytest.fixture
def folder(tmp_path):
    save_run(tiny_run(), tmp_path / "run")
    return tmp_path / "run"


def test_a_saved_run_scores_as_before(folder):
    saved, loaded = tiny_run(), load_run(folder)
    assert json.loads(loaded.manifest.to_json()) == json.loads(saved.manifest.to_json())
    np.testing.assert_array_equal(
        *(
            score_track(run.detector.score, run.manifest, run.held_out[-1])
            for run in (saved, loaded)
        )
    )


def test_pickled_weights_are_refused(folder):
    np.savez(folder / "weights.npz", logit_scale=np.array([{}], dtype=object))
    with pytest.raises(InputError, match=r"damaged.*allow_pickle"):
        load_run(folder)


@pytest.mark.parametrize("name", ["run.json", "weights.npz", "tracks.npz"])
def test_a_truncated_file_is_refused(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        load_run(folder)


def test_a_newer_format_asks_for_an_upgrade(folder):
    index = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(index | {"format_version": 99}))
    with pytest.raises(InputError, match=r"format 99.*upgrade"):
        load_run(folder)


def test_a_finished_run_is_replaced_only_on_request(folder):
    check_run_folder(folder, overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        check_run_folder(folder, overwrite=False)
    with pytest.raises(InputError, match="is a file"):
        check_run_folder(folder / "run.json" / "inside", overwrite=True)


def test_training_leaves_somebody_elses_report_alone(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert main(["train", "scada.csv", "--out", str(tmp_path)]) == 2
    assert "report.html: exists and is not from `rimewatch train`" in capsys.readouterr().err
