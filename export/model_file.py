"""From a graph and its manifest to the one file that goes to the turbine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import onnx
from numpy.typing import NDArray

from edge_agent import __version__
from edge_agent.model.checksum import BLANK_CHECKSUM, CHECKSUM_KEY, seal
from edge_agent.model.golden import GoldenVectors, pack_windows
from edge_agent.model.manifest import Manifest
from edge_agent.model.runtime import MANIFEST_KEY
from edge_agent.model.session import Graph


def with_golden_vectors(
    manifest: Manifest,
    model: onnx.ModelProto,
    windows: NDArray[np.float32],
    turbines: Sequence[str],
    tolerance: float,
) -> Manifest:
    curves = np.stack([manifest.curve_table(turbine) for turbine in turbines])
    answers = Graph(model.SerializeToString()).score(windows, curves)
    golden = GoldenVectors(
        pack_windows(windows), tuple(turbines), tuple(answers.tolist()), tolerance
    )
    return replace(manifest, golden=golden)


def pack_model(model: onnx.ModelProto, manifest: Manifest) -> bytes:
    packed = onnx.ModelProto()
    packed.CopyFrom(model)
    packed.producer_name, packed.producer_version = "rimewatch", __version__
    metadata = {MANIFEST_KEY: manifest.to_json(), CHECKSUM_KEY: BLANK_CHECKSUM}
    onnx.helper.set_model_props(packed, metadata)
    return seal(packed.SerializeToString())
