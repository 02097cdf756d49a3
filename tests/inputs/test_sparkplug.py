import gzip
import json
import zlib

import pytest

from edge_agent.inputs.decoder import BadMessage
from edge_agent.sample import Sample
from tests.support.wire import (
    DOUBLE,
    INT8,
    INT16,
    INT32,
    INT64,
    NOW,
    T0,
    TEMPLATE,
    UINT32,
    decoder_for,
    field,
    metric,
    send,
    sparkplug,
)

COMMAND_TOPIC = "spBv1.0/Farm/NCMD/edge"
POWER, TEMPERATURE = 1, 2


class Node:
    """An edge node with the device T1. Seconds count from `T0`, and from `NOW` on arrival."""

    def __init__(self, **settings):
        self.decoder = decoder_for(format="sparkplug", **settings)
        self.samples = []
        self.seq = 0

    def say(self, kind, second, *metrics, device="T1", seq=None):
        topic = f"spBv1.0/Farm/{kind}/edge" + (f"/{device}" if kind[0] == "D" else "")
        payload = sparkplug(self.seq if seq is None else seq, *metrics, time_s=T0 + second)
        self.seq = (self.seq + (seq is None)) % 256
        self.samples += send(self.decoder, topic, payload, at=NOW + second)

    def be_born(self, second=0, bd_seq=0, aliases=(POWER, TEMPERATURE)):
        self.seq = 0
        self.say("NBIRTH", second, metric("bdSeq", bd_seq, INT64))
        power = metric("power", 500.0, DOUBLE, alias=aliases[0])
        self.say("DBIRTH", second, power, metric("ambient_temperature", 2, INT16, alias=aliases[1]))
        return self

    def set_power(self, second, value, **options):
        self.say("DDATA", second, metric(None, value, alias=POWER), **options)

    def means(self, until):
        self.samples += self.decoder.tick(NOW + until)
        return {sample.time_s - T0: sample.values for sample in self.samples}

    def requests(self, second):
        self.samples += self.decoder.tick(NOW + second)
        return [topic for topic, _ in self.decoder.take_requests()]


def test_aliases_and_types_come_from_the_birth():
    node = Node().be_born()
    node.say("DDATA", 300, metric(None, 700.0, alias=1), metric(None, 2**32 - 4, alias=2))
    assert node.means(700) == {0: {"power": 600, "ambient_temperature": -1}}
    assert node.requests(700) == []


@pytest.mark.parametrize(
    ("datatype", "sent", "meant"),
    [
        (INT8, 169, -87),
        (INT8, 4294967209, -87),
        (INT16, 65449, -87),
        (INT32, 4294967209, -87),
        (INT32, 2**64 - 87, -87),
        (INT64, 2**64 - 87, -87),
        (UINT32, 169, 169),
    ],
)
def test_signed_integers(datatype, sent, meant):
    node = Node()
    node.say("NBIRTH", 0, metric("power", sent, datatype))
    assert node.means(700) == {0: {"power": meant}}
    assert node.samples[0].turbine == "edge"


def test_a_new_birth_replaces_the_aliases():
    node = Node().be_born().be_born(100, aliases=(TEMPERATURE, POWER))
    node.say("DDATA", 300, metric(None, 4, alias=POWER))
    assert node.means(700) == {0: {"power": 500, "ambient_temperature": 3}}


def test_a_birth_is_current_however_long_ago_its_values_changed():
    node = Node()
    old = metric("ambient_temperature", -2.0, DOUBLE, time_s=T0 - 9 * 86_400)
    node.say("NBIRTH", 0, old, metric("power", 500.0, DOUBLE, time_s=T0))
    assert node.means(700) == {0: {"power": 500, "ambient_temperature": -2}}


@pytest.mark.parametrize(
    "bad", [metric(None, None, alias=POWER), metric(None, 0.0, alias=POWER, quality=500)]
)
def test_null_and_stale_values_are_missing(bad):
    node = Node().be_born()
    node.say("DDATA", 100, bad)
    assert node.means(1300)[600] == {"ambient_temperature": 2}


def test_historical_values_are_not_current_and_not_live():
    node = Node().be_born()
    past = [
        metric(None, 9.0, alias=POWER, time_s=T0 + second, historical=True)
        for second in (-1200, -900, -500, 5)
    ]
    node.say("DDATA", 10, *past)
    node.means(1000)
    assert node.samples == [
        Sample("T1", T0 - 1200, {"power": 9}, live=False),
        Sample("T1", T0 - 600, {"power": 9}, live=False),
        Sample("T1", T0, {"power": 500, "ambient_temperature": 2}),
    ]


def test_silence_is_not_staleness_for_half_an_hour():
    assert list(Node().be_born().means(9000)) == [0, 600, 1200]


