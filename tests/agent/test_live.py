"""The agent as a process, on a real broker."""

import json
import shutil
import signal
import socket
import sys
import time
import urllib.request
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from benchmarks.faults import ICING, replay_with_faults, samples_between
from benchmarks.footprint.load import Publisher
from edge_agent.timestamps import parse_time
from rimewatch.child_process import ChildProcess
from rimewatch.cli import main
from rimewatch.local_broker import free_port
from tests.support.broker import (
    TIMEOUT_S,
    AgentProcess,
    Mosquitto,
    Subscriber,
    needs_mosquitto,
    wait_until,
    write_agent_config,
)
from tests.support.models import rule_model
from tests.support.scenario import FORECAST, Script, send

HEALTH = "rimewatch/agents/+/health"
ALARM, DEICE, STATUS = (f"rimewatch/T1/{leaf}" for leaf in ("alarm", "deice", "status"))
CONTROLLER = Path(__file__).parents[2] / "examples" / "heater_controller.py"


def script_ending_now(steps, turbine="T1"):
    """Its last stamp is the start of the period that has just ended."""
    return Script(turbine, start_s=int(time.time()) - steps * 600)


def test_a_day_in_the_life(tmp_path, model, broker, seen, capsys):
    forecast, port = rule_model(tmp_path / "forecast.onnx", **FORECAST), free_port()
    config = write_agent_config(
        tmp_path, broker.port, model=model, forecast_model=forecast, metrics={"port": port}
    )
    script = Script()
    with AgentProcess(config) as agent:
        agent.wait_online(seen)
        send(seen, script.clean(3) + script.iced(3))
        start = seen.wait_for(DEICE, action="start")
        assert start["alarm_id"] == seen.wait_for(ALARM, active=True)["id"]
        assert seen.wait_for("rimewatch/T1/forecast")["horizon_s"] == 86_400
        seen.wait_for(STATUS, state="icing")

        with Subscriber(broker.port) as latecomer:
            for topic in (ALARM, STATUS, "rimewatch/T1/forecast", HEALTH):
                latecomer.wait_for(topic)
            assert not latecomer.on(DEICE)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        metrics = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
        assert 'rimewatch_turbine_alarm_active{turbine="T1"} 1' in metrics
        assert "rimewatch_messages_total 6" in metrics

        send(seen, script.clean(9))
        seen.wait_for(ALARM, active=False)
        assert main(["audit", "--config", str(config), "--turbine", "T1"]) == 0
        assert agent.stop() == 0
    assert seen.wait_for(HEALTH, online=False)["counters"]["steps"] == 30
    assert {message.qos for message in seen.on(ALARM) + seen.on(DEICE)} == {1}
    events = [" ".join(line.split()[2:4]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert events == ["alarm raised", "heater start", "heater stop", "alarm cleared"]


def test_on_the_wall_clock_old_data_alarms_and_only_current_data_heats(
    tmp_path, model, broker, seen
):
    config = write_agent_config(tmp_path, broker.port, model=model, clock="wall")
    with AgentProcess(config) as agent:
        agent.wait_online(seen)
        send(seen, Script("old").iced(9) + script_ending_now(4).iced(4))
        start = seen.wait_for(DEICE)
    assert parse_time(start["expires"]) > time.time()
    assert seen.payloads("rimewatch/old/alarm", active=True)
    assert not seen.on("rimewatch/old/deice")


def test_after_a_kill_there_is_a_last_will_no_warm_up_and_no_second_trigger(
    tmp_path, model, broker, seen
):
    config, script = write_agent_config(tmp_path, broker.port, model=model), Script()
    with AgentProcess(config) as agent:
        agent.wait_online(seen)
        send(seen, script.iced(4))
        seen.wait_for(DEICE)
        agent.kill()
    seen.wait_for(HEALTH, online=False)
    with AgentProcess(config) as agent:
        agent.wait_online(seen)
        assert seen.wait_for(ALARM, count=2) == seen.wait_for(ALARM)
        send(seen, script.iced(1))
        assert seen.wait_for(STATUS, time="2015-01-30T00:40:00Z")["state"] == "icing"
    assert len({command["id"] for command in seen.payloads(DEICE)}) == 1


@needs_mosquitto
def test_an_alarm_that_only_the_broker_remembers_is_withdrawn(tmp_path, model):
    script = script_ending_now(8)
    with Mosquitto() as broker, Subscriber(broker.port) as seen:
        config = write_agent_config(tmp_path, broker.port, model=model, clock="wall")
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            send(seen, script.iced(4))
            seen.wait_for(ALARM, active=True)
        shutil.rmtree(tmp_path / "state")
        with AgentProcess(config):
            send(seen, script.clean(4))
            seen.wait_for(ALARM, active=False)


def test_sighup_swaps_the_model_and_a_bad_one_leaves_the_old_running(tmp_path, model, broker, seen):
    config, script = write_agent_config(tmp_path, broker.port, model=model), Script()
    with AgentProcess(config) as agent:
        agent.wait_online(seen)
        send(seen, script.clean(3))
        model.write_bytes(model.read_bytes()[:500])
        agent.process.send_signal(signal.SIGHUP)
        health = seen.wait_for(HEALTH, degraded=True)
        assert (health["model"], "truncated" in health["problems"][0]) == ("rule-test", True)
        send(seen, script.iced(2))
        seen.wait_for(STATUS, reason="suspected")

        rule_model(model, run_id="new", window_steps=24)
        write_agent_config(tmp_path, broker.port, model=model, input={"topic": "new/{turbine}"})
        agent.process.send_signal(signal.SIGHUP)
        seen.wait_for(HEALTH, model="rule-new", degraded=False)
        agent.wait_for_log("on new/+")
        (sample,) = script.iced(1)
        seen.publish("new/T1", {"time": sample.time_s} | sample.values)
        assert seen.wait_for(ALARM, active=True)["model"] == "rule-new"


def test_commands_are_acknowledged_by_the_example_controller_or_retried_and_given_up_on(
    tmp_path, model, broker, seen
):
    deicing = {"require_ack": True, "ack_timeout_s": 0.2, "ack_retries": 2, "pause_s": 0}
    config = write_agent_config(tmp_path, broker.port, model=model, deicing=deicing)
    script = Script()
    with AgentProcess(config) as agent:
        agent.wait_online(seen)
        send(seen, script.iced(4))
        seen.wait_for(STATUS, lambda status: "heater_no_ack" in status["advisories"])
        assert seen.payloads(DEICE) == [seen.wait_for(DEICE)] * 3

        command = [sys.executable, CONTROLLER, "--port", str(broker.port), "--replay"]
        controller = ChildProcess(command, tmp_path / "controller.log")
        try:
            wait_until(lambda: "listening" in controller.output())
            send(seen, script.iced(6))
            wait_until(lambda: "T1 heater on" in controller.output())
            wait_until(lambda: seen.payloads(STATUS)[-1]["advisories"] == ["fleet_curve"])
        finally:
            controller.stop()
        send(seen, script.iced(1, temperature_c=-40.0))
        stop = seen.wait_for(DEICE, reason="too_cold")
        seen.publish(f"{DEICE}/ack", {"id": stop["id"], "result": "relay fault"})
        seen.wait_for(STATUS, lambda status: "heater_refused" in status["advisories"])


def test_operators_commands_are_obeyed_unless_retained(tmp_path, model, broker, seen):
    def configure(enabled):
        return write_agent_config(tmp_path, broker.port, model=model, commands={"enabled": enabled})

    topic = "rimewatch/T1/command"
    with AgentProcess(configure(False)) as agent:
        agent.wait_online(seen)
        send(seen, Script().iced(4))
        seen.wait_for(DEICE)
        seen.publish(topic, {"action": "reset"}, retain=True)
        configure(True)
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log("ignored a command for T1")
        seen.publish(topic, {"action": "aknowledge"})
        agent.wait_for_log("did you mean 'acknowledge'?")
        seen.publish(topic, {"action": "acknowledge"})
        assert seen.wait_for(ALARM, acknowledged=True)["active"]
        seen.publish(topic, {"action": "shelve", "duration_s": 1e9})
        assert seen.wait_for(ALARM, change="shelved")["shelved_until"] == "2015-01-31T00:30:00Z"
        seen.wait_for(DEICE, action="stop", reason="shelved")
        seen.publish(topic, {"action": "reset"})
        seen.wait_for(ALARM, active=False, reason="Reset by an operator.")


@needs_mosquitto
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_command_sent_while_the_agent_was_down_is_not_obeyed(tmp_path, model, protocol):
    topic, script = "rimewatch/T1/command", Script()
    settings = {"commands": {"enabled": True}, "mqtt": {"protocol": protocol}}
    with Mosquitto() as broker, Subscriber(broker.port) as seen:
        config = write_agent_config(tmp_path, broker.port, model=model, **settings)
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            send(seen, script.iced(4))
            seen.wait_for(DEICE)
        seen.wait_for(HEALTH, online=False)
        seen.publish(topic, {"action": "reset"}, retain=True)
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            if protocol == "5":
                seen.publish(topic, {"action": "reset"}, retain=True)
            seen.publish(topic, {"action": "acknowledge"})
            assert seen.wait_for(ALARM, acknowledged=True)["active"]


@needs_mosquitto
def test_an_input_filter_that_covers_the_agents_own_topics_brings_no_echo(tmp_path, model):
    with Mosquitto() as broker, Subscriber(broker.port) as seen:
        inputs = {"topic": "#", "turbine": "T1"}
        config = write_agent_config(tmp_path, broker.port, model=model, input=inputs)
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            # More than the broker sends unacknowledged, so echoes must be acknowledged too.
            send(seen, Script().iced(120))
            health = seen.wait_for(HEALTH, lambda health: health["counters"]["steps"] == 120)
    assert (health["counters"]["messages"], health["counters"]["bad_messages"]) == (120, 0)


def test_two_agents_with_default_ids_and_state_dirs_keep_apart(tmp_path, model, broker, seen):
    def start(turbine):
        settings = {"model": model.name, "clock": "data", "mqtt": {"port": broker.port}}
        config = tmp_path / f"{turbine}.yaml"
        config.write_text(json.dumps(settings | {"input": {"turbines": [turbine]}}))
        return AgentProcess(config)

    with start("A"), start("B"):
        wait_until(lambda: len({h["id"] for h in seen.payloads(HEALTH, online=True)}) == 2)
        send(seen, Script("A").iced(4) + Script("B").iced(4))
        seen.wait_for("rimewatch/+/deice", count=2)
        assert not seen.payloads(HEALTH, online=False)
    assert {path.stem for path in (tmp_path / "state").glob("*.sqlite3")} == {"A", "B"}


def test_without_a_broker_it_is_ready_feeds_the_watchdog_and_connects_later(
    tmp_path, model, broker
):
    broker.stop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(broker.folder / "notify"))
        systemd.settimeout(TIMEOUT_S)
        env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}
        with AgentProcess(write_agent_config(tmp_path, broker.port, model=model), env=env) as agent:
            told = [systemd.recv(200).partition(b"\n")[0] for _ in range(3)]
            assert told == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            agent.wait_for_log(f"cannot reach the broker at 127.0.0.1:{broker.port}")
            broker.start()
            with Subscriber(broker.port) as seen:
                agent.wait_online(seen)
            broker.stop()
            assert agent.stop() == 0


