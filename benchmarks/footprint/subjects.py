"""The processes under measurement, each on a Mosquitto of its own."""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

from benchmarks.footprint.load import Publisher
from rimewatch.child_process import ChildProcess
from rimewatch.sample_data import EXTRACT
from tests.support.broker import AgentProcess, Mosquitto, write_agent_config

BASELINES = Path(__file__).with_name("baselines.py")


def train_and_export(folder):
    """The default model, from the bundled extract."""
    run, model = folder / "run", folder / "model.onnx"
    for command in (["train", EXTRACT, "--out", run], ["export", run, "--out", model]):
        subprocess.run([sys.executable, "-m", "rimewatch", *command], check=True, stdout=sys.stderr)
    return run, model


class Subject(ExitStack):
    """`kind` is agent, or a function of baselines.py. The agent has default settings."""

    def __init__(self, kind, run, model, qos=0, **settings):
        super().__init__()
        # Beside the model, because /tmp may be memory, where a flush costs nothing.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir=model.parent)))
        self.broker = self.enter_context(Mosquitto("max_queued_messages 1000000"))
        self.publisher = self.enter_context(closing(Publisher(self.broker.port, qos)))
        port = self.broker.port
        config = write_agent_config(self.folder, port, model=model, **{"clock": "wall"} | settings)
        arguments = {"imports": [model], "subscriber": [port, qos], "torch": [port, qos, run]}
        began_s = time.perf_counter()
        if kind == "agent":
            self.child = AgentProcess(config)
        else:
            command = [sys.executable, BASELINES, kind, *map(str, arguments[kind])]
            self.child = ChildProcess(command, self.folder / "log")
        self.callback(self.child.stop)
        while ("online as" if kind == "agent" else "ready") not in self.child.output():
            assert self.child.running, self.child.output()
            time.sleep(0.005)
        self.start_s = time.perf_counter() - began_s
        self._process = psutil.Process(self.child.process.pid)

    @property
    def cpu_s(self):
        """To the nanosecond, from the clock that clock_getcpuclockid(3) would name."""
        return time.clock_gettime(~self._process.pid << 3 | 2)

    @property
    def resident_mb(self):
        return self._process.memory_info().rss / 1e6

    @property
    def written_mb(self):
        """What the kernel sent towards the disk, in whole blocks."""
        return self._process.io_counters().write_bytes / 1e6

    def wait_until_idle(self):
        while True:
            before_s = self.cpu_s
            time.sleep(0.2)
            if self.cpu_s - before_s < 0.005:
                return
