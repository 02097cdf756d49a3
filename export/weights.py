"""How much of a graph is really int8, counted from the tensors in it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import onnx

from export.graph import constants_of

# Biases and normalisation stay in float in any int8 model, so the share never reaches 100%.
INT8_SHARE = 0.9


@dataclass(frozen=True)
class Weights:
    precision: Literal["int8", "mixed", "fp32"]
    # Of the numbers that the fp32 graph holds.
    int8_share: float
    # All of the graph's constants, with scales and biases.
    size_bytes: int
    fp32_size_bytes: int


def measure_weights(model: onnx.ModelProto, fp32: onnx.ModelProto) -> Weights:
    held, originals = constants_of(model).values(), constants_of(fp32).values()
    # Zero points are int8 too, but not matrices.
    int8_count = sum(array.size for array in held if array.dtype == np.int8 and array.ndim > 1)
    share = int8_count / sum(array.size for array in originals if array.dtype == np.float32)
    return Weights(
        precision="int8" if share >= INT8_SHARE else "mixed" if share else "fp32",
        int8_share=share,
        size_bytes=sum(array.nbytes for array in held),
        fp32_size_bytes=sum(array.nbytes for array in originals),
    )
