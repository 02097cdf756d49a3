"""How far a file may differ from its run."""

from dataclasses import dataclass

from edge_agent.settings import bounded


@dataclass(frozen=True)
class Limits:
    """The keys of LIMITS.yaml. Errors are absolute differences from torch's probability."""

    fp32_max_error: float = bounded(1e-5, 0, 1)
    int8_mean_error: float = bounded(0.005, 0, 1)
    int8_p999_error: float = bounded(0.05, 0, 1)
    min_equal_decisions: float = bounded(0.998, 0, 1)
    max_mcc_drop: float = bounded(0.005, 0, 2)
    # Alarms gained plus alarms lost. None reports them without a limit.
    max_changed_alarms: int | None = bounded(None, 0)
