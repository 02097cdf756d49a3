"""History with its ice labels, for every command that takes `--labels`."""

import argparse
import logging
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from edge_agent.errors import InputError
from edge_agent.site import Site

if TYPE_CHECKING:
    from training.history.table import History

log = logging.getLogger(__name__)

TASK19 = Path("task19")


def add_label_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--labels",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="iced or normal periods, a label a row, or a status log; may be repeated. "
        f"`{TASK19}` labels by the Task 19 rule",
    )
    parser.add_argument(
        "--label-pattern", metavar="REGEX", help="the status log's messages that mean ice"
    )
    parser.add_argument(
        "--unlisted",
        choices=("normal", "unlabelled"),
        help="what time in no period is (default: normal, unless normal periods are given)",
    )


def read_with_labels(
    args: argparse.Namespace, site: Site, signals: Collection[str] | None = None
) -> "History":
    from training.history.labels import LabelOptions, apply_labels
    from training.history.reading import read_history

    if not args.labels and (args.label_pattern or args.unlisted):
        raise InputError("--label-pattern and --unlisted apply to label files; add --labels FILE")
    options = LabelOptions(pattern=args.label_pattern, elsewhere=args.unlisted)
    history = read_history(args.data, site, signals=signals)
    if TASK19 in args.labels:
        from training.task19 import label_history

        history = label_history(history)
    return apply_labels(history, [file for file in args.labels if file != TASK19], site, options)


def kind_of_labels(args: argparse.Namespace) -> str:
    """What every accuracy figure must say of its ice."""
    return "rule-labelled" if TASK19 in args.labels else "labelled"
