"""Real brokers, subscribers and agent processes for tests, all on free loopback ports.

    with LocalBroker() as broker, Subscriber(broker.port) as seen:
        config = write_agent_config(tmp_path, broker.port, model=model)
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            seen.publish("scada/T1", {"time": ..., "power": ...})
            alarm = seen.wait_for("rimewatch/T1/alarm", active=True)

`LocalBroker` runs everywhere. Tests that use `Mosquitto` carry `@needs_mosquitto`.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as mqtt
import pytest
import yaml

from rimewatch.child_process import ChildProcess
from rimewatch.local_broker import HOST, LocalBroker, find_mosquitto

TIMEOUT_S = 90.0

needs_mosquitto = pytest.mark.skipif(
    find_mosquitto() is None and os.environ.get("RIMEWATCH_REQUIRE_MOSQUITTO") != "1",
    reason="Mosquitto is not installed",
)


def wait_until(condition, what="the condition", timeout_s=TIMEOUT_S):
    """Return the first true result of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


class Mosquitto(LocalBroker):
    """`lines` follow the listener in mosquitto.conf, so they may secure it or add another.

    With `persistent`, sessions and retained messages survive `stop` and `start`.
    """

    def __init__(self, *lines, persistent=False):
        assert find_mosquitto(), "this test needs Mosquitto: apt-get install mosquitto"
        super().__init__(mosquitto_lines=lines)
        if persistent:
            self._mosquitto_lines += ["persistence true", f"persistence_location {self.folder}/"]

    def restart(self):
        self.stop()
        self.start()


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool

    @property
    def json(self):
        return json.loads(self.payload)


class Subscriber:
    """Collects what arrives on `topics` at QoS 1, across broker restarts, and can publish.

    A `session` name makes the broker keep messages for it while it is away. `prepare` is given
    the paho client before it connects, to set a login or TLS.
    """

    def __init__(self, port, *topics, session="", prepare=None):
        self.messages = []
        self._port = port
        self._topics = [(topic, 1) for topic in topics or ("rimewatch/#",)]
        self._subscribed = threading.Event()
        self.client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, client_id=session, clean_session=not session
        )
        self.client.reconnect_delay_set(0.05, 0.5)
        self.client.on_connect = lambda client, *_: client.subscribe(self._topics)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, m: self.messages.append(
            Message(m.topic, m.payload, m.qos, m.retain)
        )
        if prepare:
            prepare(self.client)

    def __enter__(self):
        self.client.connect(HOST, self._port)
        self.client.loop_start()
        if not self._subscribed.wait(TIMEOUT_S):
            self.__exit__()
            raise AssertionError("the broker did not confirm the subscription")
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, *, qos=1, retain=False):
        """Send bytes or text as they are and anything else as JSON; wait until it is taken."""
        body = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(topic, body, qos, retain).wait_for_publish(TIMEOUT_S)

    def on(self, topic):
        """The messages so far that match a topic filter."""
        return [m for m in list(self.messages) if mqtt.topic_matches_sub(topic, m.topic)]

    def payloads(self, topic, **fields):
        """The JSON payloads so far on a topic filter that have these field values."""
        bodies = (message.json for message in self.on(topic) if message.payload)
        return [body for body in bodies if all(body.get(k) == v for k, v in fields.items())]

    def wait_for(self, topic, where=lambda _: True, *, count=1, timeout_s=TIMEOUT_S, **fields):
        """The `count`th payload, past or to come, that has `fields` and satisfies `where`."""

        def found():
            return [body for body in self.payloads(topic, **fields) if where(body)][count - 1 :]

        return wait_until(found, f"message {count} on {topic} with {fields}", timeout_s)[0]


def write_agent_config(folder, port, *, name="agent.yaml", **settings):
    """An AGENT.yaml for a broker on `port`, on the data clock unless `settings` say otherwise."""
    broker = {"host": HOST, "port": port} | settings.pop("mqtt", {})
    config = {"id": "test", "state_dir": "state", "clock": "data", "mqtt": broker} | settings
    path = Path(folder) / name
    # The round trip through JSON turns paths and tuples into plain YAML.
    path.write_text(yaml.safe_dump(json.loads(json.dumps(config, default=str))))
    return path


class AgentProcess(ChildProcess):
    """`rimewatch agent` as users run it. It starts at once; to restart it, make another.

    Its log is beside the configuration, and is printed when the `with` block fails.
    """

    def __init__(self, config, *, env=None, program=(sys.executable, "-m", "rimewatch")):
        command = [*program, "agent", "--config", config]
        super().__init__(command, config.with_suffix(".log"), os.environ | (env or {}))
        self.pid = self.process.pid

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.stop()
        if failure:
            print(self.output()[-5000:])

    def wait_online(self, subscriber, agent_id="+"):
        """Wait until the latest health that `subscriber` has seen says online, and return it.

        After a kill, first wait for the last will, or the dead agent's health would do.
        """

        def online():
            assert self.running, f"the agent has exited:\n{self.output()}"
            latest = subscriber.payloads(f"rimewatch/agents/{agent_id}/health")[-1:]
            return latest[0] if latest and latest[0]["online"] else None

        return wait_until(online, "the agent to come online")

    def wait_for_log(self, text):
        wait_until(lambda: text in self.output(), f"{text!r} in the agent's log")
