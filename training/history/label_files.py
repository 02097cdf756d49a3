"""Label files as intervals: lists of iced or normal periods, status logs, and a label a row."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from edge_agent.errors import InputError
from edge_agent.signals import LABEL
from edge_agent.site import Site
from training.history import names
from training.history.cells import as_text, distinct_names, matches
from training.history.columns import Columns, likeliest
from training.history.combining import usual_step_s
from training.history.files.table import Cells, Table
from training.history.ledger import Ledger, UnrelatedFile, listed, quoted
from training.history.numbers import NumberReader
from training.history.rows import (
    date_order_of,
    find_clock,
    in_utc,
    read_times,
    read_turbines,
    whole_rows,
)
from training.history.site_lines import column_line, site_lines, yaml_text
from training.history.stamps import DAY_S, read_stamps

# Speaks of ice, but not of its end, its absence, or the equipment that deals with it.
ICE_MESSAGES = (
    r"^(?!.*(reset|clear|\bno\b|\bnot\b|\bkein|free|frei|\bok\b|\bend|test|de-?\s?ic|anti|heat"
    r"|heiz|d[ée]givr|fault|defe[ck]t|error|fehler|possible|risk))"
    r".*(\b(ic(e|ed|ing)|rime|glaze)\b|vereis|\beis(ansatz|erkennung)?\b|givr|结冰|覆冰)"
)
_NORMAL_IN_NAME = re.compile(
    r"(?<![a-z])(normal|clean|healthy|ice[ _-]?free|(no|non|not)[ _-]?ic(e|ing))|eisfrei|正常"
)
_ICED_IN_NAME = re.compile(r"(?<![a-z])(ic(e|ing)|failure|fault|abnormal)|结冰")
_LABEL_COLUMN: names.Vocabulary = {LABEL: names.SIGNALS[LABEL]}
# An end that lies before the next row's stamp, whatever the rounding.
_INSTANT_S = 1e-3
# As alike as `lable` is to `label`.
_MISSPELT = 0.8


@dataclass(frozen=True)
class LabelFile:
    """`intervals` has `start_s`, `end_s` (both included), `label`, `line`, maybe `turbine`."""

    table: Table
    intervals: pd.DataFrame
    # For a status log, the time that it covers, in which no ice was logged; in the same columns.
    covered: pd.DataFrame | None = None


def read_label_file(table: Table, site: Site, pattern: str | None, ledger: Ledger) -> LabelFile:
    return _LabelReader(table, site, pattern, ledger).read()


class _LabelReader:
    def __init__(self, table: Table, site: Site, pattern: str | None, ledger: Ledger) -> None:
        self.table, self.site, self.pattern, self.ledger = table, site, pattern, ledger
        self.columns = Columns(table.headings, site, table.place)
        vocabularies = {**dict.fromkeys(names.INTERVAL, names.INTERVAL), LABEL: _LABEL_COLUMN}
        vocabularies |= {"turbine": names.MOMENT, **dict.fromkeys(names.LOGGED, names.LOGGED)}
        roles = {role: self.columns.take_role(role, known) for role, known in vocabularies.items()}
        self.roles = {role: position for role, position in roles.items() if position is not None}

    def read(self) -> LabelFile:
        has_intervals = "start" in self.roles and "end" in self.roles
        if not has_intervals and not {LABEL, "message", "state"} & set(self.roles):
            raise self._unrelated()
        self._refuse_misspelt_columns()
        cells, rows = self._intervals() if has_intervals else self._moments()
        labels = self._labels(cells)
        if labels is not None:
            rows["label"] = labels
            if not has_intervals:
                rows["end_s"] = self._ends_of_rows(rows)
            return LabelFile(self.table, self._checked(rows[rows["label"].notna()], cells))
        is_normal = has_intervals and _is_named_normal(self.table)
        text = next((role for role in ("message", "state") if role in self.roles), None)
        if text and not is_normal:
            return self._read_log(rows, cells, self.roles[text])
        kind = "normal, as its name says" if is_normal else "iced"
        self.ledger.note(f"all its periods are taken as {kind}.", self.table.place)
        return LabelFile(self.table, self._checked(rows.assign(label=float(not is_normal)), cells))

    def _refuse_misspelt_columns(self) -> None:
        """Without these two, periods would count as iced, and for every turbine."""
        unused = [heading.name for heading in self.columns.free.values()]
        for role, word in (("turbine", "turbine"), (LABEL, "label")):
            if role not in self.roles and (name := likeliest(word, unused, _MISSPELT)):
                choices = site_lines(column_line(role, name), f"ignore: [{yaml_text(name)}]")
                raise InputError(
                    f"{self.table.place}: column {quoted(name)} could be a misspelt '{word}'. "
                    + choices
                )

    def _intervals(self) -> tuple[Cells, pd.DataFrame]:
        """No row is dropped here, as it is among readings: each may be a whole icing event."""
        cells = self.table.load(self.roles.values())
        self._refuse_any(cells.surplus > 0, cells, "has more fields than the header")
        columns = [as_text(column) for column in cells.columns.values()]
        has_digits = np.any([matches(column, r"\d") for column in columns], axis=0)
        is_footer = ~has_digits & (np.sum([matches(c, ".") for c in columns], axis=0) <= 1)
        cells = cells.where(~is_footer)
        start_s, end_s = self._starts_and_ends_s(cells).reshape(2, -1)
        return cells, self._with_turbines(pd.DataFrame({"start_s": start_s, "end_s": end_s}), cells)

    def _starts_and_ends_s(self, cells: Cells) -> NDArray[np.float64]:
        """Read as one column, so that either can show which number is the day."""
        table, count = self.table, len(cells)
        positions = [self.roles["start"], self.roles["end"]]
        chunks = [chunk for p in positions for chunk in as_text(cells.columns[p]).chunks]
        texts = pa.chunked_array(chunks, pa.string())
        stamps = read_stamps(texts, date_order_of(table, positions, self.site), table.place)
        if count and not matches(texts, ":").any() and not np.any(stamps.seconds % DAY_S > 0):
            stamps.seconds[count:] += DAY_S - _INSTANT_S
            self.ledger.note("has dates without times; each last day counts whole.", table.place)
        # Each time is a stream of its own: in a repeated hour, the first reading is taken.
        times_s = in_utc(stamps, table, positions, np.arange(2 * count), self.site, self.ledger)
        is_open_end = matches(texts, "^(-*|nat|nan)$") & (np.arange(2 * count) >= count)
        if (is_bad := np.isnan(times_s) & ~is_open_end).any():
            at = int(np.argmax(is_bad))
            fault = (
                "is not a date and time; write it as 2015-01-30 03:30"
                if np.isnan(stamps.seconds[at])
                else "is skipped by daylight saving; check `timezone` in SITE.yaml"
            )
            line = cells.lines[at % count]
            raise InputError(f"{table.place}, line {line}: {quoted(texts[at])} {fault}")
        return times_s

    def _moments(self) -> tuple[Cells, pd.DataFrame]:
        if "start" in self.roles:
            self.columns.assigned["time"] = self.roles["start"]
        clock = find_clock(self.table, self.columns)
        cells = self.table.load([*clock.positions, *self.roles.values()])
        cells = whole_rows(self.table, cells, clock, self.ledger)
        rows = self._with_turbines(pd.DataFrame(index=range(len(cells))), cells)
        streams = self._streams(rows)
        rows["start_s"] = read_times(self.table, cells, clock, streams, self.site, self.ledger)
        if clock.marks_end and LABEL in self.roles:
            rows["start_s"] -= usual_step_s(np.unique(rows["start_s"].dropna()))
        known = rows["start_s"].notna().to_numpy()
        return cells.where(known), rows[known].reset_index(drop=True).assign(end_s=np.nan)

    def _with_turbines(self, rows: pd.DataFrame, cells: Cells) -> pd.DataFrame:
        if "turbine" not in self.roles:
            return rows
        codes, turbines = read_turbines(self.table, cells, self.roles["turbine"])
        return rows.assign(turbine=np.array(turbines, object)[codes])

    def _labels(self, cells: Cells) -> NDArray[np.float64] | None:
        """From a label column, or from a column of states if all of them say iced or normal."""
        role = LABEL if LABEL in self.roles else "state"
        if role not in self.roles or (role == "state" and "message" in self.roles and self.pattern):
            return None
        column, name = cells.columns[self.roles[role]], self.table.headings[self.roles[role]].name
        numbers = NumberReader([column], self.site.decimal, self.table.place).read(
            column, name, is_flag=True
        )
        is_odd = numbers.unreadable | ~(
            np.isin(numbers.values, (-1, 0, 1)) | np.isnan(numbers.values)
        )
        if role == "state":
            is_worded = not matches(as_text(column), r"\d|^(on|off|fault|ok|)$").any()
            return numbers.values if is_worded and not is_odd.any() else None
        if is_odd.any():
            row = int(np.argmax(is_odd))
            raise InputError(
                f"{self.table.place}, line {cells.lines[row]}: {quoted(column[row])} in column "
                f"{quoted(name)} is not a label; write 1 or iced, 0 or normal, or leave it empty"
            )
        return np.where(numbers.values < 0, np.nan, numbers.values)

    def _ends_of_rows(self, rows: pd.DataFrame) -> pd.Series:
        """A row's label holds for the file's own period, which may be longer than the data's."""
        step_s = (
            rows["start_s"]
            .groupby(self._streams(rows))
            .transform(lambda times_s: usual_step_s(np.sort(times_s)))
        )
        return rows["start_s"] + np.maximum(step_s - _INSTANT_S, 0)

    def _read_log(self, rows: pd.DataFrame, cells: Cells, position: int) -> LabelFile:
        codes, messages = distinct_names(cells.columns[position])
        search = re.compile(self.pattern or ICE_MESSAGES, re.IGNORECASE).search
        is_ice = np.array([bool(search(message[:500])) for message in messages], bool)
        chosen = [message for message, match in zip(messages, is_ice, strict=True) if match]
        if chosen:
            self.ledger.note(f"these messages count as ice: {listed(chosen)}.", self.table.place)
        others = [message for message, match in zip(messages, is_ice, strict=True) if not match]
        near = [message for message in others if re.search(r"\bic(e|ing)|frost", message, re.I)]
        if others:
            self.ledger.note(
                f"these do not match the message pattern: {listed(near or others)}.",
                self.table.place,
            )
        streams = self._streams(rows)
        covered = (
            rows.assign(end_s=rows[["start_s", "end_s"]].max(axis=1))
            .groupby(streams)
            .agg(
                {"start_s": "min", "end_s": "max"}
                | ({"turbine": "first"} if "turbine" in rows else {})
            )
        )
        rows["end_s"] = rows["end_s"].fillna(
            rows["start_s"].groupby(streams).transform(_until_next)
        )
        iced = self._checked(rows[is_ice[codes]].assign(label=1.0), cells)
        return LabelFile(self.table, iced, covered.assign(label=0.0))

    def _checked(self, rows: pd.DataFrame, cells: Cells) -> pd.DataFrame:
        faults = {
            "has no end; add one": rows["end_s"].isna(),
            "ends before it starts; correct it": rows["end_s"] < rows["start_s"],
        }
        if "turbine" in rows:
            faults["names no turbine; add it"] = rows["turbine"] == ""
        for fault, is_faulty in faults.items():
            self._refuse_any(is_faulty.reindex(range(len(cells)), fill_value=False), cells, fault)
        return rows.assign(line=cells.lines[rows.index])

    def _refuse_any(self, is_faulty: ArrayLike, cells: Cells, fault: str) -> None:
        if np.any(is_faulty):
            raise InputError(
                f"{self.table.place}, line {cells.lines[np.argmax(is_faulty)]}: {fault}"
            )

    @staticmethod
    def _streams(rows: pd.DataFrame) -> NDArray[np.integer]:
        return pd.factorize(rows["turbine"])[0] if "turbine" in rows else np.zeros(len(rows), int)

    def _unrelated(self) -> UnrelatedFile:
        present = listed(heading.name for heading in self.table.headings)
        return UnrelatedFile(
            f"{self.table.place}: neither startTime and endTime nor a time with icing or a message "
            f"among {present}. " + site_lines("columns:\n  start: ITS NAME\n  end: ITS NAME")
        )


def _is_named_normal(table: Table) -> bool:
    """The later word decides, as in `icing_normal` and `normal_farm_iced`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.sheet or table.source.stem).lower()
    last_normal = max((match.end() for match in _NORMAL_IN_NAME.finditer(name)), default=0)
    last_iced = max((match.end() for match in _ICED_IN_NAME.finditer(name)), default=0)
    return last_normal > 0 and last_normal >= last_iced


def _until_next(starts_s: pd.Series) -> NDArray[np.float64]:
    """An entry without an end is a state, which holds until the turbine's next entry."""
    moments_s = np.unique(starts_s)
    following = np.minimum(np.searchsorted(moments_s, starts_s, "right"), len(moments_s) - 1)
    return np.maximum(moments_s[following] - _INSTANT_S, starts_s.to_numpy())
