"""Many trainings at once: comparing models, and searching for their settings."""
