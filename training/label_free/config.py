"""The settings of training without labels."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from edge_agent.errors import InputError
from edge_agent.model.manifest import DEFAULT_COLD_GATE_C
from edge_agent.settings import bounded, build
from training.fitting import FitSettings
from training.networks.registry import check_options

DEFAULT_NETWORK = "pyramid"
DEFAULT_FIT = FitSettings(
    epochs=10,
    batch_size=256,
    learning_rate=4e-3,
    weight_decay=0.02,
    schedule="cosine",
    warmup_fraction=0.03,
)


@dataclass(frozen=True)
class LabelFreeConfig:
    """docs/training.md explains each key."""

    model: str = DEFAULT_NETWORK
    network: dict[str, Any] = field(default_factory=dict)
    window_steps: int = bounded(72, 8, 1_008)
    # The optional signals to use; None takes each one that the history has enough of.
    signals: tuple[str, ...] | None = None
    false_alarms_per_1000h: float = bounded(1.0, 0.01, 100)
    cold_gate_c: float = bounded(DEFAULT_COLD_GATE_C, -10, 10)
    # None scales it to the history and the network.
    windows_per_epoch: int | None = bounded(None, 256, 10_000_000)
    onset_weight: float = bounded(2.0, 0.1, 20)
    follow_sensor_changes: bool = True
    fit: FitSettings = DEFAULT_FIT

    def __post_init__(self) -> None:
        check_options(self.model, self.network)


def label_free_config(model: str, overrides: Mapping[str, Any]) -> LabelFreeConfig:
    settings = {"model": model, **overrides}
    if isinstance(settings.get("fit"), dict):
        settings["fit"] = asdict(DEFAULT_FIT) | settings["fit"]
    if settings.get("task") == "forecast":
        raise InputError("a forecast is learned from ice labels; add --labels")
    if settings.get("task") == "detect":
        del settings["task"]
    return build(LabelFreeConfig, settings)
