"""One turbine's samples on their way to one model: resampled, weighed and windowed."""

from math import nan
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edge_agent.core.evidence import Criteria, Evidence, Finding
from edge_agent.core.resampling import Grid, Resampler, Step
from edge_agent.core.window import Shape, Window
from edge_agent.model.manifest import Manifest
from edge_agent.sample import Sample


class Scorer(Protocol):
    """A model as the core sees it."""

    manifest: Manifest

    def score(
        self, windows: NDArray[np.float32], curves: NDArray[np.float32]
    ) -> NDArray[np.float32]: ...


class Lane:
    """A model, what its feeds share, and the windows that wait to be scored together."""

    def __init__(self, model: Scorer) -> None:
        self.model = model
        self.manifest = manifest = model.manifest
        self.is_forecast = manifest.task == "forecast"
        self.grid = Grid(manifest.signals, manifest.period_s)
        self.shape = Shape(manifest.window_steps, len(manifest.signals))
        self._windows: list[bytes] = []
        self._curves: list[int] = []
        # The fleet curve comes last, for turbines that training never saw.
        self._index_of = {turbine: index for index, turbine in enumerate(manifest.curves)}
        curves = [*manifest.curves.values(), manifest.fleet_curve]
        self.criteria = [Criteria(manifest, curve) for curve in curves]
        self._tables = np.stack([manifest.curve_table(name) for name in (*manifest.curves, "")])

    def curve_index(self, turbine: str) -> int:
        return self._index_of.get(turbine, len(self._index_of))

    def enqueue(self, feed: "Feed") -> int:
        """Returns where `score_queue` will put the window's probability."""
        self._windows.append(feed.window.content)
        self._curves.append(feed.curve_index)
        return len(self._curves) - 1

    def score_queue(self) -> list[float]:
        windows, curves = self._windows, self._curves
        if not windows:
            return []
        self._windows, self._curves = [], []
        batch = np.frombuffer(b"".join(windows), "<f4").reshape(len(windows), self.shape.steps, -1)
        return self.model.score(batch, self._tables[curves]).tolist()


class Reading(NamedTuple):
    """A step that is ready to be decided."""

    step: Step
    finding: Finding
    after_gap: bool


class Feed:
    __slots__ = (
        "criteria",
        "curve_index",
        "evidence",
        "lane",
        "on_fleet_curve",
        "resampler",
        "window",
    )

    def __init__(self, lane: Lane, turbine: str) -> None:
        self.lane = lane
        self.curve_index = lane.curve_index(turbine)
        self.criteria = lane.criteria[self.curve_index]
        self.on_fleet_curve = bool(self.criteria.curve) and turbine not in lane.manifest.curves
        self.resampler = Resampler.empty(lane.grid)
        self.evidence = Evidence()
        self.window = Window(lane.shape)

    def advance(self, step: Step) -> Reading | None:
        """Put a step into the window. An amended step was decided already, and gives None."""
        codec, window = self.lane.shape.row, self.window
        row = codec.pack(*step.means)
        if step.amended:
            window.put(step.number, row)
            return None
        steps_on = step.number - window.number
        # Weighed as float32, as training sees it.
        finding = self.evidence.weigh(self.criteria, codec.unpack(row), steps_on)
        if finding.stuck:
            # Left in the window, it would read as lost power once the sensor moves again.
            named = zip(self.lane.grid.names, step.means, strict=True)
            row = codec.pack(*(nan if name in finding.stuck else mean for name, mean in named))
        window.put(step.number, row)
        return Reading(step, finding, steps_on > 1)

    def fill(self, sample: Sample) -> None:
        """A late sample fills its step if that is empty. What was decided stays decided."""
        lane, window = self.lane, self.window
        (step,) = Resampler.empty(lane.grid).add(lane.grid, sample)
        if window.row(step.number) == lane.shape.empty_row:
            self.restore_row(step.number, step.means)

    def restore_row(self, number: int, means: list[float]) -> None:
        """Write an earlier step and count it as history, if it lies inside the window."""
        if self.window.row(number) is None:
            return
        self.window.put(number, self.lane.shape.row.pack(*means))
        if self.criteria.is_complete(tuple(means)):
            self.evidence.history |= 1 << (self.window.number - number)
