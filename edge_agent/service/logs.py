"""Warnings that a flood of bad input cannot turn into a flood of log lines."""

import logging
import time

from edge_agent.text import printable

log = logging.getLogger(__name__)

WINDOW_S = 60.0
LINES_PER_WINDOW = 3
MAX_LINE = 400


class Warnings:
    """At most `LINES_PER_WINDOW` a minute of each kind, and then how many were left out."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._window_ends_s = 0.0

    def warn(self, kind: str, text: str) -> None:
        self.sum_up()
        count = self._counts[kind] = self._counts.get(kind, 0) + 1
        if count <= LINES_PER_WINDOW:
            log.warning("%s", printable(text[:MAX_LINE]))

    def sum_up(self) -> None:
        if time.monotonic() < self._window_ends_s:
            return
        for kind, count in self._counts.items():
            if count > LINES_PER_WINDOW:
                log.warning("%d more warnings of kind %s", count - LINES_PER_WINDOW, kind)
        self._counts.clear()
        self._window_ends_s = time.monotonic() + WINDOW_S
