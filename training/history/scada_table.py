"""One table of SCADA data, with a column a signal or a row a tag, as readings."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from edge_agent.errors import InputError
from edge_agent.signals import CANONICAL, LABEL, REQUIRED
from edge_agent.site import Site
from training.history import limits, names
from training.history.cells import as_text, distinct_names, matches
from training.history.columns import Channel, Columns, find_channels
from training.history.files.table import Cells, Heading, Table, check_amount
from training.history.ledger import Ledger, UnrelatedFile, listed, quoted, site_lines
from training.history.numbers import NumberReader, Numbers
from training.history.preamble import stated_turbine, turbine_in_name, turbine_in_path
from training.history.rows import Clock, find_clock, read_times, read_turbines, whole_rows

# OPC's words, and its codes: DA has 192 and up for good, UA sets a top bit for anything else.
_BAD_QUALITY = r"bad|uncertain|invalid|questionable|error|fail|schlecht|mauvais|false"
_OPC_DA_GOOD = 192


@dataclass(frozen=True)
class Part:
    """What one table gave: `time_s`, `turbine` and the signals, in the file's order and units."""

    file: str
    place: str
    frame: pd.DataFrame
    channels: list[Channel]
    # The columns that say when and where, by role.
    structure: dict[str, str]
    unused: list[str]
    # The keys of SITE.yaml's `columns` that were found here.
    found: set[str]
    marks_end: bool


def read_scada_table(
    table: Table, site: Site, wanted: Collection[str] | None, ledger: Ledger
) -> Part:
    return _TableReader(table, site, wanted, ledger).read()


