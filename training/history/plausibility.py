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
from training.history.ledger import Ledger, quoted
from training.history.scada_table import Part
from training.history.site_lines import site_lines

# Fewer values than this show nothing about their unit.
_ENOUGH_VALUES = 12
_ENOUGH_LEVELS = 3
# Converting 272.75 K leaves digits that no sensor gave.
_DECIMALS = 9


def is_standardised(parts: Sequence[Part]) -> bool:
    """Whether values are z-scores or scaled to 0..1, which no turbine's readings resemble."""
    wind, power, temperature, generator = (
        np.concatenate([_readings(part.frame, name) for part in parts])
        for name in (*REQUIRED, GENERATOR_SPEED)
    )
    if len(wind) < _ENOUGH_VALUES or _exceed_scores(wind, power):
        return False
    if np.mean((wind < -0.05) & (wind > -10)) > 0.05:
        return True
    signals = (wind, power, temperature)
    if all(len(v) and v.min() >= -0.01 and v.max() <= 1.01 and np.ptp(v) > 0 for v in signals):
        return True
    # A short, windy stretch of z-scores has no negative wind, but no generator turns at 1 rpm
    # in step with its power.
    return bool(
        len(generator)
        and len(power)
        and 0 < np.abs(generator).max() < 5
        and np.median(power) > 0.05
    )


def seem_to_have_units(frame: pd.DataFrame) -> bool:
    """Whether values are too large to be standardised. A calm hour may show neither."""
    return _exceed_scores(_readings(frame, WIND), _readings(frame, POWER))


def _exceed_scores(wind: NDArray[np.float64], power: NDArray[np.float64]) -> bool:
    bounds = ((wind, 0.5, 5), (wind, 0.9, 10), (power, 0.99, 10))
    return any(len(v) and np.quantile(np.abs(v), share) > most for v, share, most in bounds)


def clean_values(part: Part, site: Site, physical: bool, ledger: Ledger) -> None:
    """Convert and filter `part.frame` in place."""
    frame = part.frame
    channels = {channel.signal: channel for channel in part.channels}
    present = {signal: frame[signal].count() for signal in channels}
    for signal in channels:
        values = frame[signal].to_numpy(np.float64, copy=True)
        # Before conversion, which would make 9999 W look like a reading.
        values[np.isin(values, [*SENTINELS, *site.missing_values]) | np.isinf(values)] = np.nan
        frame[signal] = _converted(values, signal, part) if physical else values
    for signal in REQUIRED:
        if physical and signal in channels:
            _check_unit(part, channels[signal], site)
    if LABEL in channels:
        _check_label(part, channels[LABEL])
    for signal in channels:
        has_range = physical or signal == LABEL
        definition = describe_signal(signal, physical=has_range, rated_power_kw=site.rated_power_kw)
        values = frame[signal].to_numpy()
        allowed = definition.allowed(values)
        ledger.drop(f"impossible {signal}", present[signal] - np.count_nonzero(allowed))
        frame[signal] = np.where(allowed, values, np.nan) + 0.0  # no negative zero


def _converted(values: NDArray[np.float64], signal: str, part: Part) -> NDArray[np.float64]:
    channels = [channel for channel in part.channels if channel.signal == signal]
    for unit in units_of(signal)[1:]:
        if turbines := [channel.turbine for channel in channels if channel.unit == unit]:
            rows = ... if None in turbines else part.frame["turbine"].isin(turbines).to_numpy()
            values[rows] = np.round(unit.to_canonical(values[rows]), _DECIMALS)
    return values


def _check_label(part: Part, channel: Channel) -> None:
    if (highest := part.frame[LABEL].max()) > 1:
        raise InputError(
            f"{part.place}: column {quoted(channel.heading.name)} holds {highest:g}, but an ice "
            "label is 1 or 0; recode it, or list it under `ignore` in SITE.yaml"
        )


