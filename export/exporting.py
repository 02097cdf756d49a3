"""The steps of an export: trace, quantise, pack, check, and only then write."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import onnx
import onnxruntime
import torch

from edge_agent import __version__
from edge_agent.errors import CheckFailed, InputError
from edge_agent.model.manifest import Manifest
from edge_agent.model.runtime import Model
from edge_agent.model.session import Graph
from export.int8.calibration import calibrate
from export.int8.layers import Precision
from export.int8.rewriting import Plan, Quantiser
from export.int8.search import find_plan
from export.model_file import pack_model, with_golden_vectors
from export.parity.alarms import compare_alarms
from export.parity.comparison import Comparison, Reference
from export.parity.formats import describe
from export.parity.gate import alarm_checks, check_model, fingerprint
from export.parity.limits import Limits
from export.parity.result import ParityResult
from export.windows import RealWindows, hard_groups, join
from training.csv_output import replacing
from training.run import Run

logger = logging.getLogger(__name__)

CALIBRATION_GROUP_SIZES = (64, 1_024)
GOLDEN_VALUES = 16_000
FLOAT_GOLDEN_TOLERANCE = 1e-4


class ParityFailed(CheckFailed):
    def __init__(self, result: ParityResult, out: Path, remedy: str) -> None:
        causes = "; ".join(map(describe, result.failed[:3]))
        super().__init__(f"parity failed, so {out} was not written: {causes}. {remedy}")
        self.result = result


@dataclass(frozen=True)
class Exported:
    manifest: Manifest
    parity: ParityResult


def export_run(
    run: Run,
    out: Path,
    *,
    precision: Literal["int8", "fp32"] = "int8",
    limits: Limits | None = None,
) -> Exported:
    """Write `out` if the model passes parity; otherwise raise and leave `out` as it was."""
    limits = limits or Limits()
    reference = Reference(run)
    logger.info("Comparing on %s held-out windows", f"{len(reference.real.expected):,}")
    graph, plan = _quantised(reference, limits) if precision == "int8" else (reference.fp32, {})
    manifest = _manifest(reference, graph, plan)

    result = check_model(reference, Model(pack_model(graph, manifest)), graph, limits)
    if not result.passed:
        if any(check.name.startswith("fp32.") for check in result.failed) or not plan:
            raise ParityFailed(result, out, "Even in fp32, ONNX does not reproduce this network")
        raise ParityFailed(result, out, "No layer can be int8 here; use --precision fp32")

    manifest = replace(manifest, export=manifest.export | {"parity": result.to_dict()})
    content = pack_model(graph, manifest)
    model = Model(content)
    model.verify()
    with replacing(out) as file:
        file.write(content)
        file.flush()
        # Or a power cut could leave an empty file in place of the old model.
        os.fsync(file.fileno())
    return Exported(model.manifest, result)


def _quantised(reference: Reference, limits: Limits) -> tuple[onnx.ModelProto, Plan]:
    """The most int8 that passes; where nothing does, all of it, for the report of the failure."""
    run, layers = reference.run, reference.layers
    if not any(np.isfinite(track.values).any() for track in run.calibration):
        raise InputError("the run has no calibration data; use --precision fp32")
    real = RealWindows(run, run.calibration, reference.budget // 2)
    size = int(np.clip(reference.budget // 32, *CALIBRATION_GROUP_SIZES))
    hard = hard_groups(real, size)
    seen = join([real.spread(3 * size), *hard.values()])
    quantiser = Quantiser(
        reference.fp32, layers, calibrate(reference.fp32, layers, seen.windows, seen.curves)
    )
    sensitive = join(list(hard.values())).take(slice(None, None, 3))

    def passes(plan: Plan) -> bool:
        trial = Comparison(reference, Graph(quantiser.build(plan).SerializeToString()), limits)
        threshold = run.manifest.alarm.raise_probability
        return (
            all(check.passed for check in trial.int8_checks("file"))
            and all(check.passed for check in trial.decision_checks("file", threshold))
            and all(
                check.passed
                for check in alarm_checks(
                    compare_alarms(reference.real, run.manifest, trial.probabilities), limits
                )
            )
        )

    def error(plan: Plan) -> float:
        graph = Graph(quantiser.build(plan).SerializeToString())
        found = graph.score(sensitive.windows, sensitive.curves)
        return float(np.mean((found - sensitive.expected) ** 2))

    plan = find_plan(layers, passes, error) or {x.name: x.best_precision for x in layers}
    return quantiser.build(plan), plan


def _manifest(reference: Reference, graph: onnx.ModelProto, plan: Plan) -> Manifest:
    run = reference.run
    precisions = {x.name: plan.get(x.name, Precision.FLOAT) for x in reference.layers}
    record = {
        "run_fingerprint": fingerprint(run),
        "versions": {
            "rimewatch": __version__,
            "torch": str(torch.__version__),
            "onnxruntime": onnxruntime.__version__,
        },
        "layers": {name: precision.name.lower() for name, precision in precisions.items()},
        "relaxed_for_parity": [
            x.name for x in reference.layers if plan and plan[x.name] < x.best_precision
        ],
    }
    manifest = replace(run.manifest, export=record)

    count = int(np.clip(GOLDEN_VALUES / (manifest.window_steps * len(manifest.signals)), 3, 12))
    near, missing = reference.hard["near_threshold"], reference.hard["missing_values"]
    telling = np.argsort(np.abs(near.expected - 0.5), kind="stable")[: count // 2]
    ordinary = reference.real.spread(count).take(slice(count - len(telling) - 1))
    golden = join([near.take(telling), missing.take(slice(1, 2)), ordinary])
    tolerance = FLOAT_GOLDEN_TOLERANCE
    if Precision.INT8 in precisions.values():
        # Another CPU's last float bit can tip a code to its neighbour, and that tips further codes.
        # At worst the rounding noise is drawn anew, so its size here bounds the difference there.
        found = Graph(graph.SerializeToString()).score(near.windows, near.curves)
        tolerance += min(2 * float(np.abs(found - near.expected).max()), 0.05)
    return with_golden_vectors(manifest, graph, golden.windows, golden.turbines.tolist(), tolerance)
