"""The `rimewatch` command and its demo."""

from edge_agent import __version__

__all__ = ["__version__"]
