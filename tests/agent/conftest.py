import pytest

from rimewatch.local_broker import LocalBroker
from tests.support.broker import Subscriber
from tests.support.models import rule_model
from tests.support.scenario import check_against_schema


@pytest.fixture
def model(tmp_path):
    return rule_model(tmp_path / "model.onnx")


@pytest.fixture
def broker():
    with LocalBroker() as broker:
        yield broker


@pytest.fixture
def seen(broker):
    """A subscriber. All that the agent sends it must fit the schemas."""
    with Subscriber(broker.port) as subscriber:
        yield subscriber
    for message in subscriber.messages:
        if not message.topic.endswith(("/command", "/ack")):
            check_against_schema(message.topic, message.payload)
