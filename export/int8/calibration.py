"""What each layer sees on real windows: the range of every channel, and how inputs co-vary."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from export.graph import Probe, attributes_of
from export.int8.layers import Layer, Precision

BATCH = 16
ROWS_A_BATCH = 384
# The moments grow with the square of this; wider layers are rounded without them.
MAX_CORRELATED_INPUTS = 1_536


@dataclass(frozen=True)
class Range:
    """The lowest and highest value of each channel."""

    low: NDArray[np.float32]
    high: NDArray[np.float32]

    def merged(self, other: "Range") -> "Range":
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


@dataclass(frozen=True)
class Calibration:
    # By layer name, for the layers that can compute in int8.
    inputs: dict[str, Range]
    outputs: dict[str, Range]
    # Second moments of what multiplies a weight, by layer name, input number and direction.
    moments: dict[tuple[str, int, int], NDArray[np.float64]]


def calibrate(
    model: onnx.ModelProto,
    layers: Sequence[Layer],
    windows: NDArray[np.float32],
    curves: NDArray[np.float32],
) -> Calibration:
    probe = Probe(model, (name for x in layers for name in (x.node.input[0], x.node.output[0])))
    rng = np.random.default_rng(0)
    calibration = Calibration({}, {}, defaultdict(float))  # type: ignore[arg-type]
    for start in range(0, len(windows), BATCH):
        tensors = probe.read(windows[start : start + BATCH], curves[start : start + BATCH])
        for layer in layers:
            given, result = tensors[layer.node.input[0]], tensors[layer.node.output[0]]
            if layer.best_precision is Precision.INT8:
                _widen(calibration.inputs, layer, given)
                _widen(calibration.outputs, layer, result)
            for number, direction, rows in _multiplied_rows(layer, given, result, rng):
                if rows.shape[1] <= MAX_CORRELATED_INPUTS:
                    calibration.moments[layer.name, number, direction] += np.float64(rows.T @ rows)
    return calibration


def _widen(ranges: dict[str, Range], layer: Layer, tensor: NDArray) -> None:
    channel_axis = tensor.ndim - 1 if layer.is_dense else 1
    others = tuple(axis for axis in range(tensor.ndim) if axis != channel_axis)
    seen = Range(tensor.min(others), tensor.max(others))
    ranges[layer.name] = seen.merged(ranges.get(layer.name, seen))


def _multiplied_rows(
    layer: Layer, given: NDArray, result: NDArray, rng: np.random.Generator
) -> Iterator[tuple[int, int, NDArray]]:
    """Samples of the vectors that each weight matrix is applied to."""
    if layer.is_dense:
        yield 1, 0, _sample(np.atleast_2d(given), rng)
    elif layer.is_recurrent:
        for direction in range(result.shape[1]):
            yield 1, direction, _sample(given, rng)
            yield 2, direction, _sample(result[:, direction], rng)
    elif layer.is_plain_convolution:
        attributes = attributes_of(layer.node)
        (dilation,) = attributes.get("dilations", [1])
        reach = (layer.weights[1].shape[2] - 1) * dilation + 1
        padded = np.pad(given, [(0, 0), (0, 0), attributes.get("pads", (reach // 2,) * 2)])
        patches = sliding_window_view(padded, reach, axis=2)[..., ::dilation]
        yield 1, 0, _sample(patches.transpose(0, 2, 1, 3), rng, vector_axes=2)


def _sample(tensor: NDArray, rng: np.random.Generator, vector_axes: int = 1) -> NDArray:
    places = tensor.shape[:-vector_axes]
    chosen = rng.permutation(int(np.prod(places)))[:ROWS_A_BATCH]
    return tensor[np.unravel_index(chosen, places)].reshape(len(chosen), -1)