def _check_unit(part: Part, channel: Channel, site: Site) -> None:
    signal, values = channel.signal, _readings(part.frame, channel.signal)
    # A dead sensor or an unknown sentinel gives one value again and again; a wrong unit, many.
    levels = np.unique(values)
    if len(levels) < _ENOUGH_LEVELS:
        return
    read_as = channel.unit or units_of(signal)[0]
    low, high = np.quantile(values, [0.01, 0.99])
    finding = (
        f"{part.place}: column {quoted(channel.heading.name)}, read as {read_as.symbol}, gives "
        f"{signal} from {low:,.2f} to {high:,.2f} {CANONICAL[signal].unit}"
    )
    is_settled = signal in site.units and _fit(signal, levels) > 0.8
    if not is_settled and (suspect := _suspected_unit(part.frame, channel, values, site)):
        units = [suspect, read_as.symbol] if _fit(signal, levels) > 0.8 else [suspect]
        choices = site_lines(*(f"units:\n  {signal}: {unit}" for unit in units))
        raise InputError(f"{finding}, which looks like the wrong unit. {choices}")
    if len(levels) >= _ENOUGH_VALUES and _fit(signal, levels) < 0.6:
        raise InputError(
            f"{finding}, much of which is impossible; check its scale and decimal mark, or name "
            "another column or unit in SITE.yaml"
        )
    if signal == POWER:
        _check_power(levels, site, finding)


def _check_power(levels_kw: NDArray[np.float64], site: Site, finding: str) -> None:
    many = max(_ENOUGH_VALUES, 0.05 * len(levels_kw))
    # Blade heaters draw some tens of kW from a stopped turbine, but not hundreds.
    if np.sum(levels_kw < -300) >= many and np.median(levels_kw) < 0:
        raise InputError(f"{finding}; production must count as positive, so reverse its sign")
    highest_kw = describe_signal(POWER, rated_power_kw=site.rated_power_kw).high
    if site.rated_power_kw and np.sum(levels_kw > highest_kw) >= many:
        raise InputError(
            f"{finding}, far above `rated_power_kw: {site.rated_power_kw:g}`; correct that, or "
            "the unit, in SITE.yaml"
        )


def _suspected_unit(
    frame: pd.DataFrame, channel: Channel, values: NDArray[np.float64], site: Site
) -> str | None:
    """The unit that the values look to be in, if it is not the one they were read in."""
    signal, unit = channel.signal, channel.unit
    if unit and unit != units_of(signal)[0]:
        is_off = _fit(signal, values) < 0.8 or (signal == POWER and _is_tiny(frame, site))
        fits_unconverted = _fit(signal, unit.from_canonical(values)) > 0.8
        return CANONICAL[signal].unit if is_off and fits_unconverted else None
    if signal == POWER:
        huge = values[values > CANONICAL[POWER].high]
        if len(huge) > 0.05 * len(values) and len(np.unique(huge)) >= _ENOUGH_LEVELS:
            return "W"
        return "MW" if _is_tiny(frame, site) else None
    if signal == TEMPERATURE and 200 < np.median(values) < 330:
        return "K"
    if unit or len(values) < _ENOUGH_VALUES:
        return None
    if signal == TEMPERATURE:
        hot = values[(values > 50) & (values < 130)]
        is_hot = len(hot) > 0.05 * len(values) and len(np.unique(hot)) >= _ENOUGH_VALUES
        return "°F" if is_hot or np.quantile(values, 0.05) > 30 else None
    return "km/h" if np.median(values) < 60 and _looks_like_kilometres_an_hour(frame) else None


def _is_tiny(frame: pd.DataFrame, site: Site) -> bool:
    """Whether power follows the wind, as that of a stopped turbine does not, yet stays so low."""
    if (
        WIND not in frame
        or (site.rated_power_kw or np.inf) < 50
        or np.quantile(_readings(frame, POWER), 0.999) > 20
    ):
        return False
    running = frame.loc[frame[WIND].between(3, 40) & frame[POWER].between(1e-9, 20), [WIND, POWER]]
    return len(running) >= _ENOUGH_VALUES and running.corr().iloc[0, 1] > 0.5


def _looks_like_kilometres_an_hour(frame: pd.DataFrame) -> bool:
    """Turbines run at part load in 4 to 9 m/s, which is 14 to 32 km/h."""
    power = _readings(frame, POWER)
    if not len(power) or (top := np.quantile(power, 0.99)) <= 0:
        return False
    wind = _readings(frame[frame[POWER].between(0.1 * top, 0.5 * top)], WIND)
    return bool(
        len(wind) >= _ENOUGH_VALUES and np.quantile(wind, 0.1) > 13 and np.median(wind) > 16
    )


def _fit(signal: str, values: NDArray[np.float64]) -> float:
    return float(CANONICAL[signal].allowed(values).mean())


def _readings(frame: pd.DataFrame, signal: str) -> NDArray[np.float64]:
    if signal not in frame:
        return np.empty(0)
    values = frame[signal].to_numpy(np.float64)
    return values[np.isfinite(values) & ~np.isin(values, list(SENTINELS))]
