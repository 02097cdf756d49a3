"""The networks, behind one registry. Importing a module registers its networks."""

from training.networks import baselines, proposed, pyramid, recurrent  # noqa: F401
from training.networks.registry import NETWORKS, create_network

__all__ = ["NETWORKS", "create_network"]
