import pytest

from tests.support.models import rule_model


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    return rule_model(tmp_path_factory.mktemp("model") / "model.onnx")
