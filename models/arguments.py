"""Checks on the kinds of a public function's arguments, so that a slip gets a message that names it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lyapkit.symbolic.errors import InputError, quoted


def _wrong(name: str, expected: str, value: Any) -> InputError:
    given = f"the text {quoted(value)}" if isinstance(value, str) else quoted(value)
    return InputError(f"{name}: expected {expected}, not {given}.")


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and np.ndim(value) == 0 and not isinstance(value, str)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim == 1)


def check_numbers(**arguments: Any) -> None:
    """Each is a number, or None."""
    for name, value in arguments.items():
        if value is not None and not _is_number(value):
            raise _wrong(name, "a number", value)


def check_lists(**arguments: Any) -> None:
    """Each is a list of numbers, or None."""
    for name, value in arguments.items():
        if value is not None and not (is_list(value) and all(map(_is_number, value))):
            raise _wrong(name, "a list of numbers", value)


def check_texts(**arguments: Any) -> None:
    for name, value in arguments.items():
        if not isinstance(value, str):
            raise _wrong(name, "a name in quotes", value)


def by_name(value: Any, name: str, known: list[str]) -> Mapping[str, Any]:
    """A dictionary as it is, and None as an empty one. `known` are the names that it may hold."""
    if value is not None and not isinstance(value, Mapping):
        raise _wrong(name, f'a dictionary such as {{"{known[0] if known else "name"}": 1}}', value)
    return value or {}
