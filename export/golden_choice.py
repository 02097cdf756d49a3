"""Which windows a model carries for its self-test, and how closely a CPU must repeat them."""

import numpy as np
import onnx

from edge_agent.model.manifest import Manifest
from edge_agent.model.session import Graph
from export.model_file import with_golden_vectors
from export.parity.comparison import Reference
from export.windows import join

# Bounds their share of the file, which long windows of many signals would dominate.
MAX_VALUES = 16_000
MIN_WINDOWS, MAX_WINDOWS = 3, 12
FLOAT_TOLERANCE, MAX_TOLERANCE = 1e-4, 0.05


def add_golden_vectors(
    manifest: Manifest, reference: Reference, graph: onnx.ModelProto
) -> Manifest:
    """Half lie near 0.5, where any fault moves the probability most. One has gaps."""
    affordable = MAX_VALUES / (manifest.window_steps * len(manifest.signals))
    count = int(np.clip(affordable, MIN_WINDOWS, MAX_WINDOWS))
    near, missing = reference.hard["near_threshold"], reference.hard["missing_values"]
    telling = near.take(np.argsort(np.abs(near.expected - 0.5), kind="stable")[: count // 2])
    ordinary = reference.real.spread(count).take(slice(count - len(telling) - 1))
    golden = join([telling, missing.take(slice(1, 2)), ordinary])
    return with_golden_vectors(
        manifest, graph, golden.windows, golden.turbines.tolist(), _tolerance(reference, graph)
    )


def _tolerance(reference: Reference, graph: onnx.ModelProto) -> float:
    """Another CPU's last float bit can tip an int8 code to its neighbour, and that tips others.

    At worst the rounding noise is drawn anew, so its size here bounds the difference there.
    """
    if not any(node.op_type == "QuantizeLinear" for node in graph.graph.node):
        return FLOAT_TOLERANCE
    sample = join([reference.hard["near_threshold"], reference.real.spread(MAX_WINDOWS)])
    found = Graph(graph.SerializeToString()).score(sample.windows, sample.curves)
    noise = float(np.abs(found - sample.expected).max())
    return min(FLOAT_TOLERANCE + 2 * noise, MAX_TOLERANCE)
