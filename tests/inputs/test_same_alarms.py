"""A real icing day gives the same steps and alarms however it travels."""

import json
import random

import pytest

from edge_agent.core.backtest import backtest
from edge_agent.core.events import Alarm, Status
from tests.support.wire import (
    FORMATS,
    PERIOD_S,
    STAMPED_FORMATS,
    at_one_hertz,
    decoder_for,
    icing_day,
    send,
)


def through(name, samples, *, delay_s=0.0, restart_every=None):
    settings, publisher = FORMATS[name]
    decoder = decoder_for(**settings)
    decoded, stored = [], {}
    for count, (sent_s, topic, payload) in enumerate(publisher(samples), 1):
        decoded += decoder.tick(sent_s + delay_s)
        decoded += send(decoder, topic, payload, at=sent_s + delay_s)
        if restart_every and count % restart_every == 0:
            stored |= json.loads(json.dumps(decoder.snapshot(changed_only=True)))
            decoder = decoder_for(**settings)
            decoder.restore({key: value for key, value in stored.items() if value is not None})
            decoder.tick(sent_s + delay_s)
    return decoded + decoder.tick(sent_s + delay_s + 0.2 * PERIOD_S)


def outcome(model, samples):
    events = list(backtest(model, samples))
    alarms = [(e.active, e.time_s) for e in events if type(e) is Alarm]
    statuses = [e for e in events if type(e) is Status]
    return alarms, [(e.time_s, e.state) for e in statuses], [e.probability for e in statuses]


def assert_same(model, samples, reference):
    alarms, states, probabilities = outcome(model, samples)
    wanted_alarms, wanted_states, wanted_probabilities = outcome(model, reference)
    assert alarms == wanted_alarms != []
    assert states == wanted_states
    assert probabilities == pytest.approx(wanted_probabilities, abs=1e-4)


@pytest.mark.parametrize("name", FORMATS)
def test_ten_minute_means(model, name):
    assert_same(model, through(name, icing_day()), icing_day())


@pytest.mark.parametrize("name", STAMPED_FORMATS)
def test_means_that_are_sent_at_the_end_of_their_period(model, name):
    assert_same(model, through(name, icing_day(), delay_s=PERIOD_S + 20), icing_day())


@pytest.mark.parametrize("name", FORMATS)
def test_one_hertz_gives_what_its_ten_minute_means_give(model, name):
    # To keep it quick, only the default format goes on from the raise to the clear.
    day = icing_day(hours=12 if name == "json" else 2)
    assert_same(model, through(name, at_one_hertz(day)), day)


@pytest.mark.parametrize("name", FORMATS)
def test_restarts_change_nothing(model, name):
    assert_same(model, through(name, icing_day(), restart_every=5), icing_day())


@pytest.mark.parametrize("name", ["bare tags", "kepware", "sparkplug"])
def test_means_whose_stamps_jitter_keep_their_periods(model, name, alarms_of_the_day):
    generator = random.Random(3)
    first, *rest = icing_day()
    day = [first, *(s._replace(time_s=s.time_s + generator.randint(-5, 5)) for s in rest)]
    alarms, states, _ = outcome(model, through(name, day))
    assert len(states) == len(day)
    assert [(active, round(at / PERIOD_S) * PERIOD_S) for active, at in alarms] == alarms_of_the_day
