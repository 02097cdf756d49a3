"""Values in canonical units, without the impossible ones, and never in a mistaken unit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from edge_agent.errors import InputError
from edge_agent.signals import (
    CANONICAL,
    GENERATOR_SPEED,
    LABEL,
    POWER,
    REQUIRED,
    SENTINELS,
    TEMPERATURE,
    WIND,
    describe_signal,
)
from edge_agent.site import Site
from edge_agent.units import units_of
from training.history.columns import Channel
from training.history.ledger import Ledger, quoted, site_lines
from training.history.scada_table import Part

# Fewer values than this show nothing about their unit.
_ENOUGH_VALUES = 12
# Converting 272.75 K leaves digits that no sensor gave.
_DECIMALS = 9


def is_standardised(parts: Sequence[Part]) -> bool:
    """Whether values are z-scores or scaled to 0..1, which no turbine's readings resemble."""
    wind, power, temperature, generator = (
        np.concatenate([_readings(part.frame, name) for part in parts])
        for name in (*REQUIRED, GENERATOR_SPEED)
    )
    if len(wind) < _ENOUGH_VALUES or np.median(np.abs(wind)) > 5:
        return False
    if len(power) and np.quantile(np.abs(power), 0.99) > 10:
        return False
    if np.mean((wind < -0.05) & (wind > -10)) > 0.05:
        return True
    signals = (wind, power, temperature)
    if all(len(v) and v.min() >= -0.01 and v.max() <= 1.01 and np.ptp(v) > 0 for v in signals):
        return True
    # A short, windy stretch of z-scores has no negative wind, but no generator turns at 1 rpm
    # in step with its power.
    return len(generator) > 0 and np.abs(generator).max() < 5 and np.median(power) > 0.05


def clean_values(part: Part, site: Site, physical: bool, ledger: Ledger) -> None:
    """Convert and filter `part.frame` in place."""
    frame = part.frame
    for signal in dict.fromkeys(channel.signal for channel in part.channels):
        values = frame[signal].to_numpy(np.float64, copy=True)
        present_count = np.count_nonzero(~np.isnan(values))
        values[np.isin(values, [*SENTINELS, *site.missing_values]) | np.isinf(values)] = np.nan
        for channel in part.channels:
            if (
                physical
                and channel.signal == signal
                and channel.unit not in (None, *units_of(signal)[:1])
            ):
                rows = (frame["turbine"] == channel.turbine).to_numpy() if channel.turbine else ...
                values[rows] = np.round(channel.unit.to_canonical(values[rows]), _DECIMALS)
        frame[signal] = values
        ledger.drop(f"impossible {signal}", present_count - np.count_nonzero(~np.isnan(values)))
    for channel in {channel.signal: channel for channel in part.channels}.values():
        if physical or channel.signal == LABEL:
            _check_unit(part, channel, site)
        definition = describe_signal(
            channel.signal,
            physical=physical or channel.signal == LABEL,
            rated_power_kw=site.rated_power_kw,
        )
        values = frame[channel.signal].to_numpy()
        allowed = definition.allowed(values)
        ledger.drop(f"impossible {channel.signal}", np.count_nonzero(~allowed & ~np.isnan(values)))
        frame[channel.signal] = np.where(allowed, values, np.nan) + 0.0  # no negative zero


