"""Units as people spell them, and their conversion to the canonical ones."""

import math
import re
import unicodedata
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import InputError
from edge_agent.signals import CANONICAL

Values = TypeVar("Values", float, NDArray[np.float64])


class Unit(NamedTuple):
    """A value in this unit, times `scale`, plus `offset`, is in the canonical unit."""

    symbol: str
    scale: float = 1.0
    offset: float = 0.0

    def to_canonical(self, values: Values) -> Values:
        return values * self.scale + self.offset

    def from_canonical(self, values: Values) -> Values:
        return (values - self.offset) / self.scale


# By canonical unit: each unit with its spellings, in lower case and without spaces or `_`.
_SPELLINGS = {
    "kW": {
        Unit("kW"): "kw kilowatt kilowatts 千瓦",
        Unit("W", 0.001): "w watt watts 瓦",
        Unit("MW", 1000.0): "mw megawatt megawatts 兆瓦",
    },
    "°C": {
        Unit("°C"): "°c c degc degreec degreesc celsius degreescelsius gradc oc cel ° deg 摄氏度",
        Unit("K", 1.0, -273.15): "k °k degk kelvin",
        Unit("°F", 5 / 9, -160 / 9): "°f f degf degreef degreesf fahrenheit 华氏度",
    },
    "m/s": {
        Unit("m/s"): "m/s ms mps m/sec ms-1 m.s-1 m·s-1 ms^-1 meters/second metres/second 米/秒",
        Unit("km/h", 1 / 3.6): "km/h kmh kph kmph km/hr kilometers/hour kilometres/hour 公里/小时",
        Unit("mph", 0.44704): "mph mi/h miles/hour",
        Unit("kn", 1852 / 3600): "kn kt kts knot knots",
    },
    "°": {
        Unit("°"): "° deg degree degrees grad degré degrés 度",
        Unit("rad", 180 / math.pi): "rad radian radians",
    },
    "rpm": {
        Unit("rpm"): "rpm 1/min min-1 /min u/min upm r/min tr/min rev/min 转/分",
        Unit("rad/s", 30 / math.pi): "rad/s",
        Unit("Hz", 60.0): "hz 1/s rps",
    },
    "%": {
        Unit("%"): "% pct percent %rh rh% prozent",
        Unit("fraction", 100.0): "fraction 0-1",
    },
}
_UNITS = {
    canonical: {spelling: unit for unit, words in units.items() for spelling in words.split()}
    for canonical, units in _SPELLINGS.items()
}


def units_of(signal: str) -> tuple[Unit, ...]:
    """Every unit that `signal` may come in, the canonical one first; none for other signals."""
    return tuple(_SPELLINGS.get(_canonical_unit(signal), ()))


def find_unit(signal: str, spelling: str) -> Unit | None:
    """The unit of `signal` that is spelled so, if there is one."""
    return _UNITS.get(_canonical_unit(signal), {}).get(_plain(spelling))


def require_unit(signal: str, spelling: str) -> Unit:
    """`find_unit` for a setting, where an unknown unit is the user's mistake."""
    if unit := find_unit(signal, spelling):
        return unit
    if known := ", ".join(unit.symbol for unit in units_of(signal)):
        raise InputError(f"{spelling!r:.40} is not a unit of {signal}; choose from: {known}")
    convertible = ", ".join(name for name in CANONICAL if units_of(name))
    raise InputError(f"{signal!r:.60} has no unit to convert to; these have: {convertible}")


def is_unit(spelling: str) -> bool:
    """Whether any signal has a unit that is spelled so."""
    return any(_plain(spelling) in units for units in _UNITS.values())


def _canonical_unit(signal: str) -> str:
    return CANONICAL[signal].unit if signal in CANONICAL else ""


def _plain(spelling: str) -> str:
    # NFKC spells out ℃ and superscripts, but would turn the look-alike º into an o.
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", spelling))
    return re.sub(r"[\s_()\[\]]", "", text).replace("−", "-").lower()
