"""Event scores of the default, exported int8 model on time that training never had.

    python -m benchmarks.accuracy LA_HAUTE_BORNE.csv.gz KELMARSH.csv.gz

It trains nine models, which takes about a quarter of an hour on two cores.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from edge_agent.model.runtime import Model, load_model
from edge_agent.signals import CANONICAL, PITCH, POWER, TEMPERATURE
from edge_agent.site import Site
from export.exporting import export_run
from training.evaluation.evaluate import model_evidence
from training.evaluation.events import latch
from training.evaluation.new_data import evaluate_history
from training.evaluation.table import DETECTOR_NAMES, EVENT_COLUMNS, event_cells, markdown_table
from training.evaluation.trial import move_below_freezing
from training.history.reading import read_history
from training.history.table import History
from training.label_free.config import LabelFreeConfig
from training.label_free.periods import keep_ice_free
from training.label_free.train import train_label_free
from training.tracks import Track, stretches, to_tracks

# Training ends at the first date and the test starts at the second. The settings were developed on
# earlier time only.
SPLITS = {"La Haute Borne": ("2015-01-01", "2015-05-01"), "Kelmarsh": ("2020-09-01", "2020-09-01")}
TRIAL_SEED = 2_000
BEFORE_THE_WINTER = "2014-11-01"
# Model-labelled from the power deficit, in UTC.
PROBABLE_ICE = (
    ("R80711", "2014-11-30 22:40", "2014-12-01 04:30"),
    ("R80711", "2014-12-03 01:20", "2014-12-03 07:50"),
    ("R80721", "2014-12-29 05:50", "2014-12-29 15:00"),
    ("R80721", "2014-12-30 16:50", "2014-12-30 19:50"),
    ("R80711", "2015-01-30 03:30", "2015-01-30 05:40"),
)
CURTAILMENT_EVERY_STEPS, CURTAILMENT_STEPS = 288, 48


def between(history: History, start: str = "1970", stop: str = "2100") -> History:
    times = history.frame["time"]
    return replace(history, frame=history.frame[(times >= start) & (times < stop)])


def default_model(history: History, seed: int) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.onnx"
        export_run(train_label_free(history, LabelFreeConfig(), seed=seed), path)
        return load_model(path)


def alarms(model: Model, track: Track) -> np.ndarray:
    return latch(model.manifest.alarm, track, model_evidence(model.score, model.manifest, track))


def tracks_of(model: Model, history: History) -> list[Track]:
    return to_tracks(history, model.manifest.signals, model.manifest.period_s)


def raises(active: np.ndarray) -> np.ndarray:
    return active & ~np.r_[False, active[:-1]]


def alarms_in_curtailment(model: Model, history: History) -> str:
    """Eight cold hours in every 48 are capped at a fifth of rated power, with the pitch opened."""
    raised = spells = 0
    for warm in tracks_of(model, history):
        track = move_below_freezing(keep_ice_free(warm, 3.0), model.manifest)
        limit_kw = 0.2 * model.manifest.curve_for(track.turbine).rated_power_kw
        ordered = np.arange(len(track)) % CURTAILMENT_EVERY_STEPS < CURTAILMENT_STEPS
        binding = ordered & (track.column(POWER) > limit_kw)
        track.column(PITCH)[binding] += 2 + 12 * (1 - limit_kw / track.column(POWER)[binding])
        track.column(POWER)[binding] = limit_kw
        raised += (raises(alarms(model, track)) & binding).sum()
        spells += sum(binding[start:stop].any() for start, stop in stretches(ordered))
    return f"{raised} in {spells}"


def simulated_ice_table(farms: dict[str, History], seeds: range) -> str:
    rows = []
    for farm, history in farms.items():
        training_ends, test_starts = SPLITS[farm]
        test = between(history, start=test_starts)
        for seed in seeds:
            model = default_model(between(history, stop=training_ends), seed)
            quality = evaluate_history(model.score, model.manifest, test, seed=TRIAL_SEED)
            scores = quality["detectors"]
            curtailed = alarms_in_curtailment(model, test)
            rows.append([farm, f"Rimewatch, seed {seed}", *event_cells(scores["model"]), curtailed])
        # The last seed's. Of the rules, only the energy ratio's limit depends on the seed.
        for rule in ("task19", "energy_ratio"):
            rows.append([farm, DETECTOR_NAMES[rule], *event_cells(scores[rule]), ""])
        own = scores["model"]
        print(f"{farm}: {own['events']} events, {own['clean_hours']:,.0f} clean hours", flush=True)
    headings = [heading for heading, _ in EVENT_COLUMNS.values()]
    return markdown_table(["Farm", "Detector", *headings, "Alarms in curtailments"], rows)


def real_ice_table(history: History, seeds: range) -> str:
    winter = between(history, start=BEFORE_THE_WINTER)
    names = [f"{turbine}, {start} to {stop[-5:]}" for turbine, start, stop in PROBABLE_ICE]
    columns = [[*names, "Alarms raised in all", "Of those, above the cold gate"]]
    for seed in seeds:
        model = default_model(between(history, stop=BEFORE_THE_WINTER), seed)
        found = [(track, alarms(model, track)) for track in tracks_of(model, winter)]
        raised_at_c = np.concatenate([t.column(TEMPERATURE)[raises(a)] for t, a in found])
        too_warm = (raised_at_c > model.manifest.alarm.cold_gate_c).sum()
        firsts = [first_alarm(found, *event) for event in PROBABLE_ICE]
        columns.append([*firsts, str(len(raised_at_c)), str(too_warm)])
    headings = ["Probable real ice (UTC)", *(f"In alarm from, seed {seed}" for seed in seeds)]
    return markdown_table(headings, list(zip(*columns, strict=True)))


def first_alarm(found: list[tuple[Track, np.ndarray]], turbine: str, start: str, stop: str) -> str:
    for track, active in found:
        times = pd.to_datetime(track.times_s[active], unit="s")
        inside = times[(times >= start) & (times <= stop)]
        if track.turbine == turbine and len(inside):
            return f"{inside[0]:%H:%M}"
    return "missed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2, metavar="FILE", help=" and ".join(SPLITS))
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    histories = (read_history([file], Site(), signals=CANONICAL) for file in args.files)
    farms = dict(zip(SPLITS, histories, strict=True))
    print(simulated_ice_table(farms, range(args.seeds)), end="\n\n", flush=True)
    print(real_ice_table(farms["La Haute Borne"], range(args.seeds)))


if __name__ == "__main__":
    main()
