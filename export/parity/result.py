"""What a parity check found."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

from export.parity.alarms import AlarmChanges
from export.parity.limits import Limits
from export.weights import Weights

SCHEMA = 1


@dataclass(frozen=True)
class Check:
    """`value` is None for a yes-or-no check, and where nothing could be measured."""

    name: str
    passed: bool
    value: float | None = None
    bound: Literal["at most", "at least"] | None = None
    limit: float | None = None
    detail: str = ""


def at_most(name: str, value: float, limit: float, detail: str = "") -> Check:
    if not math.isfinite(value):
        return Check(name, False, None, "at most", limit, "some probabilities are not numbers")
    return Check(name, bool(value <= limit), float(value), "at most", limit, detail)


def at_least(name: str, value: float, limit: float, detail: str = "") -> Check:
    return Check(name, bool(value >= limit), float(value), "at least", limit, detail)


def holds(name: str, fault: str) -> Check:
    return Check(name, not fault, detail=fault)


@dataclass(frozen=True)
class ParityResult:
    checks: tuple[Check, ...]
    limits: Limits
    weights: Weights
    # How many of each kind were compared.
    windows: dict[str, int]
    # None if the file could not be scored.
    alarms: AlarmChanges | None

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failed

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, "passed": self.passed} | dataclasses.asdict(self)
