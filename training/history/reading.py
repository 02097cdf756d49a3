"""From SCADA files to a `History`."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from edge_agent.errors import InputError
from edge_agent.signals import describe_signal
from edge_agent.site import Site
from training.history.table import DataQuality, History

log = logging.getLogger(__name__)

_NAMES = {
    "time": ("Date_time", "timestamp_utc"),
    "turbine": ("Wind_turbine_name",),
    "wind_speed": ("Ws_avg", "wind_speed_ms"),
    "power": ("P_avg", "power_kw"),
    "ambient_temperature": ("Ot_avg", "era5_temp_2m_c", "environment_tmp"),
    "pitch_angle": ("Ba_avg", "pitch_deg"),
    "wind_direction": ("Wa_avg", "wind_direction_deg"),
    "yaw_position": ("Ya_avg",),
    "nacelle_temperature": ("int_tmp",),
    "relative_humidity": ("era5_rh_2m_pct",),
}


def read_history(
    sources: Sequence[str | Path], site: Site, *, signals: Collection[str] | None = None
) -> History:
    """Read files as one table. `signals` limits the columns that are loaded."""
    names = {alias: name for name, aliases in _NAMES.items() for alias in aliases}
    names |= {column: name for name, column in site.columns.items()}
    frame = pd.concat([pd.read_csv(source).rename(columns=names) for source in sources])
    if "time" not in frame or "turbine" not in frame:
        raise InputError(f"{sources[0]}: no time or turbine column; name them in SITE.yaml")
    rows_read = len(frame)
    frame["time"] = pd.to_datetime(frame["time"], utc=True, format="ISO8601")
    frame["turbine"] = frame["turbine"].astype(str)
    numeric = frame.drop(columns=["time", "turbine"]).select_dtypes("number").columns
    kept = [name for name in numeric if signals is None or name in signals]
    frame = frame.drop_duplicates(["turbine", "time"]).sort_values(["turbine", "time"])
    frame = frame[["time", "turbine", *kept]].reset_index(drop=True)
    dropped = {"repeated stamps": rows_read - len(frame)}
    for name in kept:
        values = frame[name].to_numpy(np.float64)
        allowed = describe_signal(name, rated_power_kw=site.rated_power_kw).allowed(values)
        dropped[f"impossible {name}"] = int((~allowed & ~np.isnan(values)).sum())
        frame[name] = np.where(allowed, values, np.nan)
    dropped = {reason: count for reason, count in dropped.items() if count}
    log.info("Read %d rows; dropped %s", rows_read, dropped)
    return History(
        frame,
        period_s=frame.groupby("turbine")["time"].diff().median().total_seconds(),
        rated_power_kw=site.rated_power_kw,
        quality=DataQuality(rows_read, dropped),
        sources=tuple(map(str, sources)),
    )
