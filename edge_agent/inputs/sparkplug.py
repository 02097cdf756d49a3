"""Sparkplug B sessions, as a host application that listens and asks for rebirths."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from edge_agent.inputs.config import SPARKPLUG_NAMESPACE, InputConfig
from edge_agent.inputs.names import MAX_NAME_CHARS, TopicPattern
from edge_agent.inputs.problems import BadMessage, Notices, quoted
from edge_agent.inputs.reader import Lapse, Reader, Readings, Target
from edge_agent.inputs.sparkplug_payload import (
    Metric,
    Payload,
    parse_payload,
    rebirth_request,
    signed,
)
from edge_agent.sample import Sample
from edge_agent.signals import Signal

SEQ_COUNT = 256
REORDER_TIMEOUT_S = 2.0
# The pause between one node's rebirth requests doubles for as long as they do not help.
FIRST_PAUSE_S, LONGEST_PAUSE_S = 5.0, 600.0
MAX_NODES = 10_000
MAX_KNOWN_METRICS = 200_000
_KINDS = frozenset({"NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH"})
_GOOD_QUALITY = 192


@dataclass
class _Device:
    """What a birth declared. The edge node's own metrics are those of the device named ''."""

    names_by_alias: dict[int, str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)
    targets: dict[str, Target] = field(default_factory=dict)


@dataclass
class _Node:
    devices: dict[str, _Device] = field(default_factory=dict)
    born: bool = False
    bd_seq: Any = None
    seq: int | None = None
    awaited: set[int] = field(default_factory=set)
    gap_received_s: float = 0.0
    wants_rebirth: bool = False
    asked_s: float = -math.inf
    pause_s: float = FIRST_PAUSE_S

    @property
    def matters(self) -> bool:
        return not self.born or any(device.targets for device in self.devices.values())


