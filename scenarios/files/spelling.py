"""Names as people spell them: in any letter case, or slightly wrong."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

DEEPEST = 16  # tables within tables

_CAPITALS = {"d": "D", "d0": "D0", "d1": "D1"}
# The keys whose values are names.
_CHOICES = ("type", "blocking", "discipline", "time", "lower_barrier", "upper_barrier", "values")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the nearest known name as a question, or else the list of them."""
    names = {text.lower(): text for text in known}
    close = get_close_matches(name.lower()[:100], names, n=1)
    return f"did you mean {names[close[0]]}?" if close else f"choose from {', '.join(names.values())}"


def usual_key(key: Any) -> str:
    """A key in the case in which the manual has it."""
    text = str(key).strip().lower()
    return _CAPITALS.get(text, text)


def usual_keys(table: dict[Any, Any], only: Iterable[str] | None = None) -> dict[str, Any]:
    """The table with its keys, or `only` those, in the usual case. Raises ValueError if two are then the same."""
    result: dict[str, Any] = {}
    for given, value in table.items():
        key = usual_key(given) if only is None or usual_key(given) in only else str(given)
        if key in result:
            raise ValueError(f"has the key {key} twice, in different cases")
        result[key] = value
    return result


def usual_case(value: Any, depth: int = 0) -> Any:
    """A copy of some parameters with every key and choice in the usual case. Matrices are not copied."""
    if depth > 2 * DEEPEST:  # a list and its table count as two
        raise ValueError(f"nests more than {DEEPEST} tables, which is the limit")
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return [usual_case(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: item.strip().lower()
        if key in _CHOICES and isinstance(item, str)
        else usual_case(item, depth + 1 + isinstance(item, dict))
        for key, item in usual_keys(value).items()
    }


def in_any_case(name: str, known: Iterable[str]) -> str:
    """`name`, or if that is not known, the one known name that differs from it in case alone."""
    alike = [text for text in known if text.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else name


def existing(path: Path) -> Path:
    """Return `path`, or if it is missing, the one file beside it whose name differs in letter case alone."""
    try:
        return path if path.exists() else path.with_name(in_any_case(path.name, os.listdir(path.parent)))
    except (OSError, ValueError):
        return path
