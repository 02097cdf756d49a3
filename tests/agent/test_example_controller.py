import sys
import time
from pathlib import Path

import pytest

from edge_agent.timestamps import format_time
from rimewatch.child_process import ChildProcess
from tests.support.broker import Subscriber, wait_until

CONTROLLER = Path(__file__).parents[2] / "examples" / "heater_controller.py"
DEICE = "rimewatch/T1/deice"


@pytest.fixture
def controller(tmp_path, broker):
    child = ChildProcess([sys.executable, CONTROLLER, "--port", str(broker.port)], tmp_path / "log")
    try:
        wait_until(lambda: "listening" in child.output())
        yield child
    finally:
        child.stop()


def command(broker, action, valid_s=300):
    """Returns the controller's answer."""
    fields = {"turbine": "T1", "id": action, "action": action, "duration_s": 3600}
    with Subscriber(broker.port) as seen:
        seen.publish(DEICE, fields | {"expires": format_time(time.time() + valid_s)})
        return seen.wait_for(f"{DEICE}/ack", id=action)["result"]


def switched(controller):
    return [line.split()[-1] for line in controller.output().splitlines() if "heater" in line]


def test_a_repeat_switches_nothing_and_sigterm_switches_off(broker, controller):
    assert [command(broker, "start"), command(broker, "start")] == ["ok", "ok"]
    assert controller.stop() == 0
    assert switched(controller) == ["on", "off"]


def test_an_expired_start_is_refused_and_any_stop_is_obeyed(broker, controller):
    assert [command(broker, "start", -5), command(broker, "stop", -5)] == ["expired", "ok"]
    assert switched(controller) == ["off"]