class _TableReader:
    def __init__(
        self, table: Table, site: Site, wanted: Collection[str] | None, ledger: Ledger
    ) -> None:
        self.table, self.site, self.wanted, self.ledger = table, site, wanted, ledger
        self.columns = Columns(table.headings, site, table.place)
        self.clock: Clock = find_clock(table, self.columns)
        self.roles = self._take_roles()
        # The names among which signals are sought: the header's, or else the tags.
        self.named = self.columns

    def read(self) -> Part:
        frame, channels = self._read_tagged() if "tag" in self.roles else self._read_wide()
        if not channels:
            raise self._no_signals()
        is_nameless = (frame["turbine"] == "") & frame["time_s"].notna()
        if is_nameless.mean() > 0.5:
            raise InputError(
                f"{self.table.place}: most rows have an empty turbine cell; fill it in every row"
            )
        self.ledger.drop("rows without a turbine", is_nameless.sum())
        frame = frame[frame["time_s"].notna() & ~is_nameless]
        roles = dict(zip(("time", "date"), self.clock.positions[::-1], strict=False)) | self.roles
        present = {channel.signal for channel in channels}
        return Part(
            self.table.source.place,
            self.table.place,
            frame,
            channels,
            structure={role: self.table.headings[p].name for role, p in roles.items()},
            unused=[heading.name for heading in self.named.free.values() if heading.name],
            found={*self.columns.assigned, *self.named.assigned}
            | {c.signal for c in channels if c.turbine and c.signal in present},
            marks_end=self.clock.marks_end,
        )

    def _take_roles(self) -> dict[str, int]:
        trial = Columns(self.table.headings, self.site, self.table.place)
        has_value = trial.take_role("value", names.TAGGED) is not None
        is_tagged = has_value and trial.take_role("tag", names.TAGGED) is not None
        roles = {
            role: self.columns.take_role(role, names.TAGGED) for role in names.TAGGED if is_tagged
        }
        roles["turbine"] = self.columns.take_role("turbine", names.MOMENT)
        return {role: position for role, position in roles.items() if position is not None}

    def _load(self, signal_positions: Collection[int]) -> Cells:
        cells = self.table.load([*self.clock.positions, *self.roles.values(), *signal_positions])
        cells = whole_rows(self.table, cells, self.clock, self.ledger)
        self.ledger.rows_read += len(cells)
        return cells

    def _turbines(self, cells: Cells) -> tuple[NDArray[np.int32], list[str]]:
        if "turbine" in self.roles:
            return read_turbines(self.table, cells, self.roles["turbine"])
        source = self.table.source
        turbine = (
            stated_turbine(self.table.preamble)
            or turbine_in_name(self.table.sheet or "")
            or self.site.turbine
            or turbine_in_path(source.path, source.stem)
            or source.stem
        )
        return np.zeros(len(cells), np.int32), [turbine]

    def _read_wide(self) -> tuple[pd.DataFrame, list[Channel]]:
        channels = find_channels(self.columns, self.wanted, split="turbine" not in self.roles)
        is_known = any(c.signal in CANONICAL or c.signal in self.site.columns for c in channels)
        only_labels = [c.signal for c in channels if c.signal in CANONICAL] == [LABEL]
        if not channels or (not self.table.source.named and (only_labels or not is_known)):
            raise self._no_signals()
        cells = self._load([channel.position for channel in channels])
        codes, turbines = self._turbines(cells)
        times_s = read_times(self.table, cells, self.clock, codes, self.site, self.ledger)
        values = self._read_columns(cells, channels, ~np.isnan(times_s))
        channels = [channel for channel in channels if channel.position in values]
        frames = []
        for turbine in dict.fromkeys(channel.turbine for channel in channels) or [None]:
            readings = {c.signal: values[c.position] for c in channels if c.turbine == turbine}
            who = turbine or _categorical(codes, turbines)
            frames.append(pd.DataFrame({"time_s": times_s, "turbine": who, **readings}, copy=False))
        return pd.concat(frames, ignore_index=True), channels

    def _read_columns(
        self, cells: Cells, channels: list[Channel], counts: NDArray[np.bool_]
    ) -> dict[int, NDArray[np.float64]]:
        required = [cells.columns[c.position] for c in channels if c.signal in CANONICAL]
        evidence = required or [cells.columns[channel.position] for channel in channels]
        reader = NumberReader(evidence, self.site.decimal, self.table.place)
        values = {}
        for channel in {channel.position: channel for channel in channels}.values():
            numbers = reader.read(cells.columns[channel.position], channel.heading.name)
            if self._is_numeric(channel, numbers, counts, cells, channel.position):
                values[channel.position] = numbers.values
            else:
                self.named.free[channel.position] = channel.heading
            del cells.columns[channel.position]  # the text takes more memory than the numbers
        return values

    def _is_numeric(
        self, channel: Channel, numbers: Numbers, rows: NDArray[np.bool_], cells: Cells, at: int
    ) -> bool:
        """Counts a signal's unreadable cells among `rows`, unless it is text altogether."""
        unreadable = numbers.unreadable & rows
        readable_count = np.count_nonzero(~np.isnan(numbers.values) & rows)
        is_needed = channel.signal in REQUIRED or channel.signal in self.site.columns
        if not unreadable.any():
            return readable_count > 0 or is_needed or channel.signal in CANONICAL
        row = int(np.argmax(unreadable))
        text = quoted(cells.columns[at][row].as_py())
        example = f"line {cells.lines[row]} has {text} for {quoted(channel.heading.name)}"
        if unreadable.sum() <= readable_count:
            self.ledger.drop(f"unreadable {channel.signal}", unreadable.sum())
            if channel.signal in CANONICAL:
                self.ledger.note(f"{example}, which is not a number.", self.table.place)
            return True
        if is_needed or (channel.signal == LABEL and readable_count):
            raise InputError(
                f"{self.table.place}: {example}, and most of its cells are not numbers; "
                f"leave only the numbers, or name another column for {channel.signal} in SITE.yaml"
            )
        if channel.signal in CANONICAL:
            self.ledger.note(f"{example}, so that column is not used.", self.table.place)
        return False

    def _read_tagged(self) -> tuple[pd.DataFrame, list[Channel]]:
        cells = self._load(())
        tags, headings = self._tags(cells)
        self.named = Columns(headings, self.site, self.table.place)
        channels = find_channels(self.named, self.wanted, split="turbine" not in self.roles)
        codes, turbines = self._turbines(cells)
        streams = codes.astype(np.int64) * len(headings) + tags
        times_s = read_times(self.table, cells, self.clock, streams, self.site, self.ledger)
        column = cells.columns[self.roles["value"]]
        numbers = NumberReader([column], self.site.decimal, self.table.place).read(column, "value")
        is_good = self._good_quality(cells)
        self.ledger.drop("values of bad quality", np.count_nonzero(~is_good))
        series: dict[str, list[pd.Series]] = {}
        kept = []
        for channel in channels:
            rows = (tags == channel.position) & is_good & ~np.isnan(times_s)
            if self._is_numeric(channel, numbers, rows, cells, self.roles["value"]):
                who = (
                    [channel.turbine] * rows.sum()
                    if channel.turbine
                    else _categorical(codes[rows], turbines)
                )
                piece = _keyed(who, times_s[rows], numbers.values[rows])
                series.setdefault(channel.signal, []).append(piece)
                kept.append(channel)
        if not kept:
            raise self._no_signals()
        check_amount(self.table.place, len(np.unique(times_s)), len(series))
        frame = pd.concat({name: pd.concat(pieces) for name, pieces in series.items()}, axis=1)
        return frame.droplevel("repeat").reset_index(), kept

    def _tags(self, cells: Cells) -> tuple[NDArray[np.intp], list[Heading]]:
        tags, texts = distinct_names(cells.columns[self.roles["tag"]])
        if len(texts) > limits.MAX_TAGS:
            raise InputError(
                f"{self.table.place}: has more than the limit of {limits.MAX_TAGS:,} tags; "
                "export fewer"
            )
        remarks: dict[int, tuple[str, ...]] = {}
        if "unit" in self.roles:
            codes, units = distinct_names(cells.columns[self.roles["unit"]])
            for pair in np.unique(tags.astype(np.int64) * len(units) + codes):
                tag, unit = divmod(int(pair), len(units))
                if units[unit] and remarks.setdefault(tag, (units[unit],)) != (units[unit],):
                    raise InputError(
                        f"{self.table.place}: tag {quoted(texts[tag])} comes in more than one "
                        "unit; export it in one, or one file a unit"
                    )
        return tags.astype(np.intp), [Heading(t, remarks.get(i, ())) for i, t in enumerate(texts)]

    def _good_quality(self, cells: Cells) -> NDArray[np.bool_]:
        if "quality" not in self.roles:
            return np.ones(len(cells), bool)
        column = cells.columns[self.roles["quality"]]
        codes = NumberReader([], "point", self.table.place).read(column, "quality").values
        is_opc_da = np.any((codes >= _OPC_DA_GOOD) & (codes < 256))
        is_bad = (codes < _OPC_DA_GOOD) if is_opc_da else (codes >= 2**30) | (codes < 0)
        return ~(is_bad | matches(as_text(column), _BAD_QUALITY))

    def _no_signals(self) -> UnrelatedFile:
        present = [heading.name for heading in self.named.headings]
        lines = "\n".join(["columns:", *(f"  {signal}: ITS NAME" for signal in REQUIRED)])
        return UnrelatedFile(
            f"{self.table.place}: no SCADA signal among {listed(present)}. {site_lines(lines)}"
        )


def _categorical(codes: NDArray[np.int32], turbines: list[str]) -> pd.Categorical:
    unique, merged = np.unique(np.array(turbines, object), return_inverse=True)
    return pd.Categorical.from_codes(merged[codes], unique.tolist())


def _keyed(
    turbines: object, times_s: NDArray[np.float64], values: NDArray[np.float64]
) -> pd.Series:
    """Repeats are numbered and kept, to be counted with those of every other file."""
    keys = pd.DataFrame({"turbine": turbines, "time_s": times_s})
    keys["repeat"] = keys.groupby(["turbine", "time_s"], observed=True).cumcount()
    return pd.Series(values, pd.MultiIndex.from_frame(keys))
