"""What the agent costs its host, beside baselines measured in the same run. Linux only."""