class SparkplugReader(Reader):
    def __init__(self, config: InputConfig, signals: Sequence[Signal], notices: Notices) -> None:
        self._nodes: dict[str, _Node] = {}
        self._requests: list[tuple[str, bytes]] = []
        self._known_metrics = 0
        super().__init__(config, signals, notices)
        # Sequence numbers count all of a node's messages, so no kind or device can be left out.
        _, group, _, node, device, *_ = (*config.topic_pattern.text.split("/"), "#", "#", "#", "#")
        group, node, device = ("+" if level == "#" else level for level in (group, node, device))
        self.topic_pattern = TopicPattern(f"{SPARKPLUG_NAMESPACE}/{group}/+/{node}/#")
        self._device_pattern = TopicPattern(device)
        self._named_node = None if {"+", "{"} & set(group + node) else f"{group}/{node}"

    def select(self, signals: Sequence[Signal]) -> None:
        super().select(signals)
        for node in self._nodes.values():
            node.wants_rebirth = True

    def connected(self) -> None:
        """Whatever changed while we were away was sent to nobody."""
        if self._named_node:
            self._nodes.setdefault(self._named_node, _Node())
        for node in self._nodes.values():
            node.wants_rebirth = node.matters

    def tick(self, now_s: float) -> list[Lapse]:
        lapses = []
        for key, node in self._nodes.items():
            lapses += self._attend(key, node, now_s)
        return lapses

    def take_requests(self) -> list[tuple[str, bytes]]:
        requests, self._requests = self._requests, []
        return requests

    def snapshot(self) -> dict[str, Any]:
        """Only the wanted metrics: a birth may declare thousands, and this is written to flash."""
        return {
            key: {
                "bd_seq": node.bd_seq,
                "seq": node.seq,
                "devices": {name: _wanted_metrics(device) for name, device in node.devices.items()},
            }
            for key, node in self._nodes.items()
            if node.born and node.matters
        }

    def restore(self, state: dict[str, Any]) -> None:
        for key, saved in state.items():
            node = self._nodes[key] = _Node(born=True, bd_seq=saved["bd_seq"], seq=saved["seq"])
            group, _, edge = key.partition("/")
            place = self.topic_pattern.match(f"{SPARKPLUG_NAMESPACE}/{group}/NDATA/{edge}")
            if place is None:
                del self._nodes[key]
                continue
            for device_id, metrics in saved["devices"].items():
                device = node.devices[device_id] = _Device()
                for name, alias, datatype in metrics:
                    self._declare(device, name, alias, datatype)
                    self._target_in(device, name, self._turbine_for(place, edge, device_id))

    def _read(
        self, topic: str, place: dict[str, str], payload: bytes, received_s: float, live: bool
    ) -> list[Sample | Lapse]:
        _, group, kind, edge, *rest = topic.split("/")
        # Commands, host states, and a retained death of unknown age say nothing of the sender.
        if kind not in _KINDS or (not live and kind.endswith("DEATH")):
            return []
        if len(rest) != kind.startswith("D") or rest == [""]:
            raise BadMessage("wrong_shape", f"{quoted(topic)} is not a topic for {kind}")
        message = parse_payload(payload, self.config.max_payload_bytes, self.config.max_depth)
        key, device_id = f"{group}/{edge}", "".join(rest)
        node = self._node(key)
        try:
            updates: list[Sample | Lapse] = [*self._follow(node, kind, device_id, message, live)]
            if live and kind[1:] != "DEATH":
                node.wants_rebirth |= not node.born
            if live and kind != "NDEATH":
                self._count(node, message.seq, received_s)
            if kind[1:] != "DEATH":
                turbine = self._turbine_for(place, edge, device_id)
                device = self._device(node, device_id, kind)
                if turbine is not None:
                    birth = kind[1:] == "BIRTH"
                    readings = self._readings(node, device, turbine, message, birth, received_s)
                    updates += [s._replace(live=s.live and live) for s in readings]
        finally:
            self._ask(key, node, received_s)
        return updates

    def _node(self, key: str) -> _Node:
        if self._known_metrics > MAX_KNOWN_METRICS:
            self._forget_bystanders()
        if key not in self._nodes:
            if len(self._nodes) >= MAX_NODES:
                self._forget_bystanders()
            self._nodes[key] = _Node()
        return self._nodes[key]

    def _forget_bystanders(self) -> None:
        self._nodes = {key: node for key, node in self._nodes.items() if node.born and node.matters}
        self._known_metrics = sum(
            1 + len(device.datatypes)
            for node in self._nodes.values()
            for device in node.devices.values()
        )
        if len(self._nodes) >= MAX_NODES or self._known_metrics > MAX_KNOWN_METRICS:
            self._nodes.clear()
            self._known_metrics = 0
            raise BadMessage("too_many_nodes", "too many nodes or metrics; narrow input.topic")

    def _follow(
        self, node: _Node, kind: str, device_id: str, message: Payload, live: bool
    ) -> list[Lapse]:
        """Births and deaths end what was known before."""
        bd_seq = next((m.value for m in message.metrics if m.name == "bdSeq"), None)
        bd_seq = bd_seq if isinstance(bd_seq, int) else None
        if kind == "NDEATH" and None not in (bd_seq, node.bd_seq) and bd_seq != node.bd_seq:
            # The will of an earlier connection, which the broker noticed late.
            return []
        ended: list[_Device] = []
        if kind in ("NBIRTH", "NDEATH"):
            ended, node.devices = list(node.devices.values()), {}
            node.born, node.bd_seq, node.seq = kind == "NBIRTH", bd_seq, None
            node.awaited.clear()
            node.wants_rebirth = not live
        elif kind in ("DBIRTH", "DDEATH") and device_id in node.devices:
            ended = [node.devices.pop(device_id)]
        # A rebirth goes on where the old session was; its values follow at once.
        return _lapses(ended, math.inf) if kind.endswith("DEATH") else []

    def _count(self, node: _Node, seq: int | None, received_s: float) -> None:
        if seq is None or seq >= SEQ_COUNT or seq == node.seq:
            return
        if seq in node.awaited:
            node.awaited.remove(seq)
            return
        if node.seq is not None:
            if not node.awaited:
                node.gap_received_s = received_s
            skipped = range(1, (seq - node.seq) % SEQ_COUNT)
            node.awaited.update((node.seq + step) % SEQ_COUNT for step in skipped)
        node.seq = seq

    def _attend(self, key: str, node: _Node, now_s: float) -> list[Lapse]:
        lapses = []
        if node.awaited and abs(now_s - node.gap_received_s) >= REORDER_TIMEOUT_S:
            node.awaited.clear()
            node.wants_rebirth |= node.matters
            lapses = _lapses(node.devices.values(), node.gap_received_s)
            self.notices.add(
                "sequence_gap", key, lambda: f"messages of edge node {quoted(key)} were lost"
            )
        self._ask(key, node, now_s)
        return lapses

    def _ask(self, key: str, node: _Node, now_s: float) -> None:
        waited_s = abs(now_s - node.asked_s)
        if not (node.wants_rebirth and self.config.rebirth) or waited_s < node.pause_s:
            return
        calm = waited_s > 2 * LONGEST_PAUSE_S
        node.pause_s = FIRST_PAUSE_S if calm else min(2 * node.pause_s, LONGEST_PAUSE_S)
        node.asked_s, node.wants_rebirth = now_s, False
        group, _, edge = key.partition("/")
        self._requests.append(
            (f"{SPARKPLUG_NAMESPACE}/{group}/NCMD/{edge}", rebirth_request(now_s))
        )
        self.notices.counts["rebirth_request"] += 1

    def _turbine_for(self, place: dict[str, str], edge: str, device_id: str) -> str | None:
        """None for a device that the configured topic leaves out."""
        found = self._device_pattern.match(device_id)
        if found is None:
            return None
        return (place | found).get("turbine") or self.config.turbine or device_id or edge

    def _device(self, node: _Node, device_id: str, kind: str) -> _Device:
        if device_id not in node.devices:
            node.wants_rebirth |= kind[1:] != "BIRTH"
            node.devices[device_id] = _Device()
            self._known_metrics += 1
        return node.devices[device_id]

    def _declare(self, device: _Device, name: str, alias: int | None, datatype: int | None) -> None:
        self._known_metrics += 1
        device.datatypes[name] = datatype or 0
        if alias is not None:
            device.names_by_alias[alias] = name

    def _target_in(self, device: _Device, name: str, turbine: str | None) -> Target | None:
        if target := self.target_of(name, turbine):
            device.targets[name] = target
        return target

    def _readings(
        self,
        node: _Node,
        device: _Device,
        turbine: str,
        message: Payload,
        birth: bool,
        received_s: float,
    ) -> list[Sample]:
        found = []
        for name, metric in self._named(node, device, message.metrics, birth, "", None):
            if target := self._target_in(device, name, turbine):
                stamp = metric.time_ms or message.time_ms
                time_s = self.time_of(stamp, received_s) if stamp else received_s
                value = self._reading(target, metric, metric.datatype or device.datatypes.get(name))
                found.append((target, time_s, value, not metric.historical))
        # A birth's values are all current, though each is stamped with its last change.
        newest_s = max((time_s for _, time_s, _, current in found if current), default=0.0)
        readings = Readings()
        for target, time_s, value, current in found:
            readings.add(target, newest_s if birth and current else time_s, value, current)
        return readings.samples()

    def _named(
        self,
        node: _Node,
        device: _Device,
        metrics: Sequence[Metric],
        birth: bool,
        folder: str,
        parent: Metric | None,
    ) -> Iterator[tuple[str, Metric]]:
        """Metrics under their full names, with a template's members as `Instance/Member`."""
        for metric in metrics:
            name = folder + metric.name if metric.name else None
            if name is None and metric.alias is not None:
                name = device.names_by_alias.get(metric.alias)
            if name is None:
                node.wants_rebirth |= not birth
                self.notices.add("unknown_alias", "", _explain_unknown_alias)
                continue
            if len(name) > MAX_NAME_CHARS:
                continue
            if birth:
                self._declare(device, name, metric.alias, metric.datatype)
            if parent:
                metric = metric._replace(
                    time_ms=metric.time_ms or parent.time_ms,
                    historical=metric.historical or parent.historical,
                )
            if metric.members:
                yield from self._named(node, device, metric.members, birth, f"{name}/", metric)
            else:
                yield name, metric

    def _reading(self, target: Target, metric: Metric, datatype: int | None) -> float:
        if metric.quality not in (None, _GOOD_QUALITY):
            return self.fields.bad_quality(target.source, metric.quality)
        if not isinstance(metric.value, int):
            return self.fields.reading(target.source, metric.value)
        # Without a birth to give its type, an integer's sign cannot be told.
        return self.fields.reading(
            target.source, signed(metric.value, datatype) if datatype else None
        )


def _explain_unknown_alias() -> str:
    return (
        "a metric came with an alias that no birth has declared; if this goes on, let the agent "
        "publish NCMD messages (input.rebirth and the broker's ACL), or restart the edge node"
    )


def _wanted_metrics(device: _Device) -> list[list[Any]]:
    aliases = {name: alias for alias, name in device.names_by_alias.items()}
    return [
        [name, aliases.get(name), datatype]
        for name, datatype in device.datatypes.items()
        if any(f"{wanted}/".startswith(f"{name}/") for wanted in device.targets)
    ]


def _lapses(devices: Iterable[_Device], received_before_s: float) -> list[Lapse]:
    signals: dict[str, list[str]] = {}
    for device in devices:
        for target in device.targets.values():
            signals.setdefault(target.turbine, []).append(target.source.signal)
    return [Lapse(turbine, tuple(names), received_before_s) for turbine, names in signals.items()]
