"""The model file: its manifest, its reference curves and the session that scores it."""
