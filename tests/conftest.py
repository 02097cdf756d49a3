import os

from hypothesis import HealthCheck, settings

import edge_agent  # noqa: F401  (switches onnxruntime's telemetry off before any test imports it)

os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
