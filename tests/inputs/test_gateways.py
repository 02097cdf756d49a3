"""One tag a topic, Kepware and OPC UA: what each message says."""

import math

import pytest

from edge_agent.inputs.decoder import BadMessage, create_reader
from edge_agent.inputs.problems import Notices
from edge_agent.sample import Sample
from edge_agent.signals import CANONICAL
from tests.support.wire import NOW, T0, as_bytes, config_of, decoder_for, iso, send

OPCUA_TOPIC = "opcua/json/data/plc/group"
MS = int(T0 * 1000)


def read(topic, payload, /, **settings):
    signals = [CANONICAL["power"], CANONICAL["heater_on"]]
    reader = create_reader(config_of(**settings), signals, Notices())
    return reader.read(topic, as_bytes(payload), NOW, False)


@pytest.mark.parametrize(
    ("payload", "value"),
    [(b"-8.5", -8.5), (b" 1e2\r\n", 100), (b'"7"', 7), (b"True", 1), (b"OFF", 0), (b"3\0", 3)],
)
def test_bare_values(payload, value):
    assert read("scada/T1/power", payload, format="tags") == [Sample("T1", NOW, {"power": value})]


@pytest.mark.parametrize("payload", [b"8,5", b"8 kW", b"null", b"\xff\xfe", b'{"v":1,"q":"bad"}'])
def test_bare_values_that_are_no_reading(payload):
    assert math.isnan(read("scada/T1/power", payload, format="tags")[0].values["power"])


def test_a_tag_may_span_levels_and_name_its_turbine():
    settings = {"topic": "plc/{tag}", "tag": "{turbine}_{tag}", "fields": {"power": "grid/P_avg"}}
    assert read("plc/T1_grid/P_avg", b"5", format="tags", **settings)[0].turbine == "T1"
    assert read("plc/T1_grid/Q_avg", b"5", format="tags", **settings) == []


def test_kepware_sorts_by_time_and_honours_quality():
    entries = [
        {"id": "Farm.T1.power", "v": 2, "q": True, "t": MS + 1000},
        {"id": "Farm.T1.power", "v": "1", "q": True, "t": MS},
        {"id": "Farm.T1.heater_on", "v": False, "q": True, "t": MS},
        {"id": "_System._Time", "v": "3:30", "q": True, "t": MS},
        {"id": "Farm.T2.power", "v": 0, "q": False, "t": 0},
    ]
    *good, bad = read("iotgateway", {"timestamp": MS + 2000, "values": entries}, format="kepware")
    assert good == [
        Sample("T1", T0, {"power": 1, "heater_on": 0}),
        Sample("T1", T0 + 1, {"power": 2}),
    ]
    assert (bad.turbine, bad.time_s, math.isnan(bad.values["power"])) == ("T2", T0 + 2, True)


@pytest.mark.parametrize(
    ("settings", "topic", "name"),
    [
        ({"topic": "kep/{turbine}"}, "kep/T1", "Channel1.Device1.power"),
        ({"topic": "kep/{turbine}"}, "kep/T1", "power"),
        ({"turbine": "T1", "fields": {"power": "Ch.Dev.P"}}, "iotgateway", "Ch.Dev.P"),
        ({"fields": {"power": "Grid.P"}}, "iotgateway", "Ch.T1.Grid.P"),
        ({"tag": "{turbine}.PLC.{tag}"}, "iotgateway", "T1.PLC.power"),
    ],
)
def test_ways_of_naming_kepware_tags(settings, topic, name):
    message = {"values": [{"id": name, "v": 5, "q": True, "t": MS}]}
    assert read(topic, message, format="kepware", **settings) == [Sample("T1", T0, {"power": 5})]


def test_kepware_refuses_other_messages():
    with pytest.raises(BadMessage, match="no list 'values'"):
        read("iotgateway", {"power": 5}, format="kepware")


def frame(power, **header):
    return {"DataSetWriterName": "T1", "Timestamp": iso(T0), "Payload": {"power": power}} | header


