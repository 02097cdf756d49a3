import os

import pytest

from edge_agent.core.backtest import backtest
from edge_agent.core.events import Alarm
from edge_agent.model.runtime import load_model
from tests.support.models import rule_model
from tests.support.wire import icing_day


@pytest.fixture(scope="session")
def model_path(tmp_path_factory):
    return rule_model(tmp_path_factory.mktemp("model") / "model.onnx")


@pytest.fixture(scope="session")
def model(model_path):
    return load_model(model_path)


@pytest.fixture(scope="session")
def alarms_of_the_day(model):
    """What the icing day gives without any wire: whether active, and when."""
    alarms = [(e.active, e.time_s) for e in backtest(model, icing_day()) if type(e) is Alarm]
    assert [active for active, _ in alarms[:2]] == [True, False]
    return alarms


@pytest.fixture(scope="session")
def peer_python():
    """pysparkplug pins paho-mqtt below 2, so it lives in an environment of its own."""
    python = os.environ.get("RIMEWATCH_SPARKPLUG_PYTHON")
    if not python:
        pytest.skip("set RIMEWATCH_SPARKPLUG_PYTHON to a Python that has pysparkplug")
    return python
