"""From SCADA files to a `History`."""

import re
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from edge_agent.errors import InputError
from edge_agent.signals import CANONICAL, REQUIRED, describe_signal
from edge_agent.site import STRUCTURE, Site
from edge_agent.text import printable
from edge_agent.units import units_of
from training.history.columns import likeliest
from training.history.combining import align_signals, combine, common_period_s
from training.history.files.formats import read_tables
from training.history.files.table import check_amount
from training.history.ledger import Ledger, listed, quoted
from training.history.plausibility import clean_values, is_standardised
from training.history.scada_table import Part, read_scada_table
from training.history.site_lines import column_line, site_lines
from training.history.table import ColumnUse, History

# SITE.yaml may name these for label files, which SCADA files lack.
_LABEL_ROLES = ("start", "end", "message", "icing")


def read_history(
    sources: Sequence[str | Path], site: Site, *, signals: Collection[str] | None = None
) -> History:
    """Read files, folders and patterns as one table, and log what was dropped and assumed.

    `signals` limits the columns that are loaded; without it, every numeric one is.
    """
    ledger = Ledger()
    parts = _read_parts(sources, site, signals, ledger)
    _check_site_columns(parts, site, signals)
    physical = not (is_standardised(parts) if site.standardised is None else site.standardised)
    if not physical:
        ledger.note(
            "The values are standardised and have no units, so physical checks and the cold gate "
            "do not apply, and training needs labels."
        )
    for part in parts:
        clean_values(part, site, physical, ledger)
    frame = combine(parts, ledger)
    _note_missing_signals(frame, ledger)
    _note_alike_turbines(frame, ledger)
    period_s = common_period_s(frame, ledger)
    present = {channel.signal: None for part in parts for channel in part.channels}
    names = [name for name in dict.fromkeys([*CANONICAL, *present]) if name in present]
    definitions = [describe_signal(name, physical=physical) for name in names]
    frame = align_signals(frame, definitions, period_s, ledger)
    uses = _column_uses(parts, physical)
    used = {use.column for use in uses}
    return History(
        _public_frame(frame, [name for name in names if signals is None or name in signals]),
        period_s=period_s,
        physical=physical,
        rated_power_kw=site.rated_power_kw,
        quality=ledger.close(),
        sources=tuple(dict.fromkeys(part.file for part in parts)),
        columns=uses,
        unused_columns=tuple(name for name in _unused(parts) if name not in used),
    )


def _read_parts(
    sources: Sequence[str | Path], site: Site, signals: Collection[str] | None, ledger: Ledger
) -> list[Part]:
    read = partial(read_scada_table, site=site, wanted=signals, ledger=ledger)
    parts, rows, columns = [], 0, set()
    for part in read_tables(sources, site, ledger, read):
        parts.append(part)
        rows += len(part.frame)
        columns.update(part.frame.columns)
        check_amount(f"{part.place}, with the files before it", rows, len(columns))
    if not rows:
        raise InputError(f"{parts[0].place}: no row has both a time and a turbine")
    return parts


def _check_site_columns(parts: list[Part], site: Site, signals: Collection[str] | None) -> None:
    """A misspelt name must not pass just because another column could stand in."""
    found = {name for part in parts for name in part.found}
    for name, column in site.columns.items():
        is_wanted = signals is None or name in signals or name in STRUCTURE
        if name in found or name in _LABEL_ROLES or not is_wanted:
            continue
        present = [use.column for use in _column_uses(parts, True)] + _unused(parts)
        closest = likeliest(column, present)
        remedy = f"did you mean {quoted(closest)}?" if closest else f"it has {listed(present)}"
        raise InputError(
            f"{parts[0].place}: has no column {quoted(column)}, which SITE.yaml gives for "
            f"{printable(name)}; {remedy}"
        )


def _note_missing_signals(frame: pd.DataFrame, ledger: Ledger) -> None:
    for signal in REQUIRED:
        remedy = f"if a column holds it, name it in SITE.yaml: `columns: {{{signal}: ITS NAME}}`."
        if signal not in frame:
            ledger.note(f"No column was recognised as {signal}; {remedy}")
            continue
        counts = frame[signal].groupby(frame["turbine"], observed=True).count()
        if (counts == 0).any():
            ledger.note(f"There is no {signal} for {listed(counts.index[counts == 0])}; {remedy}")


def _note_alike_turbines(frame: pd.DataFrame, ledger: Ledger) -> None:
    spellings: dict[str, list[str]] = {}
    for name in frame["turbine"].cat.categories:
        spellings.setdefault(_spelling_aside(name), []).append(name)
    if alike := next((names for key, names in spellings.items() if key and len(names) > 1), None):
        ledger.note(
            f"{listed(alike)} count as different turbines; if they are one, spell it one way."
        )


def _spelling_aside(turbine: str) -> str:
    """The same for `T01` and `t-1`, or `7` and `7.0`; not for `1-11` and `11-1`."""
    words = re.findall(r"\d+|[^\W\d_]+", turbine.casefold().removesuffix(".0"))
    return " ".join(word.lstrip("0") or "0" for word in words)


def require_signals(history: History, signals: Collection[str] = REQUIRED) -> None:
    """Stop with the lines of SITE.yaml that would supply a signal which `history` lacks."""
    missing = [signal for signal in signals if signal not in history.signal_names]
    if not missing:
        return
    further = [name for name in history.signal_names if name not in CANONICAL]
    candidates = listed([*further, *history.unused_columns], most=30) or "none"
    lines = [column_line(signal, "ITS NAME").partition("\n")[2] for signal in missing]
    raise InputError(
        f"{history.sources[0] if history.sources else 'the data'}: no column was recognised as "
        f"{printable(', '.join(missing))} (other columns: {candidates}). "
        + site_lines("\n".join(["columns:", *lines]))
    )


def _column_uses(parts: list[Part], physical: bool) -> tuple[ColumnUse, ...]:
    uses = [ColumnUse(role, name) for part in parts for role, name in part.structure.items()]
    for channel in (channel for part in parts for channel in part.channels):
        unit = channel.unit or next(iter(units_of(channel.signal)), None)
        symbol = unit.symbol if unit and physical else ""
        uses.append(ColumnUse(channel.signal, channel.heading.name, symbol, bool(channel.unit)))
    return tuple(dict.fromkeys(uses))


def _unused(parts: list[Part]) -> list[str]:
    return list(dict.fromkeys(name for part in parts for name in part.unused))


def _public_frame(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    micros = np.round(frame["time_s"].to_numpy() * 1e6).astype(np.int64)
    keys = {
        "time": pd.Series(micros.view("datetime64[us]")).dt.tz_localize("UTC"),
        "turbine": frame["turbine"].cat.categories.take(frame["turbine"].cat.codes),
    }
    return pd.DataFrame(keys | {name: frame[name] for name in names})
