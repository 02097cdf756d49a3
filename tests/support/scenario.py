"""Scripted weather for one turbine, and the core to play it to.

    script = Script()
    events = play(make_fleet(), script.clean(6) + script.iced(6))

With the rule model, ice after clean running raises an alarm at its third step.
"""

import json
import tempfile
from functools import cache
from importlib.resources import files
from pathlib import Path

import jsonschema

from edge_agent.core.events import Alarm, HeaterCommand, Status
from edge_agent.core.fleet import Fleet
from edge_agent.core.rules import DeicingConfig, Rules
from edge_agent.model.runtime import load_model
from edge_agent.sample import Sample
from edge_agent.signals import POWER, REQUIRED, TEMPERATURE, WIND, describe_signal
from edge_agent.timestamps import format_time, parse_time
from tests.support.models import RATED_POWER_KW, expected_power_kw, rule_model

PERIOD_S = 600.0
START_S = parse_time("2015-01-30T00:00:00Z")
FORECAST = {"task": "forecast", "horizon_s": 86_400.0, "run_id": "ahead"}


class Script:
    """Each call gives the next steps. The wind varies, as only a stuck anemometer's does not."""

    def __init__(self, turbine="T1", start_s=START_S, period_s=PERIOD_S):
        self.turbine, self.time_s, self.period_s = turbine, start_s, period_s
        self._count = 0

    def run(self, steps, share, *, temperature_c=-4.0, wind_ms=8.0, live=True, **readings):
        samples = []
        for _ in range(steps):
            wind = wind_ms + 0.1 * (self._count % 5)
            power = share * float(expected_power_kw(wind))
            values = {WIND: wind, POWER: power, TEMPERATURE: temperature_c} | readings
            samples.append(Sample(self.turbine, self.time_s, values, live))
            self.time_s += self.period_s
            self._count += 1
        return samples

    def clean(self, steps, **conditions):
        return self.run(steps, 1.0, **conditions)

    def iced(self, steps, share=0.5, **conditions):
        return self.run(steps, share, **conditions)

    def stopped(self, steps, **conditions):
        return self.run(steps, 0.0, **conditions)

    def skip(self, steps):
        self.time_s += steps * self.period_s
        return []


def signals_with(*names):
    return tuple(describe_signal(n, rated_power_kw=RATED_POWER_KW) for n in (*REQUIRED, *names))


@cache
def loaded_model(**manifest_overrides):
    with tempfile.TemporaryDirectory() as folder:
        return load_model(rule_model(Path(folder) / "rule.onnx", **manifest_overrides))


def make_fleet(*models, clock="data", max_turbines=None, **deicing):
    rules = Rules(clock, DeicingConfig(**deicing), max_turbines=max_turbines)
    return Fleet(models or [loaded_model()], rules)


def play(fleet, samples, now=lambda sample: sample.time_s + PERIOD_S):
    """By default each sample arrives as its period ends, as it does from a real turbine."""
    events = []
    for sample in samples:
        fleet.accept(sample, now(sample))
        events += fleet.tick(now(sample))
    return events


def interleaved(*runs):
    return sorted((sample for run in runs for sample in run), key=lambda sample: sample.time_s)


def statuses(events):
    return [event for event in events if isinstance(event, Status)]


def reasons(events):
    return [status.reason for status in statuses(events)]


def alarms(events):
    return [event for event in events if isinstance(event, Alarm)]


def commands(events):
    return [event for event in events if isinstance(event, HeaterCommand)]


def actions(events):
    return [command.action for command in commands(events)]


def send(subscriber, samples, **options):
    for sample in samples:
        payload = {"time": format_time(sample.time_s)} | sample.values
        subscriber.publish(f"scada/{sample.turbine}", payload, **options)


@cache
def _validator(name):
    schema = json.loads((files("edge_agent") / "schemas" / f"{name}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    # Users must tolerate new fields; we must not send one that is undocumented.
    return jsonschema.Draft202012Validator(schema | {"additionalProperties": False})


def check_against_schema(topic, payload):
    _validator(topic.removesuffix("/shadow").rpartition("/")[2]).validate(json.loads(payload))
