"""No message gets past the decoder as anything but samples or `BadMessage`."""

import contextlib
import json
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.inputs.decoder import BadMessage
from edge_agent.inputs.names import turbine_name_fault
from tests.support.wire import (
    FORMATS,
    NOW,
    T0,
    TEMPLATE,
    as_bytes,
    decoder_for,
    field,
    icing_day,
    metric,
    send,
    sparkplug,
)

NDATA = "spBv1.0/Farm/NDATA/edge"
KEYS = "time turbine power P_avg values id v q t value rows Messages Payload Value Status Code"
MORE_KEYS = "MessageType DataSetWriterName Timestamp SourceTimestamp Type Body meta unit ms air"
WORDS = st.sampled_from([*KEYS.split(), *MORE_KEYS.split(), "Farm.T1.P_avg", "ua-data", "T1"])
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.just(T0) | WORDS | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=5),
    max_leaves=12,
)


def kind_of_refusal(decoder, topic, payload):
    with pytest.raises(BadMessage) as caught:
        send(decoder, topic, payload)
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 400
    return caught.value.kind


def test_payload_size():
    decoder = decoder_for(max_payload_bytes=100)
    assert send(decoder, "scada/T1", b'{"power": 1}'.ljust(100))
    assert kind_of_refusal(decoder, "scada/T1", b'{"power": 1}'.ljust(101)) == "too_large"


def test_nesting():
    def nested(depth):
        return b'{"power": 1, "x": ' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"

    decoder = decoder_for()
    assert send(decoder, "scada/T1", nested(16))
    assert send(decoder, "scada/T1", {"power": 1, "note": "[{" * 50})
    assert kind_of_refusal(decoder, "scada/T1", nested(17)) == "too_deep"
    assert kind_of_refusal(decoder, "scada/T1", nested(200_000)) == "too_deep"


def test_batch_length():
    assert kind_of_refusal(decoder_for(), "scada/T1", [{}] * 20_001) == "too_large"


def test_sparkplug_nesting_unpacked_size_and_metric_count():
    decoder = decoder_for(format="sparkplug")
    template = metric("power", 1.0)
    for _ in range(16):
        template = metric("folder", [template], TEMPLATE)
    packed = field(4, "SPBV1.0_COMPRESSED") + field(5, zlib.compress(bytes(2_000_000)))
    assert kind_of_refusal(decoder, NDATA, sparkplug(1, template)) == "too_deep"
    assert kind_of_refusal(decoder, NDATA, packed) == "too_large"
    wide = metric("folder", [b""] * 10_000, TEMPLATE)
    assert kind_of_refusal(decoder, NDATA, sparkplug(1, wide, wide)) == "too_large"


@pytest.mark.parametrize(
    "name",
    ["a/b", "+", "a#", "$SYS", "", " ", "a\nb", "a\0", "\x1b[2J", "\ud800", "x" * 65, "agents", []],
)
def test_names_that_would_upset_a_topic_or_a_log(name):
    message = {"turbine": name, "power": 1}
    assert kind_of_refusal(decoder_for(topic="farm"), "farm", message) == "bad_turbine"


@pytest.mark.parametrize("name", ["Kelmarsh 1", "风机-07", "WEA_ü.3", "x" * 64])
def test_ordinary_names(name):
    assert send(decoder_for(), f"scada/{name}", {"power": 1})[0].turbine == name


def test_held_turbines_are_limited_and_make_room_when_they_expire():
    decoder = decoder_for(format="tags", hold_s=600, max_turbines=2)
    for name in "ABC":
        send(decoder, f"scada/{name}/power", b"1")
    assert list(decoder.snapshot()) == ["settings", "turbine/A", "turbine/B"]
    assert decoder.counters == {"too_many_turbines": 1}
    decoder.tick(NOW + 3600)
    send(decoder, "scada/C/power", b"1", at=NOW + 3600)
    assert list(decoder.snapshot()) == ["settings", "turbine/C"]


def assert_survives(decoder, topic, payload):
    with contextlib.suppress(BadMessage):
        for sample in send(decoder, topic, payload) + decoder.tick(NOW + 700):
            assert turbine_name_fault(sample.turbine) is None
            assert all(type(value) is float for value in sample.values.values())
    json.dumps(decoder.snapshot(), allow_nan=False)


def with_one_part_replaced(document, data):
    if isinstance(document, dict | list) and document and data.draw(st.integers(0, 4)):
        keys = list(document) if isinstance(document, dict) else range(len(document))
        key = data.draw(st.sampled_from(keys))
        changed = document.copy()
        changed[key] = with_one_part_replaced(document[key], data)
        return changed
    return data.draw(DOCUMENTS)


@pytest.mark.parametrize("name", FORMATS)
@given(data=st.data())
def test_damaged_messages(name, data):
    settings, publisher = FORMATS[name]
    decoder = decoder_for(**settings)
    for _, topic, payload in publisher(icing_day()[:2]):
        if not isinstance(payload, bytes):
            assert_survives(decoder, topic, with_one_part_replaced(payload, data))
        whole = as_bytes(payload)
        cut = data.draw(st.integers(0, len(whole)))
        assert_survives(decoder, topic, whole[:cut])
        assert_survives(decoder, topic, whole[:cut] + data.draw(st.binary()) + whole[cut + 1 :])
        assert_survives(decoder, topic, whole)
