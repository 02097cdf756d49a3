import os
import pty
import select
import signal
import subprocess
import sys

from rimewatch.child_process import ChildProcess
from rimewatch.local_broker import LocalBroker
from tests.support.broker import TIMEOUT_S, AgentProcess, Subscriber, wait_until, write_agent_config
from tests.support.icing_day import icing_day, publish_samples

WATCH = [sys.executable, "-m", "rimewatch", "watch", "--config"]


def test_watch_follows_an_alarm_and_the_loss_of_the_broker(tmp_path, model):
    with LocalBroker() as broker, Subscriber(broker.port) as seen:
        config = write_agent_config(tmp_path, broker.port, model=model)
        watch = ChildProcess([*WATCH, config], tmp_path / "watch.log")
        wait_until(lambda: "No agent" in watch.output())
        seen.publish("rimewatch/T0/status", b"\xff not JSON")
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            publish_samples(seen, icing_day("T1", 18))
            wait_until(lambda: "start 01-10" in watch.output())
        wait_until(lambda: "OFFLINE" in watch.output())
        broker.stop()
        wait_until(lambda: "NOT REACHABLE" in watch.output())
        assert watch.stop() == 0
    assert "Active alarms: 1. Turbines: 1 icing" in watch.output()


def read_until(screen, text):
    shown = b""
    while text not in shown:
        assert select.select([screen], [], [], TIMEOUT_S)[0], f"{text} never came"
        shown += os.read(screen, 4096)
        assert len(shown) < 5000, f"{text} never came"


def test_on_a_terminal_watch_gives_the_screen_back_at_ctrl_c(tmp_path):
    screen, terminal = pty.openpty()
    with LocalBroker() as broker:
        config = write_agent_config(tmp_path, broker.port, model="absent.onnx")
        watch = subprocess.Popen([*WATCH, config], stdout=terminal)
        try:
            read_until(screen, b"No agent")
            watch.send_signal(signal.SIGINT)
            read_until(screen, b"\x1b[?1049l")
            assert watch.wait(TIMEOUT_S) == 0
        finally:
            watch.kill()
            os.close(screen)
            os.close(terminal)
