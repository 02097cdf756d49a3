"""The one way a graph is run, on the turbine and in the parity check alike."""

import numpy as np
import onnxruntime
from numpy.typing import NDArray

SIGNALS_INPUT, CURVE_INPUT, OUTPUT = "signals", "curve", "probability"
# Larger batches leave the cache and grow onnxruntime's arena, which never shrinks.
MAX_BATCH_STEPS = 8_192
_FATAL_ONLY = 4


def open_session(content: bytes) -> onnxruntime.InferenceSession:
    """One thread that never spins: the PC belongs to the turbine's control software."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    # Failures reach the caller as exceptions; onnxruntime would print them as well.
    options.log_severity_level = _FATAL_ONLY
    return onnxruntime.InferenceSession(
        content, options, providers=["CPUExecutionProvider"], enable_fallback=False
    )


class Graph:
    """A serialised ONNX model, ready to score."""

    def __init__(self, content: bytes) -> None:
        self.session = open_session(content)
        self._takes_curve = any(i.name == CURVE_INPUT for i in self.session.get_inputs())

    def score(
        self, windows: NDArray[np.float32], curves: NDArray[np.float32] | None
    ) -> NDArray[np.float32]:
        """Windows [batch, steps, signals] and curves [batch, rows, bins] to probabilities."""
        size = max(1, MAX_BATCH_STEPS // windows.shape[1])
        if 0 < len(windows) <= size:
            return self.score_at_once(windows, curves)
        probabilities = np.empty(len(windows), dtype=np.float32)
        for start in range(0, len(windows), size):
            part = slice(start, start + size)
            probabilities[part] = self.score_at_once(
                windows[part], None if curves is None else curves[part]
            )
        return probabilities

    def score_at_once(
        self, windows: NDArray[np.float32], curves: NDArray[np.float32] | None
    ) -> NDArray[np.float32]:
        inputs = {SIGNALS_INPUT: np.ascontiguousarray(windows, dtype=np.float32)}
        if self._takes_curve:
            inputs[CURVE_INPUT] = np.ascontiguousarray(curves, dtype=np.float32)
        return self.session.run([OUTPUT], inputs)[0]
