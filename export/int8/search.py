"""The fewest layers to take out of int8 so that parity passes."""

import logging
from collections.abc import Callable, Sequence
from functools import cache

from export.int8.layers import Layer, Precision
from export.int8.rewriting import Plan

logger = logging.getLogger(__name__)

# A layer's name, and the precision it drops to.
Concession = tuple[str, Precision]


def find_plan(
    layers: Sequence[Layer], passes: Callable[[Plan], bool], error: Callable[[Plan], float]
) -> Plan | None:
    """None if nothing at all can be int8. `error` is a plan's mean squared error.

    Concessions are made in order of the error they remove until parity passes. Then each is taken
    back if the others are enough, so every one that remains was shown to be needed.
    """

    def plan_with(concessions: Sequence[Concession]) -> Plan:
        plan = {layer.name: layer.best_precision for layer in layers}
        for name, precision in concessions:
            plan[name] = min(plan[name], precision)
        return plan

    @cache
    def tried(precisions: tuple[tuple[str, Precision], ...]) -> bool:
        verdict = passes(dict(precisions))
        relaxed = [x.name for x in layers if dict(precisions)[x.name] < x.best_precision]
        logger.info(
            "%s with %s out of int8",
            "Passes" if verdict else "Fails",
            ", ".join(relaxed) or "nothing",
        )
        return verdict

    def enough(concessions: Sequence[Concession]) -> bool:
        return tried(tuple(plan_with(concessions).items()))

    if enough([]):
        return plan_with([])
    ranked = _ranked_concessions(layers, error)
    count = next((n for n in range(1, len(ranked) + 1) if enough(ranked[:n])), len(ranked))
    made = ranked[:count]
    work = {layer.name: layer.multiply_adds for layer in layers}
    # Float weights first, and the costliest layers first.
    for concession in sorted(made, key=lambda c: (c[1], -work[c[0]])):
        others = [other for other in made if other != concession]
        if enough(others):
            made = others
    plan = plan_with(made)
    return plan if any(plan.values()) and enough(made) else None


def _ranked_concessions(
    layers: Sequence[Layer], error: Callable[[Plan], float]
) -> list[Concession]:
    removed: dict[Concession, float] = {}
    for layer in layers:
        from_weights = error({layer.name: Precision.INT8_WEIGHTS})
        removed[layer.name, Precision.FLOAT] = from_weights
        if layer.best_precision is Precision.INT8:
            from_all = error({layer.name: Precision.INT8})
            # Never ranked behind the same layer's float weights, which include it.
            removed[layer.name, Precision.INT8_WEIGHTS] = max(from_all, 1.01 * from_weights)
    return sorted(removed, key=lambda concession: -removed[concession])
