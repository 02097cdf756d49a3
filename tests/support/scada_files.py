"""A small table of known values, and ways to write and read it."""

import numpy as np
import pandas as pd

from edge_agent.signals import CANONICAL
from edge_agent.site import Site
from training.history.reading import read_history

SIGNALS = ["wind_speed", "power", "ambient_temperature"]


def readings(rows=60, start="2014-12-28", period="10min", turbine="T01", seed=0):
    """One turbine in canonical columns, with powers from below zero to over a thousand."""
    random = np.random.default_rng(seed)
    wind = random.uniform(2, 13, rows).round(2)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=rows, freq=period, tz="UTC", unit="us"),
            "turbine": turbine,
            "wind_speed": wind,
            "power": np.minimum(1.4 * wind**3 - 30, 2050).round(1),
            "ambient_temperature": random.uniform(-6, 8, rows).round(1) + 0.0,
        }
    )


def farm(*turbines, **options):
    parts = (readings(turbine=name, seed=seed, **options) for seed, name in enumerate(turbines))
    return pd.concat(parts, ignore_index=True)


def text_of(frame, time_format="%Y-%m-%dT%H:%M:%SZ", **options):
    return frame.to_csv(index=False, date_format=time_format, lineterminator="\n", **options)


def save(path, content, encoding="utf-8"):
    content = text_of(content) if isinstance(content, pd.DataFrame) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def read(*paths, **site):
    return read_history(paths, Site(**site), signals={*CANONICAL, *site.get("columns", ())})


def assert_reads_as(history, expected):
    pd.testing.assert_frame_equal(
        history.frame, expected.reset_index(drop=True), check_dtype=False, rtol=0, atol=1e-6
    )
