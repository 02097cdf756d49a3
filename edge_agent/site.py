"""SITE.yaml: what a farm calls its signals, for the file readers and the agent alike."""

import codecs
import difflib
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal

from edge_agent.errors import InputError
from edge_agent.settings import bounded, load_settings
from edge_agent.signals import CANONICAL
from edge_agent.timestamps import find_zone
from edge_agent.units import Unit, require_unit

# Keys of `columns` that say where and when, as opposed to naming a signal.
STRUCTURE = ("time", "date", "turbine", "tag", "value", "quality", "start", "end", "message")


@dataclass(frozen=True)
class Site:
    """Every key is optional; what is not set is recognised from the data."""

    # Our name -> the farm's column, tag or field.
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    timezone: str | None = None
    rated_power_kw: float | None = bounded(None, 1, 30_000)
    missing_values: tuple[float, ...] = ()

    # The rest concerns files only.
    ignore: tuple[str, ...] = ()
    turbine: str | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    standardised: bool | None = None

    def __post_init__(self) -> None:
        self._check_columns()
        for signal, spelling in self.units.items():
            try:
                require_unit(signal, spelling)
            except InputError as error:
                raise InputError(f"units: {error}") from None
        if self.timezone is not None:
            find_zone(self.timezone)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    @property
    def zone(self) -> tzinfo | None:
        """The zone of stamps without an offset."""
        return None if self.timezone is None else find_zone(self.timezone)

    def unit(self, signal: str) -> Unit | None:
        """The unit that the farm has `signal` in, if it is stated."""
        return require_unit(signal, self.units[signal]) if signal in self.units else None

    def _check_columns(self) -> None:
        known = (*STRUCTURE, *CANONICAL)
        names_by_column: dict[str, str] = {}
        for name, column in self.columns.items():
            if name not in known and column in known:
                raise InputError(
                    f"columns: our name goes on the left; write '{column}: {name}' instead"
                )
            # Any other name is allowed, as a further signal, so only a slip of the pen is caught.
            slip = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.88)
            if name not in known and slip and not any(map(str.isdigit, name)):
                raise InputError(f"columns: unknown name '{name}'; did you mean '{slip[0]}'?")
            if (other := names_by_column.setdefault(column, name)) != name:
                raise InputError(f"columns: '{column}' cannot be both {other} and {name}")


def load_site(path: Path | None) -> Site:
    return Site() if path is None else load_settings(Site, path)


def _check_encoding(name: str) -> None:
    try:
        codecs.lookup(name)
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"encoding: {name!r:.40} is not known; try utf-8, cp1252, cp1250 or gbk"
        ) from None
