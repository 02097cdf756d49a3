"""Training settings addressed by dotted keys, such as `fit.learning_rate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edge_agent.errors import InputError
from edge_agent.settings import read_yaml

Overrides = dict[str, Any]


def read_overrides(path: Path | None) -> Overrides:
    """A `--config` file, made independent of where it lies."""
    overrides = (read_yaml(path) if path else None) or {}
    if not isinstance(overrides, dict):
        raise InputError(f"{path}: must hold keys with values, such as `window_steps: 64`")
    if path and isinstance(overrides.get("fine_tune"), str):
        folder = path.parent / Path(overrides["fine_tune"]).expanduser()
        overrides["fine_tune"] = str(folder.resolve())
    return overrides


def with_values(overrides: Overrides, values: Mapping[str, Any]) -> Overrides:
    merged = dict(overrides)
    for key, value in values.items():
        section, _, name = key.partition(".")
        if not name:
            merged[section] = value
        elif isinstance(inner := merged.get(section) or {}, dict):
            merged[section] = inner | {name: value}
        else:
            raise InputError(f"'{section}' must be keys with values, to set '{key}'")
    return merged
