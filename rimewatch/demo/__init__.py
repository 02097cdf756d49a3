"""The whole path on bundled real data: history, model, agent, alarm."""
