"""From a farm's history to a trained run."""

from edge_agent import __version__

__all__ = ["__version__"]
