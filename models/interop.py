"""Models from SymPy expressions, NumPy matrices and python-control systems, and linearised loops back."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from lyapkit.models.catalogue import ModelSource, load, read_model
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.exact import floats
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.model import Model, parameter_value
from lyapkit.symbolic.modelfile import model_from_data, names
from lyapkit.symbolic.syntax import checked_name, parse_equation
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.linear.linearisation import linearised

Names = str | Sequence[Any] | None

_BLOCKS = ("sat", "deadzone", "delay", "tf")


def from_equations(
    equations: Iterable[Any] | Mapping[Any, Any],
    inputs: Names = None,
    parameters: Mapping[Any, Any] | None = None,
    *,
    name: str = "",
    **tables: Mapping[str, Any],
) -> Model:
    """A model from equations, each a string, a SymPy `Eq`, or a python-control system with named signals.

    A dictionary maps left sides to right sides. In SymPy, write states as x(t), and `Function("sat")` for a
    saturation. Further keywords are the model file's tables, as in gain={"from": "d", "to": "y"}.
    """
    given = [equations] if isinstance(equations, str | sp.Basic) or _is_system(equations) else equations
    items: list[Any] = list(given.items() if isinstance(given, Mapping) else given)
    texts = [text for index, item in enumerate(items, 1) for text in _texts(item, f"equation {index}")]
    values = {_name(key): value for key, value in (parameters or {}).items()}
    if inputs is None:
        defined = {target.rstrip("'") for text in texts for target in parse_equation(text, "model").targets}
        wanted = [label for item in items if _is_system(item) for label in _labels(item.input_labels)]
        inputs = [label for label in dict.fromkeys(wanted) if label not in defined]
    data = {"name": name, "inputs": _names(inputs), "equations": texts, "parameters": values}
    return load(model_from_data(data | tables, "model"))


def from_control(system: Any, name: str = "") -> Model:
    """A model of one python-control transfer function or state-space system, with its signals' names."""
    if not _is_system(system):
        raise InputError(f"Expected a python-control system, not {quoted(type(system).__name__)}.")
    channel = {"from": _labels(system.input_labels), "to": _labels(system.output_labels)}
    return from_equations([system], name=name, gain=channel)


def from_matrices(A: Any, B: Any = None, C: Any = None, D: Any = None, name: str = "") -> Model:
    """x' = A x + B u and y = C x + D u. Several states, inputs or outputs are numbered: x1, x2 and so on."""
    A = _matrix(A, "A")
    n = A.rows
    B = sp.zeros(n, 0) if B is None else _matrix(B, "B")
    B = B.T if B.rows == 1 and n > 1 else B
    C = sp.eye(n) if C is None else _matrix(C, "C")
    D = sp.zeros(C.rows, B.cols) if D is None or not np.any(D) else _matrix(D, "D")
    if (A.cols, B.rows, C.cols, D.shape) != (n, n, n, (C.rows, B.cols)):
        shapes = ", ".join(
            f"{key} is {M.rows} by {M.cols}" for key, M in zip("ABCD", (A, B, C, D), strict=True)
        )
        raise InputError(f"The matrices do not fit together: {shapes}.")
    x, u, y = _numbered("x", n), _numbered("u", B.cols), _numbered("y", C.rows)
    variables = sp.Matrix([sp.Symbol(each) for each in x + u])
    rights = A.row_join(B).col_join(C.row_join(D)) * variables
    equations = dict(zip([*(f"{state}'" for state in x), *y], rights, strict=True))
    return from_equations(equations, u, name=name, **({"gain": {"from": u, "to": y}} if u else {}))


def to_control(model: ModelSource, inputs: Names = None, outputs: Names = None) -> Any:
    """The loop, linearised at its equilibrium, as a python-control `StateSpace` with named signals."""
    try:
        import control
    except ImportError:
        raise InputError(
            'This needs python-control. In lyapkit\'s folder, run: pip install ".[control]"'
        ) from None
    model = read_model(model)
    loop, table = closed_loop(model), model.tables.get("gain", {})
    if loop.delays:
        raise InputError(
            f"{model.source}: python-control has no exact delay. Set it to zero, or use margins."
        )
    states = [state.name for state in loop.states]
    sources = names(_names(inputs or table.get("from") or model.inputs), "inputs")
    targets = names(_names(outputs or table.get("to") or states), "outputs")
    rows = linearised(loop, list(map(loop.input, sources)), list(map(loop.signal, targets)), None).rows
    n = len(states)
    M = floats(np.array(rows, dtype=object)).reshape(n + len(targets), n + len(sources))
    labels = {"states": states, "inputs": list(sources), "outputs": list(targets)}
    return control.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], **labels)


