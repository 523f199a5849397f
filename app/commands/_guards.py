"""Checks on a whole command line, made before any work is done."""

from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any

from lyapkit.commands._shared import assignments
from lyapkit.symbolic.errors import InputError


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**options: Any) -> None:
        _check_files(options)
        _check_sweep(options)
        command(**options)

    return run


def _check_files(options: Mapping[str, Any]) -> None:
    """No output may replace an input or another output."""
    taken = [Path(options["model"])] if isinstance(options.get("model"), str) else [*options.get("files", ())]
    for path in options.values():
        if isinstance(path, Path):
            if any(_is_same(path, other) for other in taken):
                raise InputError(
                    f"{path}: this command reads or writes that file already. Choose another name."
                )
            taken.append(path)


def _is_same(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except (OSError, ValueError):
        return bool(a.suffix) and a.absolute() == b.absolute()


def _check_sweep(options: Mapping[str, Any]) -> None:
    swept = assignments(options.get("sweep"), "--sweep")
    for key, flag in (("settings", "--set"), ("ranges", "--range")):
        for name in swept.keys() & assignments(options.get(key), flag).keys():
            raise InputError(f"{name} is given to both --sweep and {flag}. Leave one out.")
