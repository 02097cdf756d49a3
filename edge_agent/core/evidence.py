"""Whether a step can say anything about ice, before the model is asked."""

from dataclasses import dataclass
from math import cbrt, ceil, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.core.events import Obstacle
from edge_agent.model.curve import (
    BIN_WIDTH_MS,
    BINS,
    KELVIN,
    REFERENCE_TEMPERATURE_K,
    SECTOR_WIDTH_DEG,
    ReferenceCurve,
)
from edge_agent.model.manifest import Manifest
from edge_agent.signals import DIRECTION, PITCH, POWER, SETPOINT, TEMPERATURE, WIND

# Shares of rated power.
PRODUCING = 0.005
ENOUGH_WIND = 0.02
AT_RATED = 0.95
SETPOINT_REACH = 0.05
SURPLUS_MARGIN = 0.05
# Shares of expected power.
DEFICIT = 0.9
GROSS_DEFICIT = 0.7
SURPLUS = 1.3
# Ice does not make a controller pitch out of the wind; curtailing, starting and stopping do.
PITCHED_OUT_DEG = 3.0
STUCK_REPEATS = 2
STUCK_AT_LEAST_S = 300.0


class Finding(NamedTuple):
    """A step as physics sees it. Readings are NaN where missing or without units."""

    obstacle: Obstacle | None
    # The required readings are there, possible and moving.
    trusted: bool
    wind_ms: float
    power_kw: float
    temperature_c: float
    expected_kw: float
    stuck: tuple[str, ...]


class Criteria:
    """What a model and a reference curve imply for judging. Turbines may share one."""

    def __init__(self, manifest: Manifest, curve: ReferenceCurve | None) -> None:
        signals = manifest.signals
        physical = {signal.name: column for column, signal in enumerate(signals) if signal.unit}
        # A signal that the model lacks points past the row, at the NaN that `weigh` appends.
        self.columns = tuple(
            physical.get(name, len(signals))
            for name in (WIND, POWER, TEMPERATURE, PITCH, SETPOINT, DIRECTION)
        )
        self.required = tuple(column for column, signal in enumerate(signals) if signal.required)
        self.curve = curve if WIND in physical and POWER in physical else None
        self.rated_kw = self.curve.rated_power_kw if self.curve else nan
        self.period_s = manifest.period_s
        self.window_steps = manifest.window_steps
        self.window_mask = (1 << manifest.window_steps) - 1
        self.min_history_steps = min(manifest.alarm.min_history_steps, manifest.window_steps)
        self.stuck_repeats = max(STUCK_REPEATS, ceil(STUCK_AT_LEAST_S / manifest.period_s))
        self.cold_gate_c = nan if manifest.alarm.cold_gate_c is None else manifest.alarm.cold_gate_c

    def is_complete(self, row: tuple[float, ...]) -> bool:
        for column in self.required:
            if row[column] != row[column]:
                return False
        return bool(self.required) or any(value == value for value in row)


