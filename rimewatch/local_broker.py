"""A private MQTT broker on a free loopback port: Mosquitto if it is installed, else amqtt."""

import importlib.util
import os
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import yaml

from edge_agent.errors import CheckFailed
from rimewatch.child_process import ChildProcess

HOST = "127.0.0.1"
_START_TIMEOUT_S = 60.0
# Packages put the server where an ordinary user's PATH does not look.
_SERVER_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")


def find_mosquitto() -> str | None:
    folders = os.pathsep.join((os.environ.get("PATH", ""), *_SERVER_FOLDERS))
    return shutil.which("mosquitto", path=folders)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


class LocalBroker:
    """Runs inside a `with` block, where `stop` and `start` restart it on the same port."""

    host = HOST

    def __init__(self, *, embedded: bool = False, mosquitto_lines: Sequence[str] = ()) -> None:
        self._mosquitto = None if embedded else find_mosquitto()
        self._mosquitto_lines = list(mosquitto_lines)
        self._scratch = tempfile.TemporaryDirectory(prefix="rimewatch-broker-")
        self._child: ChildProcess | None = None
        self.name = "Mosquitto" if self._mosquitto else "amqtt"
        self.folder = Path(self._scratch.name)
        self.log = self.folder / "broker.log"
        self.port = free_port()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._scratch.cleanup()

    def start(self) -> None:
        """Return once the broker takes connections."""
        command = self._mosquitto_command(self._mosquitto) if self._mosquitto else self._amqtt()
        self._child = child = ChildProcess(command, self.log)
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not self._is_listening():
            if not child.running or time.monotonic() > deadline:
                raise CheckFailed(
                    f"{self.name} did not start on {HOST}:{self.port}: {child.last_line()}"
                )
            time.sleep(0.02)

    def stop(self) -> None:
        if self._child:
            self._child.stop()
            self._child = None

    def _is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def _mosquitto_command(self, program: str) -> list[str]:
        lines = [
            f"listener {self.port} {HOST}",
            "allow_anonymous true",
            "set_tcp_nodelay true",
            # Read only when started as root. Changing user would cut it off from its own files,
            # and cancel the signal that ends it with us.
            "user root",
            *self._mosquitto_lines,
        ]
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return [program, "-c", str(config)]

    def _amqtt(self) -> list[str]:
        if importlib.util.find_spec("amqtt") is None:
            raise ModuleNotFoundError("neither Mosquitto nor amqtt is installed", name="amqtt")
        settings = {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{self.port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
        config = self.folder / "amqtt.yaml"
        config.write_text(yaml.safe_dump(settings), encoding="utf-8")
        return [sys.executable, "-m", "amqtt.scripts.broker_script", "-c", str(config)]
