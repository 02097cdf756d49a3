"""Ice-free history, divided by time into fitting, validation and held-out periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from training.label_free.sufficiency import ice_free, warm_producing
from training.tracks import CLEAN, UNLABELLED, Track, stretches

HELD_OUT_SHARE = 0.12
VALIDATION_EVERY = 3
# About ten days each in a year of history, so that every season is validated.
MAX_BLOCK_STEPS = 1_440
MIN_BLOCKS = 9


@dataclass(frozen=True)
class Periods:
    """All turbines are cut at the same times, because neighbours share their weather."""

    fitting: list[Track]
    validation: list[Track]
    held_out: list[Track]
    held_out_from_s: float


def keep_ice_free(track: Track, cold_gate_c: float) -> Track:
    """Cold time may hold real ice, so it is blanked out rather than called clean."""
    free = ice_free(track, cold_gate_c)
    return replace(
        track,
        values=np.where(free[:, None], track.values, np.float32(np.nan)),
        labels=np.where(free, CLEAN, UNLABELLED).astype(np.int8),
    )


def divide(tracks: Sequence[Track], cold_gate_c: float) -> Periods:
    """The last part of warm production is held out; every third block before it validates."""
    times_s = np.unique(np.concatenate([t.times_s[warm_producing(t, cold_gate_c)] for t in tracks]))
    earlier = round(len(times_s) * (1 - HELD_OUT_SHARE))
    blocks = max(MIN_BLOCKS, earlier // MAX_BLOCK_STEPS)
    edges_s = times_s[np.linspace(0, earlier, blocks + 1).astype(int)]
    periods = Periods([], [], [], float(edges_s[-1]))
    for track in tracks:
        free = keep_ice_free(track, cold_gate_c)
        block = np.searchsorted(edges_s[1:], track.times_s, side="right")
        held_out = block == blocks
        validating = ~held_out & (block % VALIDATION_EVERY == 1)
        periods.held_out.extend(clean_parts(free, held_out))
        periods.validation.extend(clean_parts(free, validating))
        periods.fitting.extend(clean_parts(free, ~held_out & ~validating))
    return periods


def clean_parts(track: Track, mask: np.ndarray) -> list[Track]:
    """Each run of `mask`, trimmed to its clean steps."""
    parts = []
    for start, stop in stretches(mask):
        clean = start + np.flatnonzero(track.labels[start:stop] == CLEAN)
        if len(clean):
            parts.append(track.cut(int(clean[0]), int(clean[-1]) + 1))
    return parts
