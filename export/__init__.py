"""From a trained run to an ONNX file that passed parity."""

from edge_agent import __version__

__all__ = ["__version__"]
