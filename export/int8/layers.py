"""The layers of a graph that hold weights, and the precisions each can have."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import onnx
from numpy.typing import NDArray

from export.graph import RECURRENT_OPERATORS, Probe, attributes_of, constants_of

# Converting to and from int8 costs more than it saves below this many multiply-adds a window,
# or with fewer products than this for each value that goes in or comes out.
MIN_INTEGER_WORK, MIN_INTEGER_REUSE = 10_000, 32
# A one-step convolution is quicker in float than a wider one, which must first gather its patches.
MIN_POINTWISE_REUSE = 128
# A smaller layer would gain rounding error and no space, because its scales are stored too.
MIN_WEIGHTS = 16


class Precision(IntEnum):
    FLOAT = 0
    # Stored as int8 and widened once, at load. onnxruntime has no integer GRU.
    INT8_WEIGHTS = 1
    INT8 = 2


@dataclass(frozen=True, eq=False)
class Layer:
    """One node with weights. `name` is its module's, as in the torch state dict."""

    name: str
    node: onnx.NodeProto
    # By the node's input number.
    weights: dict[int, NDArray[np.float32]]
    # Of a convolution or a Gemm; otherwise a single zero.
    bias: NDArray[np.float32]
    # For one window.
    output_size: int

    @property
    def multiply_adds(self) -> int:
        gates = self.weights[2].shape[1] // self.weights[2].shape[2] if self.is_recurrent else 1
        return self.output_size * gates * sum(self.matrices(n).shape[2] for n in self.weights)

    @property
    def is_recurrent(self) -> bool:
        return self.node.op_type in RECURRENT_OPERATORS

    @property
    def is_dense(self) -> bool:
        """A matrix on the left, as for pooling over time, is not: it has no integer kernel."""
        return self.node.op_type in ("MatMul", "Gemm") and 1 in self.weights

    @property
    def is_plain_convolution(self) -> bool:
        groups = attributes_of(self.node).get("group", 1)
        return self.node.op_type == "Conv" and self.weights[1].ndim == 3 and groups == 1

    @property
    def is_transposed(self) -> bool:
        """Whether the weights lie inputs by outputs."""
        return self.is_dense and not attributes_of(self.node).get("transB")

    @property
    def best_precision(self) -> Precision:
        if not (self.is_dense or self.is_plain_convolution):
            return Precision.INT8_WEIGHTS
        _, outputs, inputs = self.matrices(1).shape
        pointwise = self.is_plain_convolution and self.weights[1].shape[2] == 1
        needed = MIN_POINTWISE_REUSE if pointwise else MIN_INTEGER_REUSE
        pays = self.multiply_adds >= MIN_INTEGER_WORK and min(outputs, inputs) >= needed
        return Precision.INT8 if pays else Precision.INT8_WEIGHTS

    def matrices(self, number: int) -> NDArray[np.float32]:
        """A weight as [directions, outputs, inputs]."""
        weight = self.weights[number]
        if self.is_recurrent:
            return weight
        return weight.T[None] if self.is_transposed else weight.reshape(1, len(weight), -1)

    def as_weight(self, matrices: NDArray, number: int) -> NDArray:
        """Undoes `matrices`. With one column, as for scales, the result broadcasts."""
        shape = self.weights[number].shape
        if self.is_recurrent:
            return matrices
        if self.is_transposed:
            return matrices[0].T
        whole = matrices.size == self.weights[number].size
        return matrices.reshape(shape if whole else (-1, *[1] * (len(shape) - 1)))


def find_layers(model: onnx.ModelProto) -> list[Layer]:
    """The network's layers. Features work in engineering units and always stay in float."""
    constants = constants_of(model)
    candidates = [
        (node, weights) for node in model.graph.node if (weights := _weights(node, constants))
    ]
    outputs = Probe(model, (node.output[0] for node, _ in candidates)).read(*_one_window(model))
    layers, seen = [], Counter[str]()
    for node, weights in candidates:
        name = _module_name(node)
        seen[name] += 1
        numbered = name if seen[name] == 1 else f"{name}#{seen[name]}"
        has_bias = node.op_type in ("Conv", "Gemm") and len(node.input) > 2
        bias = constants[node.input[2]] if has_bias else np.zeros(1, np.float32)
        layers.append(Layer(numbered, node, weights, bias, outputs[node.output[0]].size))
    return layers


def _weights(node: onnx.NodeProto, constants: dict[str, NDArray]) -> dict[int, NDArray]:
    if node.op_type in RECURRENT_OPERATORS:
        numbers = [1, 2]
    elif node.op_type == "MatMul" and node.input[0] in constants:
        numbers = [0]
    elif node.op_type in ("Conv", "MatMul", "Gemm"):
        numbers = [1]
    else:
        return {}
    fixed = [node.input[numbers[0]], *node.input[2:3]]
    if "/features/" in node.name or any(name not in constants for name in fixed):
        return {}
    first, attributes = constants[fixed[0]], attributes_of(node)
    unusual = attributes.get("transA") or any(attributes.get(k, 1) != 1 for k in ("alpha", "beta"))
    if unusual or first.size < MIN_WEIGHTS or (node.op_type == "MatMul" and first.ndim != 2):
        return {}
    return {number: constants[node.input[number]] for number in numbers}


def _module_name(node: onnx.NodeProto) -> str:
    """From "/network/blocks/blocks.0/conv/Conv" to "blocks.0.conv"."""
    scopes = re.sub(r"/MatMulAddFusion.*", "", node.name).split("/")[2:]
    *modules, operator = scopes or [node.op_type]
    inner = [*modules[1:], ""]
    parts = [m for m, next_m in zip(modules, inner, strict=False) if not next_m.startswith(m + ".")]
    return ".".join(parts) or operator


def _one_window(model: onnx.ModelProto) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    shapes = [[d.dim_value or 1 for d in i.type.tensor_type.shape.dim] for i in model.graph.input]
    return np.ones(shapes[0], np.float32), np.ones(shapes[-1], np.float32)
