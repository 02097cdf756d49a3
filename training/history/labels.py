"""Ice labels from files, put into a history's `icing` column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from edge_agent.errors import InputError
from edge_agent.signals import LABEL
from edge_agent.site import Site
from edge_agent.timestamps import format_time
from training.history.files.formats import read_tables
from training.history.label_files import LabelFile, read_label_file
from training.history.ledger import Ledger, listed, quoted
from training.history.names import plain
from training.history.preamble import stated_turbine, turbine_in_name, turbine_in_path
from training.history.stamps import DAY_S
from training.history.table import History
from training.tracks import epoch_seconds

_TURBINE_WORDS = {"", "t", "wt", "wtg", "wea", "turbine"}
_LONG_ICING_DAYS = 30


@dataclass(frozen=True)
class LabelOptions:
    # A regular expression for the messages of a status log that mean ice; case is ignored.
    pattern: str | None = None
    # What time in no period is. By default it is normal, unless a turbine has normal periods too.
    elsewhere: Literal["normal", "unlabelled"] | None = None

    def __post_init__(self) -> None:
        try:
            re.compile(self.pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(
                f"the message pattern {quoted(self.pattern)} is not a regular expression: {error}; "
                "put a backslash before brackets"
            ) from None


def apply_labels(
    history: History, files: Sequence[Path], site: Site, options: LabelOptions | None = None
) -> History:
    """`history` with `icing` as 1, 0 or NaN. Where the files are silent, its own labels stay."""
    if not files:
        return history
    options = options or LabelOptions()
    ledger = Ledger()
    read = partial(read_label_file, site=site, pattern=options.pattern, ledger=ledger)
    label_files = list(read_tables(files, site, ledger, read))
    times_s = epoch_seconds(history.frame["time"])
    rows_by_turbine = history.frame.groupby("turbine", observed=True).indices
    found: dict[str, list[LabelFile]] = {}
    for file in label_files:
        met: set[int] = set()
        for turbine, share in _shares(file, list(rows_by_turbine), ledger):
            found.setdefault(turbine, []).append(share)
            met.update(_lines_with_rows(share.intervals, times_s[rows_by_turbine[turbine]]))
        _note_doubtful_periods(file, met, ledger)
    labels = np.full(len(times_s), np.nan)
    for turbine, shares in found.items():
        rows = rows_by_turbine[turbine]
        labels[rows] = _labels_of(times_s[rows], shares, options)
    _check_overlap(labels, label_files, history, ledger)
    if unlabelled := [turbine for turbine in rows_by_turbine if turbine not in found]:
        ledger.note(f"No label file speaks of {listed(unlabelled)}.")
    if LABEL in history.frame:
        labels = np.where(np.isnan(labels), history.frame[LABEL], labels)
    ledger.note(
        f"Labels: {np.sum(labels >= 0.5):,} rows iced, {np.sum(labels < 0.5):,} normal, "
        f"{np.isnan(labels).sum():,} neither."
    )
    account = ledger.close()
    dropped = {f"{reason} in label files": count for reason, count in account.dropped.items()}
    quality = replace(
        history.quality,
        dropped=history.quality.dropped | dropped,
        notes=history.quality.notes + account.notes,
    )
    return replace(history, frame=history.frame.assign(**{LABEL: labels}), quality=quality)


def _shares(
    file: LabelFile, turbines: list[str], ledger: Ledger
) -> Iterator[tuple[str, LabelFile]]:
    """Each turbine that the file speaks of, with its part of the file."""
    if "turbine" not in file.intervals:
        yield from ((turbine, file) for turbine in _turbines_of_file(file, turbines, ledger))
        return
    parts = dict(list(file.intervals.groupby("turbine")))
    covered = {} if file.covered is None else dict(list(file.covered.groupby("turbine")))
    strangers = []
    for name in dict.fromkeys([*parts, *covered]):
        if turbine := _same_turbine(name, turbines):
            own = parts.get(name, file.intervals[:0])
            yield turbine, LabelFile(file.table, own, covered.get(name))
        else:
            strangers.append(name)
    if strangers:
        ledger.note(f"{listed(strangers)} not among the data's turbines.", file.table.place)


def _turbines_of_file(file: LabelFile, turbines: list[str], ledger: Ledger) -> list[str]:
    table = file.table
    stated = stated_turbine(table.preamble)
    in_path = turbine_in_path(table.source.path, table.source.stem)
    name = stated or turbine_in_name(table.sheet or "") or in_path or ""
    mentioned = [turbine for turbine in turbines if _spaced(turbine) in _spaced(table.source.stem)]
    if turbine := _same_turbine(name, turbines):
        return [turbine]
    if mentioned and not stated:
        return [max(mentioned, key=len)]
    is_nameless = len(turbines) == 1 and not re.search(r"\d", turbines[0])
    if (stated or _looks_like_a_turbine(name, turbines)) and not is_nameless:
        ledger.note(f"is for {quoted(name)}, which is not among the data's turbines.", table.place)
        return []
    if len(turbines) > 1:
        ledger.note("names no turbine, so it is applied to all of them.", table.place)
    return turbines


def _same_turbine(name: str, turbines: list[str]) -> str | None:
    """Exactly, or else whatever the case, the punctuation and leading zeros."""
    if name in turbines:
        return name
    alike = [turbine for turbine in turbines if _loosely(turbine) == _loosely(name)]
    return alike[0] if len(alike) == 1 and name else None


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", plain(name))


def _spaced(name: str) -> str:
    return re.sub(r"[\W_]+", " ", f" {name.lower()} ")


def _looks_like_a_turbine(name: str, turbines: list[str]) -> bool:
    """`T07` and `15` do, and so does `R80790` beside `R80711`; `winter2` does not."""
    kinds = {re.sub(r"\d", "", plain(turbine)) for turbine in turbines} | _TURBINE_WORDS
    return bool(re.search(r"\d", name)) and re.sub(r"\d", "", plain(name)) in kinds


def _lines_with_rows(intervals: pd.DataFrame, times_s: NDArray[np.float64]) -> pd.Series:
    first = np.searchsorted(times_s, intervals["start_s"], "left")
    return intervals["line"][np.searchsorted(times_s, intervals["end_s"], "right") > first]


def _note_doubtful_periods(file: LabelFile, met: set[int], ledger: Ledger) -> None:
    """One wrong digit loses an event, whose ice then counts as normal, or makes it last a year."""
    iced = file.intervals[file.intervals["label"] == 1]
    is_long = iced["end_s"] - iced["start_s"] > _LONG_ICING_DAYS * DAY_S
    doubts = {
        "meet no row of the data": iced["line"][~iced["line"].isin(met)],
        f"last over {_LONG_ICING_DAYS} days": iced["line"][is_long],
    }
    for doubt, lines in doubts.items():
        if len(lines):
            ledger.note(
                f"iced periods that {doubt}: {len(lines):,} of {len(iced):,}, the first on line "
                f"{lines.min()}.",
                file.table.place,
            )


def _labels_of(
    times_s: NDArray[np.float64], shares: list[LabelFile], options: LabelOptions
) -> NDArray[np.float64]:
    intervals = pd.concat([share.intervals for share in shares])
    iced, normal = (intervals[intervals["label"] == label] for label in (1, 0))
    logs = [share.covered for share in shares if share.covered is not None]
    labels = np.full(len(times_s), np.nan)
    by_default = options.elsewhere is None and normal.empty
    if options.elsewhere == "normal" or (by_default and not logs):
        labels[:] = 0
    elif by_default:
        labels[_inside(times_s, pd.concat(logs))] = 0
    labels[_inside(times_s, normal)] = 0
    labels[_inside(times_s, iced)] = 1
    return labels


def _inside(times_s: NDArray[np.float64], intervals: pd.DataFrame) -> NDArray[np.bool_]:
    begun = np.searchsorted(np.sort(intervals["start_s"]), times_s, "right")
    ended = np.searchsorted(np.sort(intervals["end_s"]), times_s, "left")
    return begun > ended


def _check_overlap(
    labels: NDArray[np.float64], files: list[LabelFile], history: History, ledger: Ledger
) -> None:
    """Labels that mark no ice at all are a mistake of turbine, time or pattern."""
    if np.any(labels == 1) or (LABEL in history.frame and (history.frame[LABEL] >= 0.5).any()):
        return
    intervals = pd.concat([file.intervals for file in files])
    iced = intervals[intervals["label"] == 1]
    told = " ".join(ledger.notes())
    if iced.empty:
        cause = "no iced period is given; add some, or for a status log a pattern that matches"
    else:
        times_s = epoch_seconds(history.frame["time"])
        cause = (
            f"no row lies in an iced period. Those run from {format_time(iced['start_s'].min())} "
            f"to {format_time(iced['end_s'].max())}, and the data of "
            f"{listed(history.frame['turbine'].unique())} from {format_time(times_s.min())} to "
            f"{format_time(times_s.max())}; check the turbines' names and the dates"
        )
    raise InputError(f"{files[0].table.place}: {cause}. {told}".strip())
