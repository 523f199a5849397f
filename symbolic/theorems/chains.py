"""A model's [[derivation]] tables: chains of steps, as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import check_keys, model_from_data, model_to_data, names, texts
from lyapkit.symbolic.syntax import parse_equation
from lyapkit.symbolic.theorems.theorem import independent_parameters

_CHANGED = ("parameters", "theorem", "equilibrium")
_CHAIN_KEYS = ("title", "text", "symbolic", "variables", "assume", "equations", *_CHANGED, "step")
KINDS = {
    "let": (),
    "claim": ("assume", "iff", "erratum"),
    "derive": ("assume", "using"),
    "positive": ("assume", "over"),
    "solve": ("for",),
    "evaluate": (),
    "equilibria": ("assume",),
    "check": (),
    "portrait": ("V", "region", "starts", "until"),
    "locus": ("range",),
    "response": ("until", "initial", "inputs"),
}
"""The key that gives a step its kind, and the further keys that this kind takes."""


@dataclass(frozen=True)
class Step:
    kind: str
    """One of `KINDS`, or "remark" for a step that has only text."""
    table: Mapping[str, Any]
    place: str

    def text(self, key: str, default: str | None = None) -> str:
        return _text(self.table, key, self.place, default)

    def texts(self, key: str) -> tuple[str, ...]:
        return texts(self.table.get(key, ()), f"{self.place}, {key}")

    @property
    def is_erratum(self) -> bool:
        """The claim is quoted because it is false."""
        return self.table.get("erratum") is True


@dataclass(frozen=True)
class Chain:
    title: str
    text: str
    model: Model
    """With this chain's changes."""
    changes: tuple[str, ...]
    """The equations and parameter values that differ from the file's."""
    symbolic: tuple[str, ...]
    variables: tuple[str, ...]
    assume: tuple[str, ...]
    steps: tuple[Step, ...]
    place: str


def read_chains(model: Model) -> list[Chain]:
    tables = _tables(model.tables.get("derivation", []), f"{model.source}, derivation", "[[derivation]]")
    return [_chain(model, table, f"{model.source}, derivation {k}") for k, table in enumerate(tables, 1)]


def _tables(value: Any, place: str, header: str) -> list[Mapping[str, Any]]:
    found = [value] if isinstance(value, Mapping) else value
    if not isinstance(found, list) or not all(isinstance(each, Mapping) for each in found):
        raise InputError(f"{place}: expected tables, each under a line {header}.")
    return found


def _text(table: Mapping[str, Any], key: str, place: str, default: str | None) -> str:
    if key not in table and default is None:
        raise InputError(f'{place}: {key} = "..." is missing.')
    if not isinstance(value := table.get(key, default), str):
        raise InputError(f"{place}, {key}: expected text in quotes.")
    return value


def _chain(model: Model, table: Mapping[str, Any], place: str) -> Chain:
    check_keys(table, _CHAIN_KEYS, place)
    equations = texts(table.get("equations", ()), f"{place}, equations")
    changed = _changed(model, table, equations, place)
    free = independent_parameters(changed)
    symbolic = [*map(changed.parameter_name, names(table.get("symbolic", free), f"{place}, symbolic"))]
    values = [
        (name, changed.parameters[changed.parameter_name(name)].value) for name in table.get("parameters", ())
    ]
    steps = _tables(table.get("step", []), f"{place}, step", "[[derivation.step]]")
    return Chain(
        title=_text(table, "title", place, "Derivation"),
        text=_text(table, "text", place, ""),
        model=changed,
        changes=(*equations, *(f"{n} = {v}" for n, v in values if isinstance(v, str) and n not in symbolic)),
        symbolic=tuple(symbolic),
        variables=names(table.get("variables", ()), f"{place}, variables"),
        assume=texts(table.get("assume", ()), f"{place}, assume"),
        steps=tuple(_step(step, f"{place}, step {k}") for k, step in enumerate(steps, 1)),
        place=place,
    )


def _changed(model: Model, table: Mapping[str, Any], equations: tuple[str, ...], place: str) -> Model:
    """A new equation replaces the one with the same left side."""
    if not all(isinstance(table.get(key, {}), Mapping) for key in _CHANGED):
        raise InputError(
            f"{place}: parameters, theorem and equilibrium are tables, as in parameters = {{ K = 2 }}."
        )
    targets = {name for text in equations for name in parse_equation(text, f"{place}, equations").targets}
    kept = [
        text for text, e in zip(model.equations, model.parsed(), strict=True) if targets.isdisjoint(e.targets)
    ]
    data = model_to_data(replace(model, tables={k: v for k, v in model.tables.items() if k != "derivation"}))
    for key in _CHANGED:
        data[key] = {**data.get(key, {}), **table.get(key, {})}
    return model_from_data({**data, "equations": [*kept, *equations]}, place)


def _step(table: Mapping[str, Any], place: str) -> Step:
    check_keys(table, {"label", "why", *KINDS, *(key for keys in KINDS.values() for key in keys)}, place)
    kinds = [kind for kind in KINDS if kind in table]
    if len(kinds) > 1:
        raise InputError(f"{place}: {kinds[0]} and {kinds[1]} belong in steps of their own.")
    check_keys(table, ("label", "why", *kinds, *(KINDS[kinds[0]] if kinds else ())), place)
    if not isinstance(table.get("erratum", False), bool):
        raise InputError(f"{place}, erratum: expected true or false.")
    step = Step(kinds[0] if kinds else "remark", table, place)
    step.text("label", "")
    step.text("why", "" if kinds else None)
    return step
