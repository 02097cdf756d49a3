"""All that is found in a history, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from edge_agent.model.manifest import Manifest
from training.detection.backtest import Backtest
from training.detection.losses import add_losses, event_table, monthly_table
from training.detection.steps import tabulate_steps
from training.tracks import Track


@dataclass(frozen=True)
class Findings:
    """`states` is described in backtest.py, `steps` in steps.py, and the rest in losses.py."""

    manifest: Manifest
    states: pd.DataFrame
    steps: pd.DataFrame
    events: pd.DataFrame
    months: pd.DataFrame


def gather_findings(manifest: Manifest, tracks: Sequence[Track], backtest: Backtest) -> Findings:
    """`backtest` may cover only a part of `tracks`."""
    steps = tabulate_steps(manifest, tracks, backtest.states)
    add_losses(manifest, steps, backtest.alarms)
    events = event_table(manifest, steps, backtest.alarms)
    return Findings(manifest, backtest.states, steps, events, monthly_table(manifest, steps))
