"""Samples as a farm with this input configuration would send them, for replays."""

import json
import math
from typing import Any

from edge_agent.errors import InputError
from edge_agent.inputs.config import InputConfig
from edge_agent.inputs.documents import FieldPath
from edge_agent.inputs.fields import source_of
from edge_agent.inputs.names import turbine_name_fault
from edge_agent.sample import Sample
from edge_agent.timestamps import format_time

Messages = list[tuple[str, bytes]]


def encode_sample(config: InputConfig, sample: Sample) -> Messages:
    """The topics and payloads from which the agent's decoder gets `sample` back."""
    if config.format == "sparkplug":
        raise InputError(
            "a replay cannot pose as a Sparkplug edge node, which would end the real one's "
            "session; replay with a copy of the configuration that has 'format: json'"
        )
    sent_names = {ours: theirs for theirs, ours in config.rename.items()}
    turbine = sent_names.get(sample.turbine, sample.turbine)
    if "turbine" in config.topic_pattern.placeholders and (fault := turbine_name_fault(turbine)):
        raise InputError(f"{turbine!r:.70} cannot name a turbine in a topic: {fault}; rename it")
    values = {}
    for signal, value in sample.values.items():
        source = source_of(config, signal)
        name = source.path.text
        if config.tag_pattern:
            name = config.tag_pattern.fill(turbine, name)
        values[name] = source.unit.from_canonical(float(value)) if math.isfinite(value) else None
    if config.format != "json" or config.on_change:
        # Left out, a missing value would be taken for an unchanged one.
        return _ENCODERS[config.format](config, turbine, sample.time_s, values)
    known = {name: value for name, value in values.items() if value is not None}
    return _json(config, turbine, sample.time_s, known or values)


def _json(config: InputConfig, turbine: str, time_s: float, values: dict[str, Any]) -> Messages:
    structure = {"time": format_time(time_s)}
    if "turbine" in config.fields or "turbine" not in config.topic_pattern.placeholders:
        structure["turbine"] = turbine
    named = {source_of(config, name).path.text: value for name, value in structure.items()}
    document: dict[str, Any] = {}
    for name, value in (named | values).items():
        _put(document, name, value)
    return [(config.topic_pattern.fill(turbine), _dumps(document))]


def _tags(config: InputConfig, turbine: str, time_s: float, values: dict[str, Any]) -> Messages:
    return [
        (
            config.topic_pattern.fill(turbine, name),
            _dumps({"value": v, "time": format_time(time_s)}),
        )
        for name, v in values.items()
        if name.isprintable() and not {"+", "#"} & set(name)
    ]


def _kepware(config: InputConfig, turbine: str, time_s: float, values: dict[str, Any]) -> Messages:
    time_ms = round(time_s * 1000)
    entries = [
        {"id": name, "v": value or 0, "q": value is not None, "t": time_ms}
        for name, value in values.items()
    ]
    return [(config.topic_pattern.fill(turbine), _dumps({"timestamp": time_ms, "values": entries}))]


def _opcua(config: InputConfig, turbine: str, time_s: float, values: dict[str, Any]) -> Messages:
    frame = {
        config.field_of("turbine").name or "DataSetWriterName": turbine,
        "MessageType": "ua-keyframe",
        "Timestamp": format_time(time_s),
        "Payload": values,
    }
    message = {"MessageId": f"{turbine}-{time_s}", "MessageType": "ua-data", "Messages": [frame]}
    return [(config.topic_pattern.fill(turbine), _dumps(message))]


_ENCODERS = {"json": _json, "tags": _tags, "kepware": _kepware, "opcua": _opcua}


def _put(document: dict[str, Any], name: str, value: Any) -> None:
    """Nest a dotted name where that can be done; the decoder also takes it as one key."""
    *parents, last = FieldPath(name).steps
    node: Any = document
    if ".".join((*parents, last)) == name:
        for parent in parents:
            node = node.setdefault(parent, {}) if isinstance(node, dict) else None
        if isinstance(node, dict) and last not in node:
            node[last] = value
            return
    document[name] = value


def _dumps(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()
