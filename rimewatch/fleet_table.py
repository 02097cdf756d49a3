"""The fleet as a text table, from what its agents publish. Plain Python, for the turbine's PC."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from edge_agent.service import topics
from edge_agent.text import printable
from rimewatch.broker_client import Payload

TOPICS = (
    *(
        topics.turbine_topic("+", leaf)
        for leaf in (topics.STATUS, topics.ALARM, topics.DEICE, topics.SHADOW)
    ),
    topics.health_topic("+"),
)
_TURBINE_HEADINGS = (
    *("TURBINE", "STATE", "REASON", "P(ICE)", "LOSS kW", "TIME"),
    *("ALARM", "DE-ICING", "ADVISORIES"),
)
_AGENT_HEADINGS = ("AGENT", "STATE", "VERSION", "MODEL", "MESSAGES", "PROBLEMS")
_STATES = ("icing", "unknown", "ok")
_MAX_CELL_CHARS = 200


class FleetTable:
    """Anyone may have published on these topics, so no field is taken on trust."""

    def __init__(self) -> None:
        self._turbines: dict[str, dict[str, Payload]] = {}
        self._agents: dict[str, Payload] = {}

    def update(self, topic: str, payload: Payload) -> None:
        turbine, leaf = topics.split_topic(topic)
        agent_id = leaf.partition("/")[0]
        if topic == topics.health_topic(agent_id):
            self._agents[agent_id] = payload
        else:
            self._turbines.setdefault(turbine, {})[leaf] = payload

    def lines(self) -> list[str]:
        """Active alarms come first, so that they stay on a small screen."""
        # Copies, because updates come from the network thread.
        agents, turbines = self._agents.copy(), self._turbines.copy()
        if not agents and not turbines:
            return ["No agent has published on this broker yet."]
        names = sorted(turbines, key=lambda name: (not _is_alarmed(turbines[name]), name))
        return [
            _summary(list(turbines.values())),
            "",
            *_aligned(_AGENT_HEADINGS, [_agent_row(*item) for item in sorted(agents.items())]),
            "",
            *_aligned(_TURBINE_HEADINGS, [_turbine_row(name, turbines[name]) for name in names]),
        ]


def _is_alarmed(latest: dict[str, Payload]) -> bool:
    return latest.get(topics.ALARM, {}).get("active") is True


def _summary(turbines: list[dict[str, Payload]]) -> str:
    states = Counter(str(latest.get(topics.STATUS, {}).get("state")) for latest in turbines)
    counts = ", ".join(f"{states[state]} {state}" for state in _STATES)
    return f"Active alarms: {sum(map(_is_alarmed, turbines))}. Turbines: {counts}."


def _agent_row(agent_id: str, health: Payload) -> list[object]:
    counters = health.get("counters")
    return [
        agent_id,
        "online" if health.get("online") is True else "OFFLINE",
        health.get("version"),
        health.get("model"),
        counters.get("messages") if isinstance(counters, dict) else None,
        health.get("problems"),
    ]


def _turbine_row(name: str, latest: dict[str, Payload]) -> list[object]:
    status = latest.get(topics.STATUS, {})
    probability = status.get("probability")
    return [
        name,
        status.get("state"),
        status.get("reason"),
        f"{probability:.2f}" if isinstance(probability, float) else probability,
        status.get("power_loss_kw"),
        status.get("time"),
        _alarm_text(latest[topics.ALARM]) if _is_alarmed(latest) else None,
        _command_text(latest),
        status.get("advisories"),
    ]


def _alarm_text(alarm: Payload) -> str:
    handling = ", acknowledged" if alarm.get("acknowledged") else ""
    handling = ", shelved" if alarm.get("shelved_until") else handling
    return f"since {_short_time(alarm.get('since'))}{handling}"


def _command_text(latest: dict[str, Payload]) -> str | None:
    """Commands are never retained, so this is the last one seen while watching."""
    for leaf, prefix in ((topics.DEICE, ""), (topics.SHADOW, "shadow ")):
        if command := latest.get(leaf):
            return f"{prefix}{command.get('action')} {_short_time(command.get('time'))}"
    return None


def _short_time(stamp: object) -> str:
    return str(stamp)[5:16].replace("T", " ")


def _cell(value: object) -> str:
    """Control characters are escaped, so that no name can send the terminal commands."""
    text = ", ".join(map(str, value)) if isinstance(value, list | dict) else str(value)
    if value is None or not text:
        return "-"
    return printable(text[:_MAX_CELL_CHARS])


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _aligned(headings: Sequence[str], rows: list[list[object]]) -> list[str]:
    table = [list(headings), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in table
    ]
