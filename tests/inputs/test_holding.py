"""Values sent on change, through the plainest format that has stamps."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.sample import Sample
from tests.support.wire import NOW, T0, decoder_for, send

YEAR_S = 365 * 86_400


class Sender:
    """Seconds count from `T0` in the stamps, and from `NOW` on arrival."""

    def __init__(self, **settings):
        self.decoder = decoder_for("wind_direction", on_change=True, **settings)
        self.samples = []

    def say(self, second, *, arrives=None, retained=False, **values):
        at = NOW + (second if arrives is None else arrives)
        new = send(self.decoder, "scada/T1", {"time": T0 + second} | values, at, retained)
        self.samples += new
        return new

    def wait_until(self, second):
        new = self.decoder.tick(NOW + second)
        self.samples += new
        return new

    def series(self, signal):
        return {sample.time_s - T0: sample.values.get(signal) for sample in self.samples}


def test_a_mean_is_weighted_by_time_not_by_messages():
    sender = Sender()
    sender.say(0, power=0)
    for second in range(540, 601):
        sender.say(second, power=1000)
    assert sender.series("power") == {0: 100}


def test_angles_are_averaged_on_the_circle():
    sender = Sender()
    for second, degrees in ((0, 350), (300, 20), (610, 0)):
        sender.say(second, wind_direction=degrees)
    assert sender.series("wind_direction") == {0: 5}


def test_a_value_holds_for_hold_s_and_no_longer():
    sender = Sender(hold_s=1500)
    sender.say(0, ambient_temperature=-2)
    for second in range(0, 2401, 60):
        sender.say(second, power=second)
    assert sender.series("ambient_temperature") == {0: -2, 600: -2, 1200: -2, 1800: None}


@pytest.mark.parametrize("bad", [None, {"v": 5, "q": False}, -9999, 1e9])
def test_a_bad_value_ends_the_good_one_and_stays_out_of_the_mean(bad):
    sender = Sender()
    sender.say(0, power=500)
    sender.say(100, power=bad)
    for second in (400, 800, 1300):
        sender.say(second, wind_speed=8)
    assert sender.series("power") == {0: 500, 600: None}


def test_a_period_ends_without_a_message_and_then_silence_gives_nothing():
    sender = Sender()
    sender.say(0, power=500)
    sender.say(300, power=700)
    assert sender.wait_until(650) == []
    assert sender.wait_until(661) == [Sample("T1", T0, {"power": 600})]
    assert sender.wait_until(5000) == []


def test_periods_filled_from_silence_are_not_live():
    sender = Sender(silence_s=1800)
    sender.say(10, power=500)
    sender.wait_until(9000)
    assert [(s.time_s - T0, s.live) for s in sender.samples] == [(0, 1), (600, 0), (1200, 0)]


def test_a_repeated_old_value_does_not_vouch_for_the_silence_before_it():
    sender = Sender()
    sender.say(0, ambient_temperature=-2, power=500)
    sender.say(100, power=500)
    sender.wait_until(7000)
    sender.say(0, arrives=7000, ambient_temperature=-2)
    sender.say(7000, power=300)
    assert list(sender.series("power")) == [0]


def test_a_backlog_fills_the_periods_of_an_outage():
    sender = Sender()
    sender.say(0, power=0)
    sender.wait_until(3000)
    for second in range(300, 3001, 300):
        sender.say(second, arrives=3000, power=second // 600)
    assert sender.series("power") == {0: 0, 600: 1, 1200: 2, 1800: 3, 2400: 4}


def test_period_means_are_passed_on_when_complete_or_settled():
    sender = Sender()
    sender.say(0, power=1, wind_speed=8)
    sender.say(600, power=2, wind_speed=8)
    assert sender.say(1200, power=3) == []
    assert sender.say(1200, wind_speed=9) == [
        Sample("T1", T0 + 1200, {"power": 3, "wind_speed": 9})
    ]
    assert sender.say(1800, power=4) == sender.wait_until(1801) == []
    assert sender.wait_until(1802) == [Sample("T1", T0 + 1800, {"power": 4, "wind_speed": 9})]


@pytest.mark.parametrize("error_s", [10 * YEAR_S, 3 * 3600, -YEAR_S])
def test_one_wild_stamp_changes_nothing(error_s):
    sender = Sender()
    for second in range(0, 1801, 60):
        sender.say(second, power=500)
        if second == 720:
            sender.say(second + error_s, arrives=second, power=0)
    assert sender.series("power") == {0: 500, 600: 500, 1200: 500}


@pytest.mark.parametrize("step_s", [86_400, -86_400])
def test_a_senders_clock_that_is_set_is_followed(step_s):
    sender = Sender()
    sender.say(0, power=500, ambient_temperature=-2)
    for second in range(0, 1201, 60):
        sender.say(step_s + second, arrives=second, power=300)
    assert sender.series("power").items() >= {step_s: 300, step_s + 600: 300}.items()


def test_an_older_value_never_replaces_a_newer():
    sender = Sender()
    sender.say(0, power=500)
    sender.say(300, power=500)
    sender.say(200, arrives=301, power=0)
    sender.wait_until(700)
    assert sender.series("power") == {0: 500}


def test_retained_values_complete_samples_but_make_none():
    sender = Sender()
    sender.say(-3000, arrives=0, retained=True, ambient_temperature=-2)
    sender.say(-YEAR_S, arrives=0, retained=True, wind_speed=20)
    assert sender.wait_until(1200) == []
    sender.say(1200, power=500)
    assert sender.wait_until(1900)[0].values == {"ambient_temperature": -2, "power": 500}


def test_new_settings_keep_the_held_values_that_they_would_have_read_alike():
    before, after = Sender(), Sender(period_s=60.0, fields={"power": {"unit": "W"}})
    before.say(0, power=500, ambient_temperature=-2)
    after.decoder.restore(before.decoder.snapshot())
    after.say(120, wind_speed=3)
    values = {"ambient_temperature": -2, "wind_speed": 3}
    assert after.wait_until(190) == [Sample("T1", T0 + 120, values)]


def test_only_what_has_changed_needs_storing():
    decoder = decoder_for(format="tags", hold_s=600)
    send(decoder, "scada/A/power", b"1")
    assert set(decoder.snapshot(changed_only=True)) == {"settings", "turbine/A"}
    send(decoder, "scada/B/power", b"1")
    assert set(decoder.snapshot(changed_only=True)) == {"turbine/B"}
    decoder.tick(NOW + 3600)
    assert decoder.snapshot(changed_only=True) == {"turbine/A": None, "turbine/B": None}


def test_a_restart_in_mid_period_loses_nothing():
    before, after = Sender(), Sender()
    before.say(0, power=0)
    before.say(300, power=1000)
    after.decoder.restore(json.loads(json.dumps(before.decoder.snapshot())))
    after.say(610, power=1)
    assert after.series("power") == {0: 500}


@pytest.mark.parametrize(
    "change",
    [
        {"settings": {"version": 99, "format": "json"}},
        {"settings": {"version": 1, "format": "tags"}},
        {"turbine/T1": 3},
    ],
)
def test_a_snapshot_that_does_not_fit_is_ignored_and_removed(change):
    before, after = Sender(), Sender()
    before.say(0, power=0)
    after.decoder.restore(before.decoder.snapshot() | change)
    assert after.decoder.snapshot(changed_only=True)["turbine/T1"] is None


def test_a_misnamed_tag_is_explained(caplog):
    decoder = decoder_for(format="tags")
    for tag in ("WindSpeed", "power", "ambient_temperature"):
        send(decoder, f"scada/T1/{tag}", b"1")
    decoder.tick(NOW + 1)
    assert not caplog.messages
    decoder.tick(NOW + 10)
    decoder.tick(NOW + 20)
    (message,) = caplog.messages
    assert "set input.fields.wind_speed to 'WindSpeed'" in message


@given(st.lists(st.tuples(st.integers(1, 500), st.integers(0, 2000)), min_size=5, max_size=30))
def test_every_mean_is_that_of_the_value_second_by_second(changes):
    sender, by_second = Sender(), []
    for duration_s, power in [(40, 0), (40, 0), *changes]:
        sender.wait_until(len(by_second))
        sender.say(len(by_second), power=power)
        by_second += [power] * duration_s
    sender.say(len(by_second), power=0)
    periods = range(0, len(by_second) - 599, 600)
    wanted = {start: sum(by_second[start : start + 600]) / 600 for start in periods}
    assert sender.series("power") == pytest.approx(wanted)
