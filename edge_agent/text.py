"""Text for terminals and logs."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Text from outside, safe for a terminal and on one line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def aligned(rows: Sequence[Sequence[str]], separator: str = "  ") -> list[str]:
    """A line for each row, with every column padded to its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [separator.join(map(str.ljust, row, widths)) for row in rows]
