"""Opening a loop at a signal, to find its loop transfer function there."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import count

from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.syntax import bracket_depths, tidy
from lyapkit.verify.linear.linearisation import transfer_function
from lyapkit.verify.linear.operating import Point
from lyapkit.verify.linear.quasipolynomials import Transfer


@dataclass(frozen=True)
class Opening:
    """The model with a test signal added to one signal, wherever other equations use it.

    The loop stays closed, so it keeps its equilibrium. The sum responds to the test signal by the
    sensitivity S = 1 / (1 + L), which gives L.
    """

    loop: Loop
    test: str
    total: str
    users: tuple[str, ...]
    """What the equations that use the signal define."""

    def transfer(self, point: Point | None = None) -> Transfer:
        """L, signed for negative feedback. Numerator plus denominator is the characteristic function."""
        S = transfer_function(self.loop, self.test, self.total, point)
        return Transfer(S.denominator.plus(-1, S.numerator), S.numerator)


def opened(model: Model, signal: str, into: Collection[str] = ()) -> Opening:
    """Open the signal's uses in the equations of `into`, by default all but a state's own equation."""
    closed = closed_loop(model)
    closed.signal(signal)
    if symbol(signal) in closed.inputs:
        raise InputError(f'{model.source}: "{signal}" is an input. Open the loop at a signal inside it.')
    taken = {*closed.signals, *model.parameters}
    test, total = (next(n for k in count() if (n := stem + "_" * k) not in taken) for stem in ("test", "cut"))
    equations: list[str] = []
    users: list[str] = []
    possible: list[str] = []
    for text, equation in zip(model.equations, model.parsed(), strict=True):
        left, _, right = tidy(text).partition("=")
        if any(node.text == f"{signal}'" for node in equation.right.walk()):
            raise InputError(
                f"{equation.place}: {signal}' is fed back too, so the loop cannot be opened at {signal}. "
                "Open it at the controller's output."
            )
        defined = [target.rstrip("'") for target in equation.targets]
        if (renamed := _renamed(right, signal, total)) != right:
            possible += defined
            if set(into) & set(defined) if into else equation.targets != (f"{signal}'",):
                users += defined
                right = renamed
        equations.append(f"{left}={right}")
    for name in sorted(set(into) - set(possible)):
        advice = suggestion(name, possible)
        raise InputError(f"{model.source}: no equation of {quoted(name)} uses {signal}. {advice}")
    changed = replace(
        model, equations=(*equations, f"{total} = {signal} + {test}"), inputs=(*model.inputs, test)
    )
    return Opening(closed_loop(changed), test, total, tuple(users))


def _renamed(text: str, signal: str, new: str) -> str:
    """With each use of the signal replaced. In the G of tf(G, u), an s is the Laplace variable."""
    formulas = [_first_argument(text, call.end()) for call in re.finditer(r"\btf\s*\(", text)]
    use = rf"(?<![\w.]){re.escape(signal)}(?!\w|\s*['(])"
    return re.sub(use, lambda found: signal if any(found.start() in G for G in formulas) else new, text)


def _first_argument(text: str, start: int) -> range:
    """The positions from `start` up to the first comma outside brackets."""
    depths = bracket_depths(text[start:])
    commas = (k for k, depth in enumerate(depths, start) if text[k] == "," and not depth)
    return range(start, next(commas, start))
