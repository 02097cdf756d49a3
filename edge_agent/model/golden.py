"""Windows with known answers, which the agent replays on its own CPU before it trusts a model."""

import base64
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import InputError


@dataclass(frozen=True)
class GoldenVectors:
    # Little-endian float32 [window, step, signal], deflated and in base64.
    packed_windows: str
    # Whose reference curve goes with each window.
    turbines: tuple[str, ...]
    probabilities: tuple[float, ...]
    tolerance: float

    def __post_init__(self) -> None:
        if not self.turbines or len(self.turbines) != len(self.probabilities):
            raise InputError("needs a turbine and a probability for each window")

    def windows(self, steps: int, signals: int) -> NDArray[np.float32]:
        shape = (len(self.turbines), steps, signals)
        try:
            packed = base64.b64decode(self.packed_windows)
            raw = zlib.decompressobj().decompress(packed, 4 * shape[0] * steps * signals + 1)
            return np.frombuffer(raw, "<f4").reshape(shape).astype(np.float32)
        except (ValueError, OverflowError, zlib.error):
            raise InputError("its golden vectors are damaged; export the model again") from None


def pack_windows(windows: NDArray[np.float32]) -> str:
    return base64.b64encode(zlib.compress(windows.astype("<f4").tobytes(), 9)).decode()
