"""What the agent's core decides over a history, gathered into tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from edge_agent.core.backtest import backtest
from edge_agent.core.events import Alarm, Event, Forecast, Status
from edge_agent.core.feed import Scorer
from edge_agent.core.resampling import WHOLE_GAP
from edge_agent.errors import InputError
from edge_agent.model.manifest import Manifest
from training.history.samples import samples_of
from training.history.table import History
from training.progress import with_progress
from training.tracks import stretches

_EVENTS_AT_ONCE = 10_000
_COLUMN_TYPES = {
    "turbine": object,
    "time_s": np.float64,
    "state": object,
    "reason": object,
    "probability": np.float32,
    "alarm_active": np.bool_,
    "power_loss_kw": np.float32,
    "advisories": object,
}


class AlarmSpan(NamedTuple):
    turbine: str
    id: str
    raised_s: float
    reason: str
    # None if it is still active when the data ends.
    cleared_s: float | None = None
    cleared_reason: str = ""


@dataclass(frozen=True)
class Backtest:
    """`states` has a row a step, with the fields of `Status` that `_COLUMN_TYPES` names.

    A forecast model raises no alarms, so its spells at or above the threshold stand in for them.
    """

    states: pd.DataFrame
    alarms: list[AlarmSpan]


def run_backtest(model: Scorer, history: History) -> Backtest:
    samples = samples_of(history, model.manifest.signal_names)
    alarms: list[Alarm] = []
    statuses = _statuses(backtest(model, samples), alarms)
    chunks = iter(lambda: list(islice(statuses, _EVENTS_AT_ONCE)), [])
    steps = len(history.frame) * min(history.period_s / model.manifest.period_s, 1)
    tables = map(_as_table, with_progress(chunks, "Detecting", int(steps // _EVENTS_AT_ONCE) + 1))
    states = pd.concat([_as_table([]), *tables], ignore_index=True)
    states = states.astype(dict.fromkeys(("turbine", "state", "reason", "advisories"), "category"))
    states = states.sort_values(["time_s", "turbine"], ignore_index=True)
    if model.manifest.task == "forecast":
        states["alarm_active"] = states["probability"] >= model.manifest.alarm.raise_probability
        return Backtest(states, list(_forecast_spells(states, model.manifest)))
    return Backtest(states, _spans(alarms))


def has_units(manifest: Manifest) -> bool:
    return any(signal.unit for signal in manifest.signals)


def check_suitable(manifest: Manifest, history: History) -> list[str]:
    """Refuse data that the model cannot judge, and return a sentence for each lesser doubt."""
    place = history.sources[0] if history.sources else "the data"
    if has_units(manifest) and not history.physical:
        raise InputError(
            f"{place}: the values look standardised, and the model needs physical units; "
            "check them with `rimewatch inspect`"
        )
    present = {name for name in history.signal_names if history.frame[name].notna().any()}
    missing = [signal for signal in manifest.signals if signal.name not in present]
    needed = [signal for signal in missing if signal.required]
    if needed or len(missing) == len(manifest.signals):
        raise InputError(
            f"{place}: no values for {', '.join(repr(s.name) for s in needed or missing)}, which "
            "the model needs; name the columns under `columns` in SITE.yaml"
        )
    several_rows = len(history.frame) > history.frame["turbine"].nunique()
    if several_rows and WHOLE_GAP * history.period_s > manifest.period_s:
        raise InputError(
            f"{place}: rows are {history.period_s:g} s apart, and the model needs one every "
            f"{manifest.period_s:g} s; export finer data, or train a model on this data"
        )
    if not missing:
        return []
    names = ", ".join(repr(signal.name) for signal in missing)
    return [f"The model was trained with {names}, which this data lacks; it is less sure without."]


def _statuses(events: Iterable[Event], alarms: list[Alarm]) -> Iterator[Status]:
    """Sets alarms aside, and gives a forecast's probability to the status that follows it."""
    forecast = None
    for event in events:
        if isinstance(event, Status):
            yield event._replace(probability=forecast.probability) if forecast else event
            forecast = None
        elif isinstance(event, Alarm):
            alarms.append(event)
        elif isinstance(event, Forecast):
            forecast = event


def _as_table(statuses: list[Status]) -> pd.DataFrame:
    fields = dict(zip(Status._fields, zip(*statuses, strict=True), strict=False))
    joined = {advisories: " ".join(advisories) for advisories in set(fields.get("advisories", ()))}
    fields["advisories"] = tuple(map(joined.get, fields.get("advisories", ())))
    return pd.DataFrame(
        {
            name: pd.Series(np.array(fields.get(name, ()), dtype=kind), dtype=kind)
            for name, kind in _COLUMN_TYPES.items()
        }
    )


def _spans(alarms: Iterable[Alarm]) -> list[AlarmSpan]:
    spans: dict[str, AlarmSpan] = {}
    for alarm in alarms:
        if alarm.change == "raised":
            spans[alarm.id] = AlarmSpan(alarm.turbine, alarm.id, alarm.time_s, alarm.reason)
        elif alarm.change == "cleared":
            raised = spans[alarm.id]
            spans[alarm.id] = raised._replace(cleared_s=alarm.time_s, cleared_reason=alarm.reason)
    return list(spans.values())


def _forecast_spells(states: pd.DataFrame, manifest: Manifest) -> Iterator[AlarmSpan]:
    reason = f"Ice is likely within {manifest.horizon_s / 3600:.3g} h."
    for turbine, own in states.groupby("turbine", observed=True):
        times_s = [*own["time_s"].tolist(), None]
        for start, stop in stretches(own["alarm_active"].to_numpy()):
            yield AlarmSpan(str(turbine), "", times_s[start], reason, times_s[stop])
