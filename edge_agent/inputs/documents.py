"""JSON payloads: parsing within limits, and paths into the result."""

import json
import re
from collections.abc import Iterator
from typing import Any

from edge_agent.inputs.problems import BadMessage, quoted

ABSENT: Any = object()
MAX_BATCH = 20_000

# Every number becomes a float, so that readers need one type test and no integer is too large.
_parse_prefix = json.JSONDecoder(parse_int=float).raw_decode


def load_json(payload: bytes, max_depth: int) -> Any:
    try:
        try:
            text = payload.decode()
            document, end = _parse_prefix(text)
            if end != len(text) and text[end:].strip(" \t\r\n\0"):
                raise ValueError("Extra data")
        except ValueError:
            # The slower way knows leading space, byte-order marks and UTF-16, and words the error.
            document = json.loads(payload, parse_int=float)
    except RecursionError:
        raise _too_deep(max_depth) from None
    except ValueError as error:
        cause = "not UTF-8 text" if isinstance(error, UnicodeError) else str(error)
        raise BadMessage(
            "not_json",
            f"{quoted(payload)} is not JSON ({cause}); if the sender uses another format, "
            "set input.format",
        ) from None
    # Two searches settle it for a flat object, the usual message.
    nested = payload.rfind(b"{") > 0 or b"[" in payload
    if nested and payload.count(b"{") + payload.count(b"[") > max_depth:
        _check_depth(document, max_depth)
    return document


def items_of(entries: list[Any]) -> list[Any]:
    if len(entries) > MAX_BATCH:
        raise BadMessage("too_large", f"a list has over {MAX_BATCH:,} entries; send smaller ones")
    return entries


class FieldPath:
    """A key, or keys and list positions such as `data.phases[0].power`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.steps = [step for step in re.split(r"[.\[\]]", text) if step] or [text]

    def find(self, document: dict[str, Any]) -> Any:
        """The value or `ABSENT`. A key that has dots in it wins over a nested one."""
        if self.text in document:
            return document[self.text]
        node: Any = document
        for step in self.steps:
            if isinstance(node, dict) and step in node:
                node = node[step]
            elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
                node = node[int(step)]
            else:
                return ABSENT
        return node


def leaf_paths(document: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in document.items():
        if isinstance(value, dict) and value:
            yield from leaf_paths(value, f"{prefix}{key}.")
        else:
            yield prefix + key


def _check_depth(document: Any, max_depth: int) -> None:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(max_depth):
        level = [
            child
            for node in level
            for child in (node.values() if type(node) is dict else node)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return
    raise _too_deep(max_depth)


def _too_deep(max_depth: int) -> BadMessage:
    return BadMessage("too_deep", f"it is nested over {max_depth} levels deep (input.max_depth)")