def _is_system(item: Any) -> bool:
    return hasattr(item, "input_labels") and hasattr(item, "output_labels")


def _texts(item: Any, place: str) -> list[str]:
    if isinstance(item, str):
        return [item]
    if _is_system(item):
        return _system_texts(item, place)
    if isinstance(item, sp.Eq) or (isinstance(item, tuple) and len(item) == 2):
        sides = item.args if isinstance(item, sp.Eq) else item
        if all(getattr(side, "is_Matrix", False) for side in sides) and sides[0].shape == sides[1].shape:
            return [text for pair in zip(*sides, strict=True) for text in _texts(pair, place)]
        return [" = ".join(_side(side, place) for side in sides)]
    raise InputError(f"{place}: expected text, a SymPy Eq or a python-control system, not {quoted(item)}.")


def _side(side: Any, place: str) -> str:
    if not isinstance(side, sp.Basic):
        return as_text(side, place)
    # A symbol may be named "a + b"; printed, that would be another equation.
    for each in side.free_symbols:
        checked_name(each.name.removesuffix("'"), place)
    changes = {call: _signal(call, place) for call in side.atoms(AppliedUndef) if call.name not in _BLOCKS}
    for rate in side.atoms(sp.Derivative):
        if rate.derivative_count != 1 or not changes.get(rate.expr, rate).is_Symbol:
            raise InputError(f"{place}: only first derivatives of states such as x(t) are read, not {rate}.")
        changes[rate] = sp.Symbol(f"{changes[rate.expr]}'")
    return as_text(side.xreplace(changes), place)


def _signal(call: AppliedUndef, place: str) -> sp.Expr:
    """x(t) as x, and x(t - h) as delay(x, h)."""
    signal = sp.Symbol(checked_name(call.name, place))
    times = [each for each in call.free_symbols if each.name == "t"]
    if len(call.args) != 1 or len(times) != 1 or (lag := times[0] - call.args[0]).has(times[0]):
        raise InputError(f"{place}: {quoted(call)} is neither a known function nor a signal such as x(t).")
    return sp.Function("delay")(signal, lag) if lag else signal


def _system_texts(system: Any, place: str) -> list[str]:
    if not system.isctime():
        raise InputError(f"{place}: the system is in discrete time; lyapkit analyses continuous time.")
    inputs, outputs = _labels(system.input_labels), _labels(system.output_labels)
    if hasattr(system, "num"):
        return [
            f"{output} = "
            + " + ".join(_transfer(*each, place) for each in zip(num, den, inputs, strict=True))
            for output, num, den in zip(outputs, system.num, system.den, strict=True)
        ]
    if not hasattr(system, "A"):
        raise InputError(f"{place}: only transfer functions and state-space systems can be read.")
    if not system.nstates:
        rights = _matrix(system.D, place) * sp.Matrix([sp.Symbol(each) for each in inputs])
        return [f"{output} = {as_text(right)}" for output, right in zip(outputs, rights, strict=True)]
    matrices = (parameter_value(np.asarray(M), place) for M in (system.A, system.B, system.C, system.D))
    listed = ", ".join(_bracketed(map(_bracketed, rows)) for rows in matrices)
    return [f"{_bracketed(outputs)} = ss({listed}, {_bracketed(inputs)})"]


def _transfer(numerator: Any, denominator: Any, source: str, place: str) -> str:
    def polynomial(values: Any) -> str:
        terms = reversed(list(enumerate(values.tolist()[::-1])))
        return " + ".join(as_text(c, place) + f"*s^{power}" * bool(power) for power, c in terms if c) or "0"

    return f"tf(({polynomial(numerator)})/({polynomial(denominator)}), {source})"


def _labels(labels: Sequence[str]) -> list[str]:
    """u[0] as u if it stands alone, and otherwise as u0."""
    index = "" if len(labels) == 1 else r"\1"
    return [checked_name(re.sub(r"\[(\d+)\]$", index, label), "signal") for label in labels]


def _matrix(values: Any, place: str) -> sp.Matrix:
    rows = parameter_value(values, place)
    try:
        return sp.Matrix(
            [list(map(sp.Rational, row)) for row in ([[rows]] if isinstance(rows, str) else rows)]
        )
    except (TypeError, ValueError):
        raise InputError(f"{place}: expected a matrix of numbers.") from None


def _bracketed(entries: Iterable[str]) -> str:
    return f"[{', '.join(entries)}]"


def _numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}{index}" for index in range(1, count + 1)]


def _name(given: Any) -> str:
    return str(given.name if isinstance(given, sp.Symbol | AppliedUndef) else given)


def _names(given: Any) -> list[str]:
    return [_name(each) for each in ([given] if isinstance(given, str | sp.Basic) else given)]
