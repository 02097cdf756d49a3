"""Reading and editing ONNX graphs."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper

from edge_agent.model.session import CURVE_INPUT, SIGNALS_INPUT, open_session

RECURRENT_OPERATORS = ("GRU", "LSTM", "RNN")


def constants_of(model: onnx.ModelProto) -> dict[str, NDArray]:
    return {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}


def attributes_of(node: onnx.NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def rebuilt(
    model: onnx.ModelProto, nodes: Sequence[onnx.NodeProto], constants: dict[str, NDArray]
) -> onnx.ModelProto:
    """`model` with these nodes, in order, less whatever its output does not need."""
    needed = {output.name for output in model.graph.output}
    kept = []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            needed.update(filter(None, node.input))
            kept.append(node)
    graph = helper.make_graph(
        kept[::-1],
        model.graph.name,
        model.graph.input,
        model.graph.output,
        [numpy_helper.from_array(v, name) for name, v in constants.items() if name in needed],
    )
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


class Probe:
    """Runs a graph and returns tensors from inside it."""

    def __init__(self, model: onnx.ModelProto, tensors: Iterable[str]) -> None:
        self._tensors = sorted(set(tensors))
        opened = onnx.ModelProto()
        opened.CopyFrom(model)
        opened.graph.output.extend(onnx.ValueInfoProto(name=name) for name in self._tensors)
        self._session = open_session(opened.SerializeToString())

    def read(self, windows: NDArray[np.float32], curves: NDArray[np.float32]) -> dict[str, NDArray]:
        given = {SIGNALS_INPUT: windows, CURVE_INPUT: curves}
        inputs = {wanted.name: given[wanted.name] for wanted in self._session.get_inputs()}
        return dict(zip(self._tensors, self._session.run(self._tensors, inputs), strict=False))
