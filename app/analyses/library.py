"""Listing and copying the bundled models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lyapkit.models.catalogue import bundled_names, bundled_text
from lyapkit.output.result import Result
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.files import FilePath, write_atomically
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import model_from_text


@dataclass(frozen=True, repr=False)
class Library(Result):
    models: Mapping[str, Model]
    copied_to: Path | None = None

    def headline(self) -> str:
        if self.copied_to:
            return f"Copied to {self.copied_to}"
        return "Bundled models. Copy one with: lyapkit models NAME -o FILE"

    def details(self) -> Sequence[Sequence[str]]:
        return [(name, model.name) for name, model in self.models.items()]

    def to_dict(self) -> dict[str, Any]:
        listed = [
            {"name": name, "title": model.name, "inputs": model.inputs, "parameters": list(model.parameters)}
            for name, model in self.models.items()
        ]
        return {"models": listed, "file": str(self.copied_to) if self.copied_to else None}


def bundled_models(name: str | None = None, copy_to: FilePath | None = None) -> Library:
    """List the bundled models, or only the one named; `copy_to` writes its file, never over another."""
    models = {
        each: model_from_text(bundled_text(each), each) for each in ([name] if name else bundled_names())
    }
    if copy_to is None:
        return Library(models)
    if name is None:
        raise InputError("Name the model to copy, as in: lyapkit models cooling -o my-loop.toml")
    if Path(copy_to).exists():
        raise InputError(f"{copy_to}: the file exists already. Remove it or choose another name.")
    return Library(models, write_atomically(copy_to, bundled_text(name)))
