"""What every input format is decoded to, and what the core consumes."""

from typing import NamedTuple


class Sample(NamedTuple):
    """One turbine's readings at one time, under canonical names and in canonical units.

    A missing reading is absent or NaN. The core, not the decoder, judges plausibility.
    """

    turbine: str
    time_s: float
    values: dict[str, float]
    # False for retained or historical data, which may fill a window but never starts a heater.
    live: bool = True
