"""What runs on the turbine, and whatever training must do in exactly the same way."""

import os

__version__ = "0.1.0"

# Must be set before onnxruntime is imported; every other package imports this one first.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
