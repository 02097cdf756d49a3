"""Which column of a table holds what. Where two could be meant, the user is asked."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from edge_agent.errors import InputError
from edge_agent.signals import CANONICAL, REQUIRED
from edge_agent.site import STRUCTURE, Site
from edge_agent.units import Unit, units_of
from training.history import names
from training.history.files.table import Heading
from training.history.ledger import listed, quoted
from training.history.site_lines import column_line, site_lines

# `T01 Power`, `Farm.WTG01.Power`, `Power_T01` and `Power (T01)`.
_TURBINE_ID = r"[^\W\d_]{1,12}[ _-]?\d{1,6}[A-Z]?"
_TURBINE_FIRST = re.compile(rf"(?:.*[./\\])?({_TURBINE_ID}|\d+[#号])[\s._:/\\|-]*(?<![^\W_])(.+)")
_TURBINE_LAST = re.compile(rf"(.+?)[\s._:/(\[-]+({_TURBINE_ID})[)\]]?(\s*[(\[].*)?")


@dataclass(frozen=True)
class Channel:
    """A column, or a tag, that holds a signal."""

    position: int
    heading: Heading
    signal: str
    # None if neither the file nor SITE.yaml states it.
    unit: Unit | None = None
    # Set where the name carries the turbine.
    turbine: str | None = None
    # Whether SITE.yaml names it.
    is_named: bool = False


class Columns:
    """Hands out each heading once: as SITE.yaml says, or else by its name."""

    def __init__(self, headings: Sequence[Heading], site: Site, place: str) -> None:
        self.headings, self.site, self.place = tuple(headings), site, place
        self.free = {
            position: heading
            for position, heading in enumerate(headings)
            if heading.name not in site.ignore and heading.label not in site.ignore
        }
        self.assigned = {
            meaning: position
            for meaning, column in site.columns.items()
            if (position := self._find(meaning, column)) is not None
        }
        for position in self.assigned.values():
            self.free.pop(position, None)

    def take_role(self, role: str, vocabulary: names.Vocabulary) -> int | None:
        if role in self.assigned:
            return self.assigned[role]
        matches = {p: names.match_role(h.name, vocabulary) for p, h in self.free.items()}
        ranks = {p: match.rank for p, match in matches.items() if match and match.meaning == role}
        ranks = {p: -1 if self.headings[p].name == role else rank for p, rank in ranks.items()}
        if role == "time":
            # Of a UTC and a local column, the first needs no guess about the zone.
            ranks = {p: -2 if self._is_utc(p) else rank for p, rank in ranks.items()}
        return self._take_best(role, ranks)

    def take_signals(self, wanted: Collection[str] | None) -> list[Channel]:
        """The canonical signals and those that SITE.yaml names; then the further columns."""
        channels = []
        matches = {p: names.match_signal(h.name, h.remarks) for p, h in self.free.items()}
        named = (name for name in self.assigned if name not in STRUCTURE)
        for signal in dict.fromkeys([*CANONICAL, *named]):
            if wanted is not None and signal not in wanted and signal not in REQUIRED:
                continue
            position = self.assigned.get(signal)
            if position is None:
                ranks = {p: m.rank for p, m in matches.items() if m and m.meaning == signal}
                position = self._take_best(signal, ranks)
            if position is not None:
                unit = self._unit(signal, position)
                channels.append(
                    Channel(
                        position,
                        self.headings[position],
                        signal,
                        unit,
                        None,
                        signal in self.assigned,
                    )
                )
        return channels + self._take_further(wanted)

    def _take_further(self, wanted: Collection[str] | None) -> list[Channel]:
        channels = []
        counts = Counter(heading.name for heading in self.headings)
        taken = {*CANONICAL, *STRUCTURE, *self.assigned}
        for position, heading in list(self.free.items()):
            name = heading.label if counts[heading.name] > 1 else heading.name
            is_wanted = name in wanted if wanted is not None else _is_further_signal(name)
            if is_wanted and name not in taken:
                taken.add(name)
                channels.append(Channel(position, self.free.pop(position), name))
        return channels

    def _find(self, meaning: str, column: str) -> int | None:
        """Exactly as written, or else whatever its case, spacing and unit."""
        for spell in (str, names.plain, names.plain_without_unit):
            wanted = str(column) if spell is str else names.plain(column)
            found = [p for p, h in self.free.items() if wanted in (spell(h.name), spell(h.label))]
            if len(found) > 1 and wanted:
                raise self._ambiguous(meaning, found)
            if found and wanted:
                return found[0]
        return None

    def _take_best(self, meaning: str, ranks: dict[int, int]) -> int | None:
        if not ranks:
            return None
        best = [position for position, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            raise self._ambiguous(meaning, best)
        del self.free[best[0]]
        return best[0]

    def _ambiguous(self, meaning: str, positions: list[int]) -> InputError:
        headings = [self.headings[position] for position in positions]
        are_names_distinct = len({heading.name for heading in headings}) == len(headings)
        labels = [heading.name if are_names_distinct else heading.label for heading in headings]
        if len(set(labels)) == 1 or meaning not in (*CANONICAL, *STRUCTURE, *self.site.columns):
            return InputError(
                f"{self.place}: {listed(labels)} could each be {meaning}; "
                "rename or remove all but one of these columns"
            )
        choices = site_lines(*(column_line(meaning, label) for label in labels[:6]))
        return InputError(f"{self.place}: {listed(labels)} could each be {meaning}. {choices}")

    def _unit(self, signal: str, position: int) -> Unit | None:
        name, remarks = self.headings[position].name, self.headings[position].remarks
        match = names.match_signal(name, remarks)
        stated = match.unit if match and match.meaning == signal else None
        stated = stated or names.stated_unit(signal, name, remarks)
        # SITE.yaml's unit is that of the column it names, not of one that stands in for it.
        is_stand_in = signal in self.site.columns and signal not in self.assigned
        if (given := self.site.unit(signal)) and not is_stand_in:
            if stated and stated != given and signal not in self.assigned:
                return stated
            return given
        if not stated and units_of(signal) and (odd := names.foreign_unit(signal, name, remarks)):
            known = ", ".join(unit.symbol for unit in units_of(signal))
            raise InputError(
                f"{self.place}: column {quoted(name)} is in {quoted(odd)}, but {signal} must be "
                f"in one of {known}; name another column, or state its unit under `units`"
            )
        return stated

    def _is_utc(self, position: int) -> bool:
        return bool(re.search(r"(utc|gmt)(?!\s*[+-])", self.headings[position].label, re.I))


def _is_further_signal(name: str) -> bool:
    is_structure = names.match_role(name, names.MOMENT) or names.match_role(name, names.INTERVAL)
    return not is_structure and not names.BOOKKEEPING.fullmatch(names.plain(name))


def find_channels(columns: Columns, wanted: Collection[str] | None, split: bool) -> list[Channel]:
    """The signals among the free columns. With `split`, their names may carry the turbine."""
    groups = _by_turbine(columns) if split else {}
    if not groups:
        return columns.take_signals(wanted)
    channels = []
    for turbine, headings in groups.items():
        own = Columns(list(headings.values()), columns.site, f"{columns.place}, {quoted(turbine)}")
        positions = list(headings)
        for channel in own.take_signals(wanted):
            channels.append(replace(channel, position=positions[channel.position], turbine=turbine))
            del columns.free[positions[channel.position]]
    # What is left, such as one thermometer, serves all turbines.
    have = {(channel.turbine, channel.signal) for channel in channels}
    return channels + [
        replace(shared, turbine=turbine)
        for shared in columns.take_signals(set(CANONICAL) if wanted is None else wanted)
        for turbine in groups
        if (turbine, shared.signal) not in have
    ]


def _by_turbine(columns: Columns) -> dict[str, dict[int, Heading]]:
    """A prefix or suffix is a turbine if it comes with two of wind, power and temperature."""
    groups: dict[str, dict[int, Heading]] = {}
    for position, heading in columns.free.items():
        if len(heading.name) > 200 or names.match_signal(heading.name):
            continue
        if first := _TURBINE_FIRST.fullmatch(heading.name):
            turbine, rest = first[1], first[2]
        elif last := _TURBINE_LAST.fullmatch(heading.name):
            turbine, rest = last[2], last[1] + (last[3] or "")
        else:
            continue
        groups.setdefault(turbine, {})[position] = Heading(rest, heading.remarks)
    return {
        turbine: headings
        for turbine, headings in groups.items()
        if len(_signals_among(headings.values(), columns.site) & set(REQUIRED)) >= 2
    }


def _signals_among(headings: Collection[Heading], site: Site) -> set[str]:
    matches = (names.match_signal(heading.name, heading.remarks) for heading in headings)
    present = {names.plain(heading.name) for heading in headings}
    given = {signal for signal, column in site.columns.items() if names.plain(column) in present}
    return given | {match.meaning for match in matches if match}


def likeliest(meaning: str, candidates: Sequence[str], likeness: float = 0.6) -> str | None:
    """The name closest to `meaning`, for a message to suggest."""
    by_plain = {names.plain(name): name for name in candidates if name}
    closest = difflib.get_close_matches(names.plain(meaning), by_plain, n=1, cutoff=likeness)
    return by_plain[closest[0]] if closest else None
