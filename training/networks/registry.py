"""One name for each network. Every network maps [batch, channels, steps] to [batch] logits."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import nn

from edge_agent.errors import InputError
from edge_agent.settings import near_miss

Builder = Callable[..., nn.Module]


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    build: Builder


NETWORKS: dict[str, Entry] = {}


def register(name: str, summary: str) -> Callable[[Builder], Builder]:
    """For a callable that takes `channels`, `window_steps` and its own options by keyword."""

    def add(build: Builder) -> Builder:
        NETWORKS[name] = Entry(name, summary, build)
        return build

    return add


def create_network(name: str, channels: int, window_steps: int, **options: Any) -> nn.Module:
    if name not in NETWORKS:
        raise InputError(f"there is no model '{name}'; {near_miss(name, NETWORKS)}")
    build = NETWORKS[name].build
    known = set(inspect.signature(build).parameters) - {"channels", "window_steps"}
    for option in options.keys() - known:
        raise InputError(f"'{name}' has no option '{option}'; {near_miss(option, known)}")
    return build(channels=channels, window_steps=window_steps, **options)