def _check_unit(part: Part, channel: Channel, site: Site) -> None:
    values = _readings(part.frame, channel.signal)
    if channel.signal == LABEL:
        if np.any(values > 1):
            raise InputError(
                f"{part.place}: column {quoted(channel.heading.name)} holds {values.max():g}, but "
                "an ice label is 1 or 0; recode it, or list it under `ignore` in SITE.yaml"
            )
        return
    if channel.signal not in REQUIRED or len(values) < _ENOUGH_VALUES:
        return
    is_settled = channel.signal in site.units
    suspect = _suspected_unit(part.frame, channel, values, site)
    if suspect and not (is_settled and _fit(channel.signal, values, site) > 0.8):
        read_as = (channel.unit or units_of(channel.signal)[0]).symbol
        low, high = np.quantile(values, [0.01, 0.99])
        choices = [f"units:\n  {channel.signal}: {unit}" for unit in (suspect, read_as)]
        raise InputError(
            f"{part.place}: column {quoted(channel.heading.name)}, read as {read_as}, gives "
            f"{channel.signal} from {low:.4g} to {high:.4g} {CANONICAL[channel.signal].unit}, "
            f"which looks like the wrong unit. {site_lines(*choices[: 1 if is_settled else 2])}"
        )
    if channel.signal == POWER and site.rated_power_kw and _fit(POWER, values, site) < 0.95:
        raise InputError(
            f"{part.place}: power reaches {np.quantile(values, 0.99):,.0f} kW, far above "
            f"`rated_power_kw: {site.rated_power_kw:g}`; correct that, or the unit, in SITE.yaml"
        )


def _suspected_unit(
    frame: pd.DataFrame, channel: Channel, values: NDArray[np.float64], site: Site
) -> str | None:
    """The unit that the values look to be in, if it is not the one they were read in."""
    if np.ptp(values) == 0:
        return None  # a dead sensor
    is_converted = channel.unit not in (None, units_of(channel.signal)[0])
    if is_converted:
        assert channel.unit is not None
        raw = channel.unit.from_canonical(values)
        is_tiny = channel.signal == POWER and _looks_like_megawatts(frame, site)
        is_off = is_tiny or _fit(channel.signal, values, site) < 0.8
        fits_as_it_is = _fit(channel.signal, raw, site) > 0.8
        return CANONICAL[channel.signal].unit if is_off and fits_as_it_is else None
    if channel.signal == POWER:
        if (
            np.mean(np.abs(values) > CANONICAL[POWER].high) > 0.1
            and len(set(values[values > 3e4][:99])) > 3
        ):
            return "W"
        return "MW" if channel.unit is None and _looks_like_megawatts(frame, site) else None
    if channel.signal == TEMPERATURE:
        if 200 < np.median(values) < 330:
            return "K"
        is_hot = np.mean((values > 55) & (values < 130)) > 0.05 or np.quantile(values, 0.05) > 30
        return "°F" if channel.unit is None and is_hot else None
    return "km/h" if channel.unit is None and _looks_like_kilometres_an_hour(frame) else None


def _looks_like_megawatts(frame: pd.DataFrame, site: Site) -> bool:
    if WIND not in frame or (site.rated_power_kw or np.inf) < 50:
        return False
    in_wind = _readings(frame[frame[WIND].between(5, 40)], POWER)
    producing = in_wind[in_wind > 0]
    return len(producing) >= _ENOUGH_VALUES and np.ptp(producing) > 0 and producing.max() < 20


def _looks_like_kilometres_an_hour(frame: pd.DataFrame) -> bool:
    """Turbines run at part load in 4 to 9 m/s, which is 14 to 32 km/h."""
    power = _readings(frame, POWER)
    if not len(power) or (top := np.quantile(power, 0.99)) <= 0:
        return False
    wind = _readings(frame[frame[POWER].between(0.1 * top, 0.5 * top)], WIND)
    return len(wind) >= _ENOUGH_VALUES and np.quantile(wind, 0.1) > 13 and np.median(wind) > 16


def _fit(signal: str, values: NDArray[np.float64], site: Site) -> float:
    return float(describe_signal(signal, rated_power_kw=site.rated_power_kw).allowed(values).mean())


def _readings(frame: pd.DataFrame, signal: str) -> NDArray[np.float64]:
    if signal not in frame:
        return np.empty(0)
    values = frame[signal].to_numpy(np.float64)
    return values[np.isfinite(values) & ~np.isin(values, list(SENTINELS))]