@needs_mosquitto
def test_after_100_000_malformed_messages_it_still_alarms_with_flat_memory(tmp_path, model):
    junk = [b"null", b"\xff\x00", b"{", b"[" * 99, b'{"time": "soon", "power": 1}', b'{"a": 1}']
    with (
        Mosquitto("max_queued_messages 200000") as broker,
        Subscriber(broker.port) as seen,
        closing(Publisher(broker.port, qos=0)) as publisher,
    ):
        config = write_agent_config(tmp_path, broker.port, model=model, clock="wall")
        with AgentProcess(config) as agent:
            agent.wait_online(seen)
            resident = []
            for turbine, numbers in (("A", range(10_000)), ("B", range(10_000, 100_000))):
                publisher.send(publisher.packet(f"scada/x{n % 5000}", junk[n % 6]) for n in numbers)
                for sample in Script(turbine).iced(4):
                    publisher.send(publisher.packets([turbine], [sample.time_s], sample.values))
                seen.wait_for(f"rimewatch/{turbine}/alarm", active=True)
                resident.append(psutil.Process(agent.pid).memory_info().rss)
        health = seen.wait_for(HEALTH, online=False)
    assert (health["counters"]["bad_messages"], health["turbines"]) == (100_000, 2)
    assert "internal_error" not in health["bad_messages_by_kind"]
    assert resident[1] - resident[0] < 2e6
    assert agent.output().count("\n") < 200


@needs_mosquitto
def test_kills_and_broker_restarts_change_no_alarm_and_no_command(model):
    samples = samples_between(ICING[0] + 3 * 86_400, ICING[0] + 5 * 86_400)
    undisturbed = replay_with_faults(model, samples).distinct
    assert sum(topic.endswith("/deice") for topic, _ in undisturbed) > 10
    assert replay_with_faults(model, samples, kills=6, broker_restarts=2).distinct == undisturbed


@pytest.mark.parametrize("field", ["wind_speed", "Wind"])
def test_check_can_listen_and_fails_for_a_misnamed_field(
    tmp_path, model, broker, seen, capsys, field
):
    config = write_agent_config(tmp_path, broker.port, model=model)
    sample = {"time": time.time(), field: 8.0, "power": 600.0, "ambient_temperature": -3.0}
    seen.publish("scada/T1", sample, retain=True)
    status = main(["agent", "--config", str(config), "--check", "--listen", "2"])
    assert (status, "missing" in capsys.readouterr().out) == (
        (1, True) if field == "Wind" else (0, False)
    )
    assert not (tmp_path / "state").exists()
