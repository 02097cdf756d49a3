"""Score the latest window of one turbine with nothing but onnxruntime and its numpy.

    python score_with_onnxruntime.py MODEL.onnx READINGS.csv TURBINE

READINGS.csv has canonical columns and units, and one row for every period, oldest first.
"""

import csv
import json
import os
import sys
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime

model, readings, turbine = sys.argv[1:]
session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
manifest = json.loads(session.get_modelmeta().custom_metadata_map["rimewatch.manifest"])
names = [signal["name"] for signal in manifest["signals"]]

with Path(readings).open(encoding="utf-8-sig", newline="") as file:
    rows = [row for row in csv.DictReader(file) if row["turbine"] == turbine]
if not rows:
    sys.exit(f"{readings} has no rows for turbine {turbine}")
rows = rows[-manifest["window_steps"] :]

# NaN stands for a missing reading, and for the steps before a short history.
window = np.full((manifest["window_steps"], len(names)), np.nan, dtype=np.float32)
window[-len(rows) :] = [[float(row.get(name) or "nan") for name in names] for row in rows]
inputs = {"signals": window[None]}

if "curve" in [given.name for given in session.get_inputs()]:
    curve = manifest["curves"].get(turbine, manifest["fleet_curve"])
    order = ("power_kw", "spread_kw", "pitch_deg", "speed_rpm", "wind_factor")
    inputs["curve"] = np.array([[curve[row] for row in order]], dtype=np.float32)

print(session.run(["probability"], inputs)[0][0])
