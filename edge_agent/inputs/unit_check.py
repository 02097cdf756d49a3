"""Telling from a few values that a signal is in another unit than the configured one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge_agent.model.curve import ReferenceCurve
from edge_agent.signals import POWER, SENTINELS, TEMPERATURE, WIND, Signal
from edge_agent.units import Unit, units_of

# Possible, but likelier to be °F, km/h and a fraction.
_HOTTEST_C = 45.0
_WINDIEST_PRODUCING_MS = 28.0
_DRIEST_PERCENT = 1.05
# Controllers often send tenths or hundredths as whole numbers.
_SCALES = (0.1, 0.01)


class Typical(NamedTuple):
    """A turbine's median readings in canonical units, and its curve if the model has one."""

    values: dict[str, float]
    curve: ReferenceCurve | None

    def expected_kw(self, wind_ms: float) -> float | None:
        return float(self.curve.at("power_kw", np.array(wind_ms))) if self.curve else None


def unit_doubt(signal: Signal, configured_unit: str, typical: Typical) -> str | None:
    """A sentence with the remedy, if the signal's values look wrong."""
    value = typical.values[signal.name]
    if value in SENTINELS:
        return f"{value:g} is a code for 'no reading'; check the sensor"
    fits = _test_for(signal, typical)
    if fits(value):
        return None
    units = units_of(signal.name)
    sent = next((u for u in units if u.symbol == configured_unit), Unit("")).from_canonical(value)
    key = f"input.fields.{signal.name}"
    # Any power fits in a unit small enough, as a turbine at rest.
    for unit in sorted(units, key=lambda u: -u.scale) if signal.name == POWER else units:
        if fits(unit.to_canonical(sent)):
            meant = f"{unit.to_canonical(sent):.4g} {signal.unit}"
            return f"{sent:g} looks like {unit.symbol} ({meant}); set {key}.unit to {unit.symbol}"
    for scale in _SCALES:
        if fits(value * scale):
            meant = f"{value * scale:.4g} {signal.unit}"
            return f"{sent:g} may mean {meant}; check the sensor, or set {key}.scale to {scale}"
    if signal.allows(value):
        return None
    return f"{value:g} {signal.unit} is not possible; check the sensor, the unit and the scale"


def _test_for(signal: Signal, typical: Typical) -> Callable[[float], bool]:
    likely: Callable[[float], bool] | None = {
        POWER: lambda value: _power_fits(value, typical),
        WIND: lambda value: _wind_fits(value, typical),
        TEMPERATURE: lambda value: value <= _HOTTEST_C,
        "relative_humidity": lambda value: value > _DRIEST_PERCENT,
    }.get(signal.name)
    return lambda value: signal.allows(value) and not (signal.unit and likely and not likely(value))


def _power_fits(power_kw: float, typical: Typical) -> bool:
    """Ice and curtailment lower power, but not to a thousandth; a stop lowers it to nothing."""
    wind_ms = typical.values.get(WIND)
    if typical.curve is None or wind_ms is None:
        return True
    expected_kw = typical.expected_kw(wind_ms) or 0.0
    return not 0.0003 * expected_kw < power_kw < 0.002 * expected_kw


def _wind_fits(wind_ms: float, typical: Typical) -> bool:
    power_kw = typical.values.get(POWER, 0.0)
    rated_kw = typical.curve.rated_power_kw if typical.curve else 0.0
    if power_kw <= 0.01 * rated_kw:
        return True
    if wind_ms > _WINDIEST_PRODUCING_MS:
        return False
    # Far too little power for this wind, and just right for the same number in km/h.
    expected_kw, if_kmh_kw = typical.expected_kw(wind_ms), typical.expected_kw(wind_ms / 3.6)
    if not expected_kw or not if_kmh_kw:
        return True
    return not (power_kw < 0.4 * expected_kw and 0.6 < power_kw / if_kmh_kw < 1.6)