@pytest.mark.parametrize("kind", ["NDEATH", "DDEATH"])
def test_a_death_ends_the_values_at_once(kind):
    node = Node().be_born()
    node.say(kind, 100, metric("bdSeq", 0, INT64))
    assert list(node.means(9000)) == [0]
    assert node.requests(9000) == []


def test_the_late_will_of_an_earlier_connection_is_ignored():
    node = Node().be_born(bd_seq=4)
    node.say("NDEATH", 100, metric("bdSeq", 3, INT64), seq=0)
    assert list(node.means(9000)) == [0, 600, 1200]


def test_the_sequence_wraps_without_a_gap():
    node = Node().be_born()
    for second in range(1, 600):
        node.set_power(second, 500.0)
    assert node.requests(610) == []
    assert "sequence_gap" not in node.decoder.counters


def test_a_gap_asks_for_a_rebirth_and_drops_what_may_have_changed():
    node = Node().be_born()
    node.seq += 1
    node.set_power(100, 500.0)
    assert node.requests(101) == []
    assert node.requests(103) == [COMMAND_TOPIC]
    assert node.means(1300)[600] == {"power": 500}
    assert node.decoder.counters["sequence_gap"] == 1


def test_messages_that_only_changed_places_are_no_gap():
    node = Node().be_born()
    for seq in (3, 2, 4, 4):
        node.set_power(100, 500.0, seq=seq)
    assert node.requests(110) == []


def test_joining_late_asks_with_growing_pauses_until_a_birth_comes():
    node, asked = Node(), []
    for second in range(100):
        node.set_power(second, 500.0)
        asked += [second] * len(node.requests(second))
    assert asked == [0, 5, 15, 35, 75]
    assert node.be_born(100).requests(5000) == []


def test_without_a_birth_named_floats_are_read_but_untyped_integers_are_not():
    node = Node(rebirth=False)
    node.say("DDATA", 0, metric("power", 500.0), metric("ambient_temperature", 20))
    assert node.means(700) == {0: {"power": 500}}
    assert node.requests(700) == []


def test_connecting_asks_the_configured_node_and_those_with_our_signals():
    named = Node(topic="spBv1.0/Farm/+/edge/#")
    named.decoder.connected()
    assert named.requests(0) == [COMMAND_TOPIC]

    node = Node().be_born()
    send(node.decoder, "spBv1.0/Farm/NBIRTH/boiler", sparkplug(0, metric("steam", 1.0, DOUBLE)))
    node.decoder.connected()
    assert node.requests(1) == [COMMAND_TOPIC]


def test_a_new_decoder_asks_for_what_its_predecessor_did_not_keep():
    after = Node()
    after.decoder.restore(Node().be_born().decoder.snapshot())
    assert after.requests(1) == [COMMAND_TOPIC]


def test_aliases_survive_a_restart():
    before, after = Node().be_born(), Node(rebirth=False)
    after.decoder.restore(json.loads(json.dumps(before.decoder.snapshot())))
    after.say("DDATA", 300, metric(None, 2**32 - 4, alias=TEMPERATURE), seq=2)
    assert after.means(700) == {0: {"power": 500, "ambient_temperature": -1}}


def test_templates_with_the_turbine_in_the_metric_name():
    node = Node(tag="{turbine}/{tag}", fields={"power": "Grid/P"})
    instance = [metric("Grid", [metric("P", 2**32 - 10, INT32)], TEMPLATE)]
    node.say("NBIRTH", 0, metric("T7", instance, TEMPLATE, alias=5))
    node.say("NDATA", 300, metric(None, [metric("Grid", [metric("P", 30)])], alias=5))
    node.means(700)
    assert node.samples == [Sample("T7", T0, {"power": 10})]


def test_a_topic_for_one_kind_and_device_still_follows_the_whole_session():
    node = Node(topic="spBv1.0/Farm/DDATA/{turbine}/T1").be_born()
    node.say("DBIRTH", 1, metric("power", 0.0, DOUBLE), device="mast")
    node.set_power(2, 500.0)
    assert node.decoder.subscriptions == ["spBv1.0/Farm/+/+/#"]
    assert node.requests(700) == []
    assert [(sample.turbine, sample.values["power"]) for sample in node.samples] == [("edge", 500)]


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_compressed_payloads(compress):
    node = Node()
    body = compress(sparkplug(0, metric("power", 5.0, DOUBLE), time_s=T0))
    send(node.decoder, "spBv1.0/Farm/NBIRTH/edge", field(4, "SPBV1.0_COMPRESSED") + field(5, body))
    assert node.means(700) == {0: {"power": 5}}


def test_commands_and_host_states_are_passed_over_and_json_is_refused():
    decoder = Node().decoder
    assert send(decoder, "spBv1.0/STATE/host", {"online": True}) == []
    assert send(decoder, COMMAND_TOPIC, sparkplug(None, metric("power", 1.0))) == []
    with pytest.raises(BadMessage, match="Sparkplug B payload"):
        send(decoder, "spBv1.0/Farm/NDATA/edge", {"power": 5})
