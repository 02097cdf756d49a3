import pytest

from edge_agent.errors import InputError
from edge_agent.inputs.encoding import encode_sample
from edge_agent.sample import Sample
from tests.support.wire import FORMATS, NOW, T0, config_of, decoder_for, icing_day, send


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"format": "sparkplugb"}, "did you mean 'sparkplug'"),
        ({"topic": "$share/agents/scada/{turbine}"}, "split one turbine's samples"),
        ({"topic": "scada/{turbin}"}, "did you mean 'turbine'"),
        ({"topic": "scada/{turbine"}, "unmatched brace"),
        ({"topic": "scada/#/{turbine}"}, "# the last"),
        ({"topic": "scada/{turbine}/{turbine}"}, "twice"),
        ({"topic": "scada/{turbine}/{tag}"}, "format: tags"),
        ({"format": "tags", "topic": "scada/{turbine}"}, "needs {tag}"),
        ({"format": "tags", "topic": "scada/{tag}"}, "nothing names the turbine"),
        ({"format": "sparkplug", "topic": "scada/{turbine}"}, "starts with spBv1.0/"),
        ({"format": "kepware", "tag": "*.{turbine}"}, "must contain {tag}"),
        ({"fields": {"windspeed": "Ws"}}, "did you mean 'wind_speed'"),
        ({"fields": {"Ws": "wind_speed"}}, "our name goes on the left"),
        ({"fields": {"power": {"unit": "hp"}}}, "choose from: kW, W, MW"),
        ({"fields": {"power": {"units": "W"}}}, "did you mean 'unit'"),
        ({"fields": {"power": {"scale": 0}}}, "scale cannot be 0"),
        ({"turbine": "a/b"}, "cannot name a turbine"),
        ({"timezone": "Paris"}, "not a time zone"),
        ({"site": "nowhere.yaml"}, "nowhere.yaml: cannot be read"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(InputError) as caught:
        decoder_for(**settings)
    assert message in str(caught.value)


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "sparkplug"])
def test_what_a_replay_encodes_the_agent_decodes(name):
    settings, day = FORMATS[name][0] | {"rename": {"7": "R80711"}}, icing_day()[:6]
    config, decoder = config_of(**settings), decoder_for(**settings)
    messages = [message for sample in day for message in encode_sample(config, sample)]
    decoded = [sample for message in messages for sample in send(decoder, *message)]
    assert [sample[:2] for sample in decoded] == [sample[:2] for sample in day]
    for sample, wanted in zip(decoded, day, strict=True):
        assert sample.values == pytest.approx(wanted.values)


@pytest.mark.parametrize("format_name", ["tags", "kepware", "opcua"])
def test_a_replayed_gap_is_not_taken_for_an_unchanged_value(format_name):
    config, decoder = config_of(format=format_name), decoder_for(format=format_name)
    decoded = []
    for time_s, power in ((T0, 5.0), (T0 + 600, float("nan"))):
        sample = Sample("T1", time_s, {"power": power, "wind_speed": 8.0})
        for message in encode_sample(config, sample):
            decoded += send(decoder, *message)
    decoded += decoder.tick(NOW + 5)
    assert [sample.values.get("power") for sample in decoded] == [5, None]


def test_a_replay_refuses_what_it_cannot_send():
    with pytest.raises(InputError, match="format: json"):
        encode_sample(config_of(format="sparkplug"), icing_day()[0])
    with pytest.raises(InputError, match="cannot name a turbine"):
        encode_sample(config_of(), Sample("a/#", T0, {}))
