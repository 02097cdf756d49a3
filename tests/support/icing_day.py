"""A frosty day on which the rule model of `tests.support.models` raises one alarm and clears it."""

import math

from edge_agent.sample import Sample
from edge_agent.timestamps import format_time, parse_time
from tests.support.models import expected_power_kw

START_S = parse_time("2021-01-10T00:00:00Z")
ICED_STEPS = range(12, 24)


def icing_day(turbine, steps=40):
    for step in range(steps):
        wind_ms = round(8 + math.sin(step), 2)
        power_kw = float(expected_power_kw(wind_ms)) * (0.5 if step in ICED_STEPS else 1)
        values = {
            "wind_speed": wind_ms,
            "power": round(power_kw, 1),
            "ambient_temperature": round(-4 + math.cos(step), 2),
        }
        yield Sample(turbine, START_S + 600 * step, values)


def publish_samples(client, samples):
    """`client` is a `tests.support.broker.Subscriber`."""
    for turbine, time_s, values, _ in samples:
        client.publish(f"scada/{turbine}", {"time": format_time(time_s)} | values)
