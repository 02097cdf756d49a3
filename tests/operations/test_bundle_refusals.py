"""What needs no download; tests/installation builds and installs real bundles."""

from rimewatch.cli import main


def test_an_existing_archive_is_kept(tmp_path, capsys):
    out = tmp_path / "agent.tar.gz"
    out.write_text("earlier")
    assert main(["bundle", "--out", str(out)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert out.read_text() == "earlier"


def test_a_bad_model_is_refused_before_anything_is_fetched(tmp_path, capsys):
    model = tmp_path / "model.onnx"
    model.write_text("not a model")
    assert main(["bundle", "--model", str(model), "--out", str(tmp_path)]) == 2
    assert "model.onnx" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [model]


def test_with_no_package_index_it_says_so_and_leaves_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    assert main(["bundle", "--arch", "arm64", "--out", str(tmp_path)]) == 2
    assert "could not fetch the wheels for aarch64" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
