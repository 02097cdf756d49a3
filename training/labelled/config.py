"""The settings of labelled training: a recipe, with the user's YAML laid over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from edge_agent.errors import InputError
from edge_agent.model.manifest import DEFAULT_COLD_GATE_C
from edge_agent.settings import bounded, build, near_miss
from training.features.constructed import Constructed
from training.features.scaled import Scaling
from training.fitting import FitSettings
from training.labelled.recipes import RECIPES, recipe_settings
from training.networks.registry import check_options, find_network

Adaptable = Literal[
    "period_s", "window_steps", "horizon_s", "features", "constructed", "missing", "batch_size"
]
MAX_HORIZON_S = 14 * 86_400.0
_SETTLED_BY_RUN = {
    *("task", "horizon_s", "period_s", "window_steps", "network", "cold_gate_c"),
    *("features", "scaling", "signals", "keep_signals", "constructed"),
}


@dataclass(frozen=True)
class SplitSettings:
    by: Literal["time", "turbine"] = "time"
    validation_share: float = bounded(0.1, 0.01, 0.4)
    test_share: float = bounded(0.2, 0.01, 0.5)
    # For `by: turbine`. The default is the last turbine with ice.
    test_turbines: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.test_turbines and self.by != "turbine":
            raise InputError("test_turbines needs `by: turbine`; add it")


@dataclass(frozen=True)
class LabelledConfig:
    """Build it with `labelled_config`. docs/models.md explains each key."""

    model: str
    recipe: str
    task: Literal["detect", "forecast"] = "detect"
    horizon_s: float = bounded(86_400.0, 1, MAX_HORIZON_S)
    # None takes the data's own.
    period_s: float | None = bounded(None, 0.1, 86_400)
    window_steps: int = bounded(64, 4, 4_096)

    features: Literal["scaled", "curve"] = "scaled"
    scaling: Scaling = "standard"
    # None takes every usable column.
    signals: tuple[str, ...] | None = None
    # How many signals recursive feature elimination keeps. None keeps them all.
    keep_signals: int | None = bounded(None, 1)
    constructed: tuple[Constructed, ...] = ()
    missing: Literal["fill", "drop"] = "fill"
    max_gap_steps: int = bounded(3, 0, 1_000)

    split: SplitSettings = field(default_factory=SplitSettings)
    balance: Literal["oversample", "weights", "none"] = "oversample"
    windows_per_epoch: int = bounded(4_096, 16, 10_000_000)
    simulated_share: float = bounded(0.0, 0, 0.9)
    fine_tune: Path | None = None
    network: dict[str, Any] = field(default_factory=dict)
    fit: FitSettings = field(default_factory=FitSettings)

    # None takes the threshold with the best MCC on the validation windows.
    raise_probability: float | None = bounded(None, 0.001, 0.999)
    cold_gate_c: float | None = bounded(DEFAULT_COLD_GATE_C, -60, 60)
    # What may give way when the data cannot carry it.
    adapt: tuple[Adaptable, ...] = get_args(Adaptable)

    def __post_init__(self) -> None:
        check_options(self.model, self.network)
        if self.simulated_share and self.task == "forecast":
            raise InputError("simulated ice has no weather to forecast; remove simulated_share")
        if self.features == "curve" and (self.keep_signals or self.constructed):
            raise InputError("keep_signals and constructed need `features: scaled`; add it")


def labelled_config(
    model: str, overrides: Mapping[str, Any] | None = None, *, base: Path = Path()
) -> LabelledConfig:
    """The model's recipe under `overrides`. What the user sets is never adapted to the data."""
    find_network(model)
    overrides = dict(overrides or {})
    if overrides.setdefault("model", model) != model:
        raise InputError(
            f"'model' is {overrides['model']!r:.60} here, not '{model}'; remove it, or ask for "
            "that model alone"
        )
    recipe = overrides.get("recipe")
    if recipe is not None and str(recipe) not in RECIPES:
        raise InputError(f"there is no recipe {recipe!r:.60}; {near_miss(str(recipe), RECIPES)}")

    fine_tuning = bool(overrides.get("fine_tune"))
    if fine_tuning and (settled := sorted(_SETTLED_BY_RUN & set(overrides))):
        raise InputError(f"fine_tune takes '{settled[0]}' from its run; remove one of the two")

    settings = recipe_settings(model, recipe, fine_tuning=fine_tuning)
    fit = overrides.get("fit")
    chosen = {*overrides, *(fit if isinstance(fit, dict) else ())}
    settings["adapt"] = [key for key in get_args(Adaptable) if key not in chosen]
    for key, value in overrides.items():
        nested = isinstance(value, dict) and isinstance(settings.get(key), dict)
        settings[key] = settings[key] | value if nested else value

    config = build(LabelledConfig, settings, base=base)
    if "horizon_s" in overrides and config.task != "forecast":
        raise InputError("horizon_s needs `task: forecast`; add it")
    return config
