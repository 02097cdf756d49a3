"""From the fp32 graph and a precision for each layer to the quantised graph.

onnxruntime's own quantiser leaves recurrent weights in float, and has no place for a scale for each
channel of an activation or for our rounding. Only standard ONNX operators are written.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, NDArray
from onnx import TensorProto, helper

from export.graph import attributes_of, constants_of, rebuilt
from export.int8.calibration import Calibration, Range
from export.int8.layers import Layer, Precision
from export.int8.rounding import STORED_LIMIT, UNSATURABLE_LIMIT, round_weights, row_scales

Plan = Mapping[str, Precision]

# Room for values beyond those of the calibration windows.
HEADROOM = 1.2
# A channel that was quiet in calibration may not stay so.
MIN_CHANNEL_SHARE = 1 / 8


@dataclass(frozen=True)
class Codes:
    """A uint8 tensor that stands for (code - zero) * scale, with a scale for each channel."""

    tensor: str
    scales: NDArray[np.float32]
    zero: int

    @property
    def has_one_scale(self) -> bool:
        return bool((self.scales == self.scales[0]).all())


def choose_codes(seen: Range) -> Codes:
    """Channel scales cost nothing between integer layers, where they fold into the weights."""
    below, above = HEADROOM * np.maximum(-seen.low, 0), HEADROOM * np.maximum(seen.high, 0)
    if not below.any():
        zero = 0
    else:
        zero = int(np.clip(np.rint(255 * below.max() / (below.max() + above.max())), 1, 254))
    scales = np.maximum(below / max(zero, 1), above / (255 - zero))
    widest = max(scales.max(), 1e-12)
    # Similar channels share a scale, which saves a pass over the tensor.
    floor = widest if np.median(scales) > 0.7 * widest else MIN_CHANNEL_SHARE * widest
    return Codes("", np.maximum(scales, floor).astype(np.float32), zero)


class Quantiser:
    """Builds the graph for any plan. Rounding is the slow part, so its results are kept."""

    def __init__(
        self, fp32: onnx.ModelProto, layers: Sequence[Layer], calibration: Calibration
    ) -> None:
        self.fp32, self.layers, self.calibration = fp32, layers, calibration
        self._rounded: dict[tuple[str, int, bytes], tuple[NDArray, NDArray]] = {}

    def build(self, plan: Plan) -> onnx.ModelProto:
        """Layers that `plan` does not name stay in float."""
        writer = _Writer(self)
        layer_of = {layer.node.output[0]: layer for layer in self.layers}
        for node in self.fp32.graph.node:
            layer = layer_of.get(node.output[0])
            precision = plan.get(layer.name) if layer else None
            if layer and precision is Precision.INT8:
                (writer.integer_dense if layer.is_dense else writer.integer_convolution)(layer)
            elif layer and precision is Precision.INT8_WEIGHTS:
                writer.widened_weights(layer)
            else:
                writer.carry_over(node)
        return rebuilt(self.fp32, writer.nodes, writer.constants)

    def stored_weights(self, layer: Layer, number: int) -> tuple[NDArray, NDArray]:
        """int8 matrices and their row scales, which are float16 to keep narrow layers small."""
        key = (layer.name, number, b"")
        if key not in self._rounded:
            matrices = layer.matrices(number)
            scales = np.nextafter(row_scales(matrices, STORED_LIMIT).astype(np.float16), np.inf)
            rounded = [
                round_weights(matrix, scale, STORED_LIMIT, self._moments(layer, number, direction))
                for direction, (matrix, scale) in enumerate(zip(matrices, scales, strict=True))
            ]
            self._rounded[key] = np.stack(rounded), scales
        return self._rounded[key]

    def integer_weights(self, layer: Layer, given: Codes) -> tuple[NDArray, NDArray]:
        """An outputs-by-inputs matrix that multiplies the codes themselves, and its row scales."""
        key = (layer.name, 1, given.scales.tobytes())
        if key not in self._rounded:
            matrix, moments = layer.matrices(1)[0], self._moments(layer, 1, 0)
            steps = np.repeat(given.scales.astype(np.float64), matrix.shape[1] // len(given.scales))
            moments = None if moments is None else moments / np.outer(steps, steps)
            scales = row_scales(matrix * steps, UNSATURABLE_LIMIT)
            # A filter whose weights have decayed away still has its bias, which must fit int32.
            scales = np.maximum(scales, np.abs(layer.bias)[:, None] / 2**30)
            rounded = round_weights(matrix * steps, scales, UNSATURABLE_LIMIT, moments)
            self._rounded[key] = rounded, scales[:, 0]
        return self._rounded[key]

    def _moments(self, layer: Layer, number: int, direction: int) -> NDArray[np.float64] | None:
        return self.calibration.moments.get((layer.name, number, direction))


class _Writer:
    """Every integer result is also written as float; what nobody reads is dropped at the end."""

    def __init__(self, quantiser: Quantiser) -> None:
        self.quantiser = quantiser
        self.nodes: list[onnx.NodeProto] = []
        self.constants = constants_of(quantiser.fp32)
        # Float tensors [batch, channels, steps] that exist as codes too.
        self.coded: dict[str, Codes] = {}
        self.widened: dict[str, str] = {}
        self.finished: set[str] = set()
        self.readers = defaultdict(list)
        for node in quantiser.fp32.graph.node:
            for name in node.input:
                self.readers[name].append(node)

    def carry_over(self, node: onnx.NodeProto) -> None:
        """Pooling and joining channels work on codes, which spares a round trip through float."""
        given = [self.coded[name] for name in node.input if name in self.coded]
        attributes = attributes_of(node)
        joins_channels = node.op_type == "Concat" and attributes["axis"] == 1
        all_coded = len(given) == len(node.input) and len({codes.zero for codes in given}) == 1
        if node.output[0] in self.finished:
            return
        if all_coded and (joins_channels or node.op_type == "MaxPool") and len(node.output) == 1:
            tensor = self.add(node.op_type, *(codes.tensor for codes in given), **attributes)
            scales = np.concatenate([codes.scales for codes in given])
            self.decode(Codes(tensor, scales, given[0].zero), node.output[0])
        else:
            self.nodes.append(node)

    def widened_weights(self, layer: Layer) -> None:
        """Cast and Mul fold at load; DequantizeLinear would run again for every window."""
        node = onnx.NodeProto()
        node.CopyFrom(layer.node)
        for number in layer.weights:
            if node.input[number] not in self.widened:
                factors = [
                    self.add("Cast", layer.as_weight(part, number), to=TensorProto.FLOAT)
                    for part in self.quantiser.stored_weights(layer, number)
                ]
                self.widened[node.input[number]] = self.add("Mul", *factors)
            node.input[number] = self.widened[node.input[number]]
        self.nodes.append(node)

    def integer_convolution(self, layer: Layer) -> None:
        node, calibration = layer.node, self.quantiser.calibration
        if node.input[0] not in self.coded:
            self.coded[node.input[0]] = self.encode(layer, (-1, 1))
        given = self.coded[node.input[0]]
        seen, rectified = calibration.outputs[layer.name], self.rectified(layer)
        # Codes that start at zero are the ReLU.
        result = choose_codes(replace(seen, low=seen.low * 0) if rectified else seen)
        weights, scales = self.quantiser.integer_weights(layer, given)
        one = np.float32(1)
        tensor = self.add(
            "QLinearConv",
            *(given.tensor, one, np.uint8(given.zero)),
            *(weights.reshape(layer.weights[1].shape), np.float32(scales / result.scales)),
            *(np.int8(0), one, np.uint8(result.zero)),
            _integer_bias(layer, scales),
            name=node.name,
            **attributes_of(node),
        )
        self.decode(replace(result, tensor=tensor), rectified or node.output[0])

    def integer_dense(self, layer: Layer) -> None:
        """onnxruntime fuses these nodes into one integer product with a float result."""
        given = self.encode(layer, (-1,))
        weights, scales = self.quantiser.integer_weights(layer, given)
        step = given.scales[0]
        weight_scales = np.float32(scales / step)
        node = onnx.NodeProto()
        node.CopyFrom(layer.node)
        node.input[0] = self.add("DequantizeLinear", given.tensor, step, np.uint8(given.zero))
        node.input[1] = self.add(
            "DequantizeLinear",
            layer.as_weight(weights[None], 1),
            weight_scales,
            np.zeros(len(scales), np.int8),
            axis=int(layer.is_transposed),
        )
        if node.input[2:]:
            bias = _integer_bias(layer, scales)
            node.input[2] = self.add("DequantizeLinear", bias, weight_scales * step, axis=0)
        self.nodes.append(node)
        if rectified := self.rectified(layer):
            # A Relu here would prevent the fusion.
            self.add("Max", node.output[0], np.float32(0))
            self.finish(rectified)

    def encode(self, layer: Layer, channel_shape: tuple[int, ...]) -> Codes:
        tensor = layer.node.input[0]
        codes = choose_codes(self.quantiser.calibration.inputs[layer.name])
        scale = codes.scales[0]
        if not codes.has_one_scale:
            tensor = self.add("Mul", tensor, (scale / codes.scales).reshape(channel_shape))
        return replace(
            codes, tensor=self.add("QuantizeLinear", tensor, scale, np.uint8(codes.zero))
        )

    def decode(self, codes: Codes, output: str) -> None:
        """Not DequantizeLinear, which onnxruntime would repeat around every transpose after it."""
        values = self.add("Cast", codes.tensor, to=TensorProto.FLOAT)
        if codes.zero:
            values = self.add("Sub", values, np.float32(codes.zero))
        self.add("Mul", values, codes.scales[0] if codes.has_one_scale else codes.scales[:, None])
        self.finish(output)
        self.coded[output] = codes

    def rectified(self, layer: Layer) -> str | None:
        """The result of the Relu after the layer, if nothing else reads the layer."""
        readers = self.readers[layer.node.output[0]]
        return readers[0].output[0] if [r.op_type for r in readers] == ["Relu"] else None

    def finish(self, output: str) -> None:
        """The last node gives what the fp32 graph calls `output`."""
        self.nodes[-1].output[0] = output
        self.finished.add(output)

    def add(self, operator: str, *inputs: str | ArrayLike, **attributes: Any) -> str:
        """Append a node and name its result. An input that is no name becomes a constant."""
        result, names = f"q{len(self.nodes)}", []
        for number, given in enumerate(inputs):
            names.append(given if isinstance(given, str) else f"{result}.{number}")
            if not isinstance(given, str):
                self.constants[names[-1]] = np.array(given, order="C")
        self.nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result


def _integer_bias(layer: Layer, scales: NDArray) -> NDArray[np.int32]:
    return np.rint(layer.bias / scales).astype(np.int32)
