"""Finding a model: a file, or the name of a bundled one."""

import os
from importlib.resources import files
from pathlib import Path

from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.files import FilePath, read_text
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import model_from_text

_FOLDER = files("lyapkit.models.bundled")

ModelSource = Model | FilePath


def bundled_names() -> list[str]:
    return sorted(
        file.name.removesuffix(".toml") for file in _FOLDER.iterdir() if file.name.endswith(".toml")
    )


def bundled_text(name: str) -> str:
    if name not in bundled_names():
        raise InputError(
            f"{name}: there is no such file or bundled model. {suggestion(name, bundled_names())}"
        )
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def read_model(source: ModelSource) -> Model:
    """The model itself, the one in a file, or the bundled one of that name; its loop is not yet derived."""
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected a model, a path or a bundled name, not {quoted(type(source).__name__)}. "
            "Convert it with from_equations, from_matrices or from_control."
        )
    path = Path(source)
    is_name = isinstance(source, str) and source == path.stem
    if is_name and not path.is_file():
        return model_from_text(bundled_text(path.name), path.name)
    return model_from_text(read_text(source, limits.MODEL_BYTES), str(source))


def load(source: ModelSource) -> Model:
    """Read a model file, or the bundled model of that name, and check its equations."""
    model = read_model(source)
    closed_loop(model)
    return model
