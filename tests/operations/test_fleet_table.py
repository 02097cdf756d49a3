from hypothesis import given
from hypothesis import strategies as st

from rimewatch.fleet_table import FleetTable

FIELDS = ["state", "probability", "advisories", "active", "since", "counters", "problems", "action"]
TOPICS = [
    "rimewatch/{}/status",
    "rimewatch/{}/alarm",
    "rimewatch/{}/deice",
    "rimewatch/agents/{}/health",
]
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


def test_alarms_come_first_even_when_the_state_is_unknown():
    table = FleetTable()
    table.update("rimewatch/A/status", {"state": "ok", "reason": "clean", "probability": 0.012})
    table.update("rimewatch/B/status", {"state": "unknown", "reason": "stopped"})
    table.update("rimewatch/B/alarm", {"active": True, "since": "2015-01-30T03:30:00Z"})
    summary, *_, first, second = table.lines()
    assert summary == "Active alarms: 1. Turbines: 0 icing, 1 unknown, 1 ok."
    assert first.split()[:3] == ["B", "unknown", "stopped"]
    assert "since 01-30 03:30" in first
    assert second.split()[:4] == ["A", "ok", "clean", "0.01"]


@given(st.sampled_from(TOPICS), st.text(), st.dictionaries(st.sampled_from(FIELDS), json_values))
def test_no_payload_breaks_the_table_or_reaches_the_terminal_as_a_command(topic, name, payload):
    table = FleetTable()
    table.update(topic.format(f"\x1b[2J{name}"), payload)
    assert all(line.isprintable() for line in table.lines())