@dataclass(slots=True)
class Evidence:
    """One turbine's memory of which steps had data, and of readings that repeat."""

    # Bit n is set if the step n periods ago was complete.
    history: int = 0
    wind_ms: float = nan
    power_kw: float = nan
    wind_repeats: int = 0
    power_repeats: int = 0

    def weigh(self, criteria: Criteria, row: tuple[float, ...], steps_on: int = 1) -> Finding:
        """Take the row that lies `steps_on` periods after the last one."""
        complete = criteria.is_complete(row)
        earlier = self.history << steps_on if steps_on < criteria.window_steps else 0
        self.history = (earlier | complete) & criteria.window_mask
        wind_at, power_at, temperature_at, pitch_at, setpoint_at, direction_at = criteria.columns
        row += (nan,)
        wind_ms, power_kw, temperature_c = row[wind_at], row[power_at], row[temperature_at]
        if not complete:
            return Finding("missing_data", False, wind_ms, power_kw, temperature_c, nan, ())

        obstacle: Obstacle | None = None
        expected_kw = nan
        stuck: tuple[str, ...] = ()
        if criteria.curve is not None:
            expected_kw, usual_pitch_deg = expectation(
                criteria.curve, wind_ms, temperature_c, row[direction_at]
            )
            pitched_out = row[pitch_at] > usual_pitch_deg + PITCHED_OUT_DEG
            obstacle = _operating_obstacle(
                criteria, power_kw, expected_kw, row[setpoint_at], pitched_out, temperature_c
            )
            stuck = self._find_stuck(criteria, wind_ms, power_kw, expected_kw, obstacle)
        if stuck:
            obstacle = "stuck_sensor"
        elif self.history.bit_count() < criteria.min_history_steps:
            obstacle = "warming_up"
        return Finding(obstacle, not stuck, wind_ms, power_kw, temperature_c, expected_kw, stuck)

    def _find_stuck(
        self,
        criteria: Criteria,
        wind_ms: float,
        power_kw: float,
        expected_kw: float,
        obstacle: Obstacle | None,
    ) -> tuple[str, ...]:
        self.wind_repeats = self.wind_repeats + 1 if wind_ms == self.wind_ms else 0
        self.power_repeats = self.power_repeats + 1 if power_kw == self.power_kw else 0
        self.wind_ms, self.power_kw = wind_ms, power_kw
        stuck: tuple[str, ...] = ()
        if not (self.wind_repeats or self.power_repeats):
            return stuck
        # A reading may repeat once by chance. It is not given the benefit of the doubt if the
        # other repeats too, or if it shows a loss so gross that two steps would raise an alarm.
        gross = obstacle is None and power_kw < GROSS_DEFICIT * expected_kw
        needed = criteria.stuck_repeats - (gross or bool(self.wind_repeats and self.power_repeats))
        producing = power_kw > PRODUCING * criteria.rated_kw
        # A calm, a standstill, a limit and full load all give honest constants.
        if self.wind_repeats >= needed and (wind_ms > 0 or producing):
            stuck += (WIND,)
        if self.power_repeats >= needed and producing:
            is_held = obstacle == "curtailed" or power_kw >= AT_RATED * criteria.rated_kw
            stuck += () if is_held else (POWER,)
        return stuck


def expectation(
    curve: ReferenceCurve, wind_ms: float, temperature_c: float, direction_deg: float
) -> tuple[float, float]:
    """Power and pitch on the curve: `curve.at` for one step, without NumPy's overhead."""
    if temperature_c == temperature_c:
        wind_ms *= cbrt(REFERENCE_TEMPERATURE_K / (temperature_c + KELVIN))
    if direction_deg == direction_deg:
        wind_ms *= curve.wind_factor[int(direction_deg // SECTOR_WIDTH_DEG) % BINS]
    position = wind_ms / BIN_WIDTH_MS
    power, pitch = curve.power_kw, curve.pitch_deg
    if not 0 <= position < BINS - 1:
        return (power[0], pitch[0]) if position < 0 else (power[-1], pitch[-1])
    low = int(position)
    share = position - low
    return (
        power[low] + share * (power[low + 1] - power[low]),
        pitch[low] + share * (pitch[low + 1] - pitch[low]),
    )


def _operating_obstacle(
    criteria: Criteria,
    power_kw: float,
    expected_kw: float,
    setpoint_kw: float,
    pitched_out: bool,
    temperature_c: float,
) -> Obstacle | None:
    rated_kw = criteria.rated_kw
    # An iced anemometer reads low, which would make iced blades look clean.
    surplus = power_kw > SURPLUS * expected_kw + SURPLUS_MARGIN * rated_kw
    if surplus and temperature_c <= criteria.cold_gate_c:
        return "anemometer_suspect"
    if expected_kw < ENOUGH_WIND * rated_kw:
        return "low_wind"
    if power_kw <= PRODUCING * rated_kw:
        return "stopped"
    limited = setpoint_kw < min(expected_kw, AT_RATED * rated_kw)
    if limited and power_kw >= setpoint_kw - SETPOINT_REACH * rated_kw:
        return "curtailed"
    return "curtailed" if pitched_out and power_kw < DEFICIT * expected_kw else None


def judgeable_steps(
    manifest: Manifest, turbine: str, values: NDArray[np.floating]
) -> NDArray[np.bool_]:
    """The steps of a gapless grid (steps by signals) that the agent would ask the model about."""
    criteria, evidence = Criteria(manifest, manifest.curve_for(turbine)), Evidence()
    allowed = np.column_stack([s.allowed(values[:, i]) for i, s in enumerate(manifest.signals)])
    rows = zip(*np.where(allowed, values, np.nan).astype(np.float32).T.tolist(), strict=True)
    verdicts = (evidence.weigh(criteria, row).obstacle is None for row in rows)
    return np.fromiter(verdicts, dtype=np.bool_, count=len(values))
