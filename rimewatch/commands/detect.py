"""Run the agent's own logic over recorded SCADA data, and report the ice and what it cost.

It writes into DIR, replacing its earlier results there:
  report.html  the verdict, a zoomable timeline, power curves, events, losses and data quality
  states.csv   a row for each turbine and step, decided from that step and earlier ones only
  events.csv   a row for each alarm, with its reason and the energy lost
  losses.csv   a row for each turbine and month, beside the Task 19 method's figures

The exit status is 0 whether or not there was ice.

Example:
  rimewatch detect model.onnx winter.csv --out winter
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from edge_agent.signals import LABEL
from edge_agent.site import load_site
from rimewatch.commands._arguments import add_history_arguments

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.onnx", help="a file that `export` wrote")
    add_history_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write")


def run(args: argparse.Namespace) -> None:
    from edge_agent.model.runtime import load_model
    from training.detection.backtest import check_suitable, has_units
    from training.detection.findings import find_ice
    from training.history.reading import read_history
    from training.report.detection import BEGINNINGS, check_folder, write_detection

    model, site = load_model(args.model), load_site(args.site)
    check_folder(args.out)
    if site.standardised is None and not has_units(model.manifest):
        # A short file may not show that it is standardised, and its values would be dropped.
        site = replace(site, standardised=True)
    history = read_history(args.data, site, signals={*model.manifest.signal_names, LABEL})
    doubts = check_suitable(model.manifest, history)
    verdict = write_detection(args.out, find_ice(model, history), history, doubts)
    for caution in verdict.cautions:
        log.warning("Note: %s", _printable(caution))
    print(*map(_printable, [f"{verdict.headline}.", *verdict.sentences]), sep="\n")
    print(f"Wrote {', '.join(BEGINNINGS)} in {args.out}")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
