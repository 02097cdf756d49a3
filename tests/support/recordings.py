"""Short recordings with a known shortfall, for `rule_model`, and `detect` run on them."""

import numpy as np
import pandas as pd

from edge_agent.model.curve import density_factor
from rimewatch.cli import main
from tests.support.models import rule_manifest

START = pd.Timestamp("2021-01-31T12:00Z")


def recording(*spells, turbine="T1", start=START):
    """Ten-minute rows from spells of (hours, share of expected power, temperature in °C)."""
    share, temperature_c = np.repeat(
        [spell[1:] for spell in spells], [round(6 * spell[0]) for spell in spells], axis=0
    ).T
    wind_ms = 9 + 0.3 * np.sin(np.arange(len(share)))
    curve = rule_manifest().fleet_curve
    expected_kw = curve.at("power_kw", wind_ms * density_factor(temperature_c))
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=len(share), freq="10min"),
            "turbine": turbine,
            "wind_speed": wind_ms,
            "power": share * expected_kw,
            "ambient_temperature": temperature_c,
        }
    )


def icing(**options):
    """Half of the power is lost from 22:00 to 04:00, across the end of January."""
    return recording((10, 1, -5), (6, 0.5, -5), (8, 1, -5), **options)


def detect(model, folder, *frames, options=()):
    """Runs the command on `frames` with its results in folder/out, and returns the exit status."""
    folder.mkdir(exist_ok=True)
    pd.concat(frames).to_csv(folder / "data.csv", index=False)
    arguments = [model, folder / "data.csv", "--out", folder / "out", *options]
    return main(["detect", *map(str, arguments)])


def table(folder, name):
    return pd.read_csv(folder / "out" / f"{name}.csv")
