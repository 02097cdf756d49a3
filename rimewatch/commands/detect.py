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
from pathlib import Path

from edge_agent.signals import LABEL
from edge_agent.site import load_site
from rimewatch.commands._arguments import add_history_arguments, positive_int

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.onnx", help="a file that `export` wrote")
    add_history_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write")
    parser.add_argument(
        "--jobs",
        type=positive_int,
        metavar="N",
        help="processes to share the turbines (default: one a core, if the data is long)",
    )


def run(args: argparse.Namespace) -> None:
    from edge_agent.model.runtime import load_model
    from edge_agent.text import printable
    from training.detection.backtest import run_backtest
    from training.detection.findings import gather_findings
    from training.detection.parallel import run_in_processes, useful_processes
    from training.detection.suitability import check_suitable, site_for
    from training.history.reading import read_history
    from training.report.detection import BEGINNINGS, check_folder, write_detection
    from training.tracks import to_tracks

    model, site = load_model(args.model), load_site(args.site)
    manifest = model.manifest
    check_folder(args.out)
    history = read_history(
        args.data, site_for(manifest, site), signals={*manifest.signal_names, LABEL}
    )
    doubts = check_suitable(manifest, site, history)
    jobs = args.jobs or useful_processes(manifest, history)
    if (jobs := min(jobs, history.frame["turbine"].nunique())) > 1:
        backtest = run_in_processes(args.model, history, jobs)
    else:
        backtest = run_backtest(model, history)
    tracks = to_tracks(history, manifest.signals, manifest.period_s)
    findings = gather_findings(manifest, tracks, backtest)
    verdict = write_detection(args.out, findings, history, doubts)
    for caution in verdict.cautions:
        log.warning("Note: %s", printable(caution))
    print(*map(printable, [f"{verdict.headline}.", *verdict.sentences]), sep="\n")
    print(f"Wrote {', '.join(BEGINNINGS)} in {args.out}")
