"""The run folder: all that export and parity need, as JSON and plain arrays (no pickles)."""

import dataclasses
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from edge_agent.errors import InputError
from edge_agent.model.manifest import Manifest
from edge_agent.settings import build
from training.detector import Detector, DetectorSpec
from training.output import check_writable
from training.tracks import Track

FORMAT_VERSION = 1
_INDEX, _WEIGHTS, _TRACKS = "run.json", "weights.npz", "tracks.npz"
_PARTS = ("calibration", "held_out")


@dataclass(frozen=True)
class Run:
    """`calibration` comes from the training period and sets the int8 ranges.

    `held_out` comes from time or turbines that fitting never saw, and serves the parity check.
    """

    manifest: Manifest
    detector: Detector
    calibration: list[Track]
    held_out: list[Track]


def holds_run(folder: Path) -> bool:
    return (folder / _INDEX).exists()


def check_run_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse before the training, rather than after it, a folder that cannot take the run."""
    if holds_run(folder) and not overwrite:
        raise InputError(f"{folder}: holds a run already; choose another folder or add --overwrite")
    check_writable(folder)


def save_run(run: Run, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # The index marks a whole run, so it goes first and comes back last.
    (folder / _INDEX).unlink(missing_ok=True)
    weights: dict[str, Any] = {k: v.cpu().numpy() for k, v in run.detector.state_dict().items()}
    np.savez(folder / _WEIGHTS, **weights)
    index: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "detector": dataclasses.asdict(run.detector.spec),
    }
    arrays: dict[str, Any] = {}
    for part in _PARTS:
        tracks = getattr(run, part)
        index[part] = [{"turbine": t.turbine, "start_s": t.start_s} for t in tracks]
        for number, track in enumerate(tracks):
            arrays[f"{part}.{number}.values"] = track.values
            arrays[f"{part}.{number}.labels"] = track.labels
    np.savez_compressed(folder / _TRACKS, **arrays)
    index["manifest"] = json.loads(run.manifest.to_json())
    unfinished = folder / f"{_INDEX}.part"
    unfinished.write_text(json.dumps(index, indent=1), encoding="utf-8")
    unfinished.replace(folder / _INDEX)


def load_run(folder: Path) -> Run:
    if not holds_run(folder):
        raise InputError(f"{folder}: no {_INDEX} here; give a folder that `rimewatch train` wrote")
    try:
        return _read_run(folder)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except (ValueError, KeyError, TypeError, RuntimeError, EOFError, zipfile.BadZipFile) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{folder}: the run is damaged ({cause}); train it again") from None


def _read_run(folder: Path) -> Run:
    index = json.loads((folder / _INDEX).read_text(encoding="utf-8"))
    if index["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"it has run format {index['format_version']} and this release reads format "
            f"{FORMAT_VERSION}; upgrade Rimewatch"
        )
    manifest = Manifest.from_json(json.dumps(index["manifest"]))
    detector = Detector(build(DetectorSpec, index["detector"], key="detector"))
    with np.load(folder / _WEIGHTS, allow_pickle=False) as weights:
        detector.load_state_dict({name: torch.from_numpy(weights[name]) for name in weights})
    with np.load(folder / _TRACKS, allow_pickle=False) as arrays:
        calibration, held_out = (
            [
                Track(
                    period_s=manifest.period_s,
                    signals=manifest.signal_names,
                    values=arrays[f"{part}.{number}.values"],
                    labels=arrays[f"{part}.{number}.labels"],
                    **place,
                )
                for number, place in enumerate(index[part])
            ]
            for part in _PARTS
        )
    return Run(manifest, detector.eval(), calibration, held_out)