@pytest.mark.parametrize(
    "power",
    [
        -5,
        "-5",
        {"Type": 4, "Body": -5},
        {"UaType": 8, "Value": "-5"},
        {"Value": {"Type": 11, "Body": -5}, "SourceTimestamp": "2015-01-30T03:30:00.0000000Z"},
        {"Value": -5, "Status": {"Code": 0x0096_0000, "Symbol": "GoodLocalOverride"}},
        {"Value": -5, "SourceTimestamp": "0001-01-01T00:00:00Z"},
    ],
)
def test_opcua_value_encodings(power):
    assert read(OPCUA_TOPIC, frame(power), format="opcua") == [Sample("T1", T0, {"power": -5})]


@pytest.mark.parametrize(
    "message",
    [
        frame({"Value": 5, "Status": 0x8000_0000}),
        frame({"Value": 5, "Status": {"Code": 0x4090_0000}}),
        frame({"Value": 5, "StatusCode": {"Symbol": "BadSensorFailure"}}),
        frame({"Type": 19, "Body": 0x808C_0000}),
        frame({"Code": 0x808C_0000, "Symbol": "BadSensorFailure"}),
        frame({"SourceTimestamp": iso(T0)}),
        frame("NaN"),
        frame(None),
        frame(5, Status=0x8000_0000),
    ],
)
def test_opcua_values_that_are_no_reading(message):
    assert math.isnan(read(OPCUA_TOPIC, message, format="opcua")[0].values["power"])


@pytest.mark.parametrize(
    ("message", "settings"),
    [
        ({"MessageType": "ua-data", "PublisherId": "plc", "Messages": [frame(5)]}, {}),
        ({"MessageType": "ua-data", "Messages": frame(5)}, {}),
        ([frame(5)], {}),
        ({"PublisherId": "T1", "Messages": [{"DataSetWriterId": 3, "Payload": {"power": 5}}]}, {}),
        ({"dataSetWriterName": "T1", "messageType": "ua-deltaframe", "payload": {"power": 5}}, {}),
        ({"power": 5}, {"turbine": "T1"}),
        (
            frame(5, DataSetWriterName="fast", DataSetWriterId=7),
            {"fields": {"turbine": "DataSetWriterId"}, "rename": {"7": "T1"}},
        ),
    ],
)
def test_opcua_header_layouts(message, settings):
    (sample,) = read(OPCUA_TOPIC, message, format="opcua", **settings)
    assert (sample.turbine, sample.values) == ("T1", {"power": 5})


def test_opcua_metadata_is_passed_over():
    assert read(OPCUA_TOPIC, {"MessageType": "ua-metadata", "MetaData": {}}, format="opcua") == []


def test_opcua_keep_alives_keep_unchanged_values_live():
    decoder = decoder_for(format="opcua")
    keep_alive = {"DataSetWriterName": "T1", "MessageType": "ua-keepalive"}
    samples = send(decoder, OPCUA_TOPIC, frame(5))
    for second in range(100, 2501, 100):
        samples += send(decoder, OPCUA_TOPIC, keep_alive, at=NOW + second)
        samples += decoder.tick(NOW + second)
    assert samples == [Sample("T1", T0 + 600 * step, {"power": 5}) for step in range(4)]


def test_opcua_key_frames_renew_a_value_whose_source_stamp_stays_old():
    decoder = decoder_for(format="opcua", hold_s=900)
    samples = []
    for second in range(0, 3601, 100):
        fields = {
            "ambient_temperature": {"Value": -2, "SourceTimestamp": iso(T0 - 86_400)},
            "power": {"Value": second, "SourceTimestamp": iso(T0 + second)},
        }
        samples += send(decoder, OPCUA_TOPIC, frame(0, Payload=fields), at=NOW + second)
    recent = [sample for sample in samples if sample.time_s >= T0 + 600]
    assert [sample.values["ambient_temperature"] for sample in recent] == [-2] * 5
