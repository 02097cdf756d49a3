"""How well a detector does, beside the rules it must beat."""
