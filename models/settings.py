"""Reading numbers and names from a table of a model file. Numbers may be expressions in the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import sympy as sp

from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import check_table, names
from lyapkit.symbolic.writing import as_text


@dataclass(frozen=True)
class Settings:
    place: str
    entries: Mapping[str, Any]
    values: Mapping[str, sp.Basic]

    @staticmethod
    def read(model: Model, table: str, example: str, changes: Mapping[str, Any]) -> "Settings":
        """The table with `changes` laid over it, where they are not None. `example` is a bundled model."""
        place = f"{model.source}, [{table}]"
        if table not in model.tables:
            raise InputError(
                f"{model.source}: there is no [{table}] table. For an example see: lyapkit models {example}"
            )
        check_table(table, model.tables[table], model.source)
        given = {key: as_text(value, key) for key, value in changes.items() if value is not None}
        return Settings(place, {**model.tables[table], **given}, model.values())

    def fail(self, key: str, cause: str) -> NoReturn:
        raise InputError(f"{self.place}, {key}: {cause}")

    def required(self, key: str) -> Any:
        if key not in self.entries:
            self.fail(key, "this key is missing.")
        return self.entries[key]

    def names(self, key: str) -> tuple[str, ...]:
        return names(self.required(key), f"{self.place}, {key}")

    def name(self, key: str) -> str:
        if len(found := self.names(key)) != 1:
            self.fail(key, "expected one name.")
        return found[0]

    def formula(self, key: str, text: Any, **further: sp.Basic) -> sp.Expr:
        if not isinstance(text, str):
            self.fail(key, "expected a number, or an expression in quotes.")
        return Scope(f"{self.place}, {key}", {**self.values, **further}).read(text)

    def positive(self, key: str) -> sp.Expr:
        value = self.formula(key, self.required(key))
        if not 1e-100 < value < 1e100:
            self.fail(key, f"expected a positive number, not {float(value):g}.")
        return value

    def matrix(self, key: str, **further: sp.Basic) -> sp.Matrix:
        """A list of rows, or a matrix parameter. One number or a flat list gives one row."""
        given = self.required(key)
        if isinstance(given, str) and given in self.values and self.values[given].is_Matrix:
            return sp.Matrix(self.values[given])
        listed = given if isinstance(given, list) else [given]
        rows = listed if listed and all(isinstance(row, list) for row in listed) else [listed]
        if not rows[0] or len(set(map(len, rows))) > 1:
            self.fail(key, "expected a list, or rows of equal length as in [[1, 0], [0, 1]].")
        return sp.Matrix([[self.formula(key, text, **further) for text in row] for row in rows])
