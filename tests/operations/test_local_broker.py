import socket
import subprocess
import sys

import pytest

from edge_agent.errors import CheckFailed
from rimewatch.local_broker import HOST, LocalBroker
from tests.support.broker import Mosquitto, Subscriber, needs_mosquitto, wait_until


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@pytest.mark.parametrize("embedded", [pytest.param(False, marks=needs_mosquitto), True])
def test_a_broker_retains_messages_and_leaves_nothing_behind(embedded):
    with LocalBroker(embedded=embedded) as broker:
        assert broker.name == ("amqtt" if embedded else "Mosquitto")
        with Subscriber(broker.port) as first:
            first.publish("rimewatch/T1/alarm", {"active": True}, retain=True)
            first.wait_for("rimewatch/T1/alarm")
        with Subscriber(broker.port) as late:
            assert late.wait_for("rimewatch/+/alarm") == {"active": True}
    assert not is_listening(broker.port)
    assert not broker.folder.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends children with their parent")
def test_a_broker_ends_when_its_owner_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = (
        "from rimewatch.local_broker import LocalBroker\n"
        "with LocalBroker() as broker: print(broker.port, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as owner:
        port = int(owner.stdout.readline())
        assert is_listening(port)
        owner.kill()
    wait_until(lambda: not is_listening(port), "the broker to end")


@needs_mosquitto
def test_a_broker_that_cannot_start_says_so():
    with pytest.raises(CheckFailed, match="Mosquitto did not start"), Mosquitto("no_such_key 1"):
        pass


@needs_mosquitto
def test_a_persistent_broker_keeps_retained_messages_over_a_restart():
    with Mosquitto(persistent=True) as broker:
        with Subscriber(broker.port) as before:
            before.publish("rimewatch/T1/alarm", {"active": True}, retain=True)
        broker.restart()
        with Subscriber(broker.port) as after:
            assert after.wait_for("rimewatch/T1/alarm") == {"active": True}
