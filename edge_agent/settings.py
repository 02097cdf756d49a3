"""Strict conversion of YAML or JSON data to dataclasses, with errors that name the key."""

import dataclasses
import difflib
import math
import os
import types
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import yaml

from edge_agent.errors import InputError

T = TypeVar("T")

MAX_SETTINGS_BYTES = 1_000_000
_MERGE_TAG = "tag:yaml.org,2002:merge"
_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
}


def bounded(default: Any, low: float = -math.inf, high: float = math.inf) -> Any:
    """A dataclass field whose value must lie between `low` and `high`, both included."""
    return dataclasses.field(default=default, metadata={"bounds": (low, high)})


def near_miss(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the closest known one, or else all of them."""
    names = sorted(known)
    closest = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{closest[0]}'?" if closest else f"choose from: {', '.join(names)}"


def load_settings(kind: type[T], path: Path) -> T:
    """Read a YAML file into `kind`. `Path` fields are taken relative to the file."""
    data = read_yaml(path)
    try:
        return build(kind, data, base=path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path}: over {MAX_SETTINGS_BYTES:,} bytes, so not a settings file")
    try:
        return yaml.load(raw, Loader=_PlainKeyLoader)
    except yaml.reader.ReaderError as error:
        raise InputError(
            f"{path}: byte {error.position} is not UTF-8 text; save the file as UTF-8"
        ) from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"{path}, line {line}: not valid YAML: {_cause(error, raw)}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None


def _cause(error: yaml.MarkedYAMLError, raw: bytes) -> str:
    """PyYAML's words, and the remedy for the two mistakes that cannot be seen."""
    if r"'\t'" in str(error.problem):
        return "it has a tab; use spaces"
    hint = "; the file has a no-break space, so retype that" if b"\xc2\xa0" in raw else ""
    return f"{error.problem}{hint}"


class _PlainKeyLoader(yaml.SafeLoader):
    """PyYAML lets the last of two equal keys win, and reads the key `010` as the number 8."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"'{key.value}' is set twice; keep one", problem_mark=key.start_mark
                )
            seen.add(key.value)
            if key.tag != _MERGE_TAG:
                key.tag = self.DEFAULT_SCALAR_TAG
        return super().construct_mapping(node, deep)


def build(kind: type[T], data: Any, *, base: Path = Path(), key: str = "") -> T:
    """Check `data` against the dataclass `kind` and construct it.

    A `__post_init__` may raise `InputError` for rules between fields; the key is put before it.
    """
    data = {} if data is None else data
    if not isinstance(data, dict):
        raise _wrong(key or "the file", "keys with values", data)
    fields, hints = _fields_and_hints(kind)  # type: ignore[arg-type]
    prefix = f"{key}." if key else ""
    values = {}
    for name, value in data.items():
        if name not in fields:
            raise InputError(f"unknown key '{prefix}{name}'; {near_miss(str(name), fields)}")
        values[name] = _convert(hints[name], value, base, prefix + name)
        _check_bounds(fields[name], values[name], prefix + name)
    for name, field in fields.items():
        if name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"the key '{prefix}{name}' is required; add it")
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{key}: {error}" if key else str(error)) from None


@cache
def _fields_and_hints(kind: Any) -> tuple[dict[str, dataclasses.Field], dict[str, Any]]:
    return {f.name: f for f in dataclasses.fields(kind) if f.init}, get_type_hints(kind)


def _check_bounds(field: dataclasses.Field, value: Any, key: str) -> None:
    if value is None or "bounds" not in field.metadata:
        return
    low, high = field.metadata["bounds"]
    if not low <= value <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise _wrong(key, wanted, value)


def _convert(hint: Any, value: Any, base: Path, key: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return value
    if origin in (Union, types.UnionType):
        return _convert_union(arguments, value, base, key)
    if origin is Literal:
        if value not in arguments:
            remedy = near_miss(str(value), map(str, arguments))
            shown = "empty" if value is None else repr(value)[:60]
            raise InputError(f"'{key}' cannot be {shown}; {remedy}")
        return value
    if origin in (tuple, list):
        if not isinstance(value, list | tuple):
            raise _wrong(key, "a list", value)
        return origin(_convert(arguments[0], v, base, f"{key}[{i}]") for i, v in enumerate(value))
    if origin is dict:
        if not isinstance(value, dict):
            raise _wrong(key, "keys with values", value)
        return {str(k): _convert(arguments[1], v, base, f"{key}.{k}") for k, v in value.items()}
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return build(hint, value, base=base, key=key)
    return _convert_scalar(hint, value, base, key)


def _convert_union(options: tuple[Any, ...], value: Any, base: Path, key: str) -> Any:
    if value is None and type(None) in options:
        return None
    *others, last = (option for option in options if option is not type(None))
    for option in others:
        try:
            return _convert(option, value, base, key)
        except InputError:
            continue
    return _convert(last, value, base, key)


def _convert_scalar(hint: Any, value: Any, base: Path, key: str) -> Any:
    if hint is float and type(value) in (int, float, str):
        # Text too, because YAML 1.1 does not take 1e-5 for a number.
        try:
            if math.isfinite(number := float(value)):
                return number
        except (ValueError, OverflowError):
            pass
    elif hint is Path and isinstance(value, str) and value and "\0" not in value:
        # Unlike pathlib's, this leaves the `~name` of an unknown user as it is.
        return base / os.path.expanduser(value)  # noqa: PTH111
    elif type(value) is hint:
        return value
    elif hint is str and type(value) in (int, float, bool):
        raise InputError(f"'{key}' must be text, not {value!r}; put it in quotes")
    raise _wrong(key, _KIND_NAMES[hint], value)


def _wrong(key: str, wanted: str, value: Any) -> InputError:
    shown = {dict: "keys with values", list: "a list", type(None): "empty"}.get(type(value))
    return InputError(f"'{key}' must be {wanted}, not {shown or repr(value)[:60]}")
