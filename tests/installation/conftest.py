import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.installing import CHECKOUT, install, run
from tests.support.models import rule_model


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    return rule_model(tmp_path_factory.mktemp("model") / "model.onnx")


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """Built by way of the source distribution, which checks that too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, CHECKOUT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="session")
def plain_from_wheel(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def bundle(plain_from_wheel, model, tmp_path_factory):
    """Unpacked, and made by an installed Rimewatch that has no checkout to draw on."""
    folder = tmp_path_factory.mktemp("bundle")
    options = "--arch", run("uname", "-m").stdout.strip(), "--model", model
    run(plain_from_wheel / "rimewatch", "bundle", *options, "--out", folder / "agent.tar.gz")
    run("tar", "xf", "agent.tar.gz", cwd=folder)
    return folder / "agent"


@pytest.fixture
def root():
    """A staging root that an unprivileged user can enter, unlike pytest's own folders."""
    with tempfile.TemporaryDirectory(prefix="rimewatch root ") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)
