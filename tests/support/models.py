"""A tiny valid model file that needs no training and no torch."""

import numpy as np
import onnx.parser

from edge_agent.model.curve import BINS, WIND_GRID_MS, ReferenceCurve
from edge_agent.model.manifest import Manifest
from edge_agent.signals import POWER, REQUIRED, WIND, describe_signal
from export.model_file import pack_model, with_golden_vectors

RATED_POWER_KW = 2000.0
RECENT_STEPS = 3

_GRAPH = """
<ir_version: 8, opset_import: ["" : 17]>
rule (float[batch, {steps}, {signals}] signals, float[batch, 5, 64] curve)
    => (float[batch] probability)
<
    int64[1] start = {{-{recent}}}, int64[1] stop = {{{steps}}}, int64[1] time = {{1}},
    int64 wind_at = {{{wind}}}, int64 power_at = {{{power}}},
    float zero = {{0}}, float one = {{1}}, float cut_in = {{3}}, float span = {{9}},
    float rated = {{{rated}}}, float midpoint = {{0.2}}, float slope = {{30}}
>
{{
    recent = Slice(signals, start, stop, time)
    wind = Gather<axis = 2>(recent, wind_at)
    power = Gather<axis = 2>(recent, power_at)
    either = Add(wind, power)
    missing = IsNaN(either)
    above = Sub(wind, cut_in)
    ramp = Div(above, span)
    share = Clip(ramp, zero, one)
    squared = Mul(share, share)
    expected = Mul(squared, rated)
    lost = Sub(expected, power)
    known_expected = Where(missing, zero, expected)
    known_lost = Where(missing, zero, lost)
    all_expected = ReduceSum<keepdims = 0>(known_expected, time)
    all_lost = ReduceSum<keepdims = 0>(known_lost, time)
    divisor = Max(all_expected, one)
    deficit = Div(all_lost, divisor)
    excess = Sub(deficit, midpoint)
    logit = Mul(excess, slope)
    probability = Sigmoid(logit)
}}
"""


def expected_power_kw(wind_ms):
    """The rule's curve: nothing at 3 m/s, 617 kW at 8 m/s, rated from 12 m/s."""
    return RATED_POWER_KW * np.clip((np.asarray(wind_ms) - 3) / 9, 0, 1) ** 2


def rule_manifest(**overrides):
    """Ten-minute steps, a window of 12, the three required signals and a fleet curve."""
    curve = ReferenceCurve(tuple(expected_power_kw(WIND_GRID_MS).tolist()), (40.0,) * BINS)
    defaults = {
        "run_id": "test",
        "network": "rule",
        "signals": tuple(describe_signal(n, rated_power_kw=RATED_POWER_KW) for n in REQUIRED),
        "period_s": 600.0,
        "window_steps": 12,
        "fleet_curve": curve,
    }
    return Manifest(**defaults | overrides)


def rule_model(path, **manifest_overrides):
    """Write a model whose probability follows the power deficit of the last three steps.

    It is 0.002 on `expected_power_kw`, 0.5 at a deficit of 20% and 0.9975 at 40%. Steps without
    wind or power are left out. Signals other than those two are accepted and ignored.
    """
    manifest = rule_manifest(**manifest_overrides)
    names = manifest.signal_names
    wind, power = names.index(WIND), names.index(POWER)
    text = _GRAPH.format(
        steps=manifest.window_steps,
        signals=len(names),
        recent=RECENT_STEPS,
        wind=wind,
        power=power,
        rated=RATED_POWER_KW,
    )
    model = onnx.parser.parse_model(text)
    windows = np.zeros((3, manifest.window_steps, len(names)), dtype=np.float32)
    windows[..., wind] = 8
    windows[..., power] = expected_power_kw(8) * np.array([[1.0], [0.8], [0.5]])
    manifest = with_golden_vectors(manifest, model, windows, ["any"] * 3, tolerance=1e-4)
    path.write_bytes(pack_model(model, manifest))
    return path
