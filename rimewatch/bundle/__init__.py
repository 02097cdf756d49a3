"""The archive that installs the agent on a host with no network."""
