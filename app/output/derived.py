"""The result of `derive`: a closed loop with its equilibria, its cells and dV/dt."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from lyapkit.output.arguments import decimal, rate_blocks, readable
from lyapkit.output.document import Block, Equations, Heading, Line, Paragraph, Table, Tex, say
from lyapkit.output.result import Result, Verdict
from lyapkit.output.tex.textree import equation_line, line, listed, math, prose
from lyapkit.output.wording import decimal_text, estimate, formula_text, is_printable, point_text
from lyapkit.symbolic.elements import DeadZone, Delay, Element
from lyapkit.symbolic.equilibria import membership
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.network import rate_of
from lyapkit.symbolic.signs import Point
from lyapkit.symbolic.theorems.hurwitz import reduced
from lyapkit.symbolic.theorems.naming import in_signals, relation
from lyapkit.symbolic.theorems.regions import Region, simplest
from lyapkit.symbolic.writing import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_CELLS = 9
FINISHED = {"verdict": None, "reason": None, "timed_out": False}
"""The keys that say how a derivation ended, as they are when nothing stopped it."""


@dataclass(frozen=True, repr=False)
class Unfinished(Result):
    reason: str
    keys: tuple[str, ...]
    """Those of the result that was asked for, so that the JSON has one shape."""
    timed_out: bool = False
    verdict: Verdict = Verdict.UNKNOWN

    def headline(self) -> str:
        return self.reason

    def to_dict(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "reason": self.reason, "timed_out": self.timed_out} | dict.fromkeys(
            self.keys
        )

    def blocks(self) -> list[Block]:
        return [say(f"Nothing is derived here: {self.reason}.")]


@dataclass(frozen=True, repr=False)
class Combined(Result):
    """The Routh-Hurwitz conditions, and then the frequency criteria."""

    parts: tuple[Result, Result]

    @property
    def unfinished(self) -> list[Unfinished]:
        return [part for part in self.parts if isinstance(part, Unfinished)]

    @property
    def verdict(self) -> Verdict | None:
        return Verdict.UNKNOWN if self.unfinished else None

    def headline(self) -> str:
        if reasons := dict.fromkeys(part.reason for part in self.unfinished):
            return "; ".join(reasons)
        return self.parts[0].headline()

    def details(self) -> list[Sequence[str]]:
        linear, frequency = self.parts
        rows: list[Sequence[str]] = [("linearised", linear.headline())] * bool(self.unfinished)
        return [*rows, *linear.details(), ("frequency", frequency.headline()), *frequency.details()]

    def to_dict(self) -> dict[str, Any]:
        return (
            self.parts[0].to_dict()
            | self.parts[1].to_dict()
            | {
                "verdict": self.verdict,
                "reason": self.headline() if self.unfinished else None,
                "timed_out": any(part.timed_out for part in self.unfinished),
            }
        )

    def blocks(self) -> list[Block]:
        return [block for part in self.parts for block in part.blocks()]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The frequency criteria's margins. Each of `parts` has a plot of its own."""
        return self.parts[1].plot(ax)


@dataclass(frozen=True)
class Rest:
    point: Point
    poles: tuple[complex, ...]
    """In floating point. There are none with a delay, or on a limit."""

    @property
    def poles_text(self) -> str:
        return ", ".join(
            f"{p.real:.6g}" + f" ± {p.imag:.6g}j" * bool(p.imag) for p in self.poles if p.imag >= 0
        )

    @property
    def kind(self) -> str:
        if not self.poles or self.poles[0].real == 0:
            return "not settled by its poles" if self.poles else ""
        return "stable" if self.poles[0].real < 0 else "saddle" if self.poles[-1].real < 0 else "unstable"


@dataclass(frozen=True)
class Rests:
    points: tuple[Rest, ...]
    complete: bool
    continuum: bool
    in_domain: bool
    may_stick: bool
    """The rates jump, so a state may also rest on a switching surface. Those are not searched for."""
    domain: tuple[str, ...] = ()
    """As the model states it."""

    @property
    def summary(self) -> str:
        where = " in the domain" * self.in_domain
        count = f"{len(self.points) or 'no'} equilibri{'um' if len(self.points) < 2 else 'a'}{where}"
        if self.continuum:
            return f"equilibria{where} that are not isolated"
        if not self.complete:
            return f"{count}, and perhaps others" if self.points else f"no known equilibrium{where}"
        if self.may_stick:
            return f"{count}, apart from any state that sticks on a switching surface"
        return "exactly " * bool(self.points) + count

    def blocks(self) -> list[Block]:
        rows = [
            [_place(each.point), each.poles_text.replace("-", "−").replace("e−", "e-"), each.kind]
            for each in self.points
        ]
        columns = 3 if any(each.poles for each in self.points) else 1
        table = Table(("Equilibrium", "Poles", "Kind")[:columns], [row[:columns] for row in rows])
        lead = say(f"At the given values and for zero inputs the loop has {self.summary}.")
        domain = [say("The domain is ", *listed(list(map(math, self.domain))), ".")] if self.domain else []
        return [lead, *domain, *[table] * bool(rows)]


def _place(point: Point) -> Paragraph:
    if len(point) > 2 and all(value == 0 for value in point.values()):
        return say("the origin")
    return Paragraph(listed([sp.Eq(x, decimal(value), evaluate=False) for x, value in point.items()]))


@dataclass(frozen=True, repr=False)
class Derived(Result):
    loop: Loop
    rests: Rests | None = None
    V: str | None = None
    function: sp.Expr | None = None
    regions: tuple[Region, ...] = ()
    notes: tuple[str, ...] = ()
    timed_out: bool = False

    KEYS = (
        "states",
        "equations",
        "provided",
        "equilibria",
        "equilibria_complete",
        "cell_count",
        "cells",
        "V",
        "dV/dt",
        "notes",
    )

    @cached_property
    def equations(self) -> list[tuple[sp.Symbol, sp.Expr]]:
        loop = self.loop
        rates = [(rate_of(x), simplest(rate)) for x, rate in zip(loop.states, loop.rates, strict=True)]
        return [*rates, *((element.output, written(element)) for element in loop.elements)]

    @cached_property
    def cells(self) -> list[tuple[list[sp.Basic], dict[sp.Symbol, sp.Expr]]]:
        """The conditions of each, and the values that the saturations and switches take there."""
        loop = self.loop
        return [
            (
                [relation(each, loop, True) for each in membership(loop, cell)],
                {q: in_signals(v, loop, True) for q, v in cell.outputs.items()},
            )
            for cell in (loop.cells() if 1 < loop.cell_count <= _SHOWN_CELLS else ())
        ]

    @cached_property
    def provided(self) -> list[sp.Basic]:
        return reduced(self.loop.conditions)

    @cached_property
    def slopes(self) -> sp.Expr | None:
        """dV/dt in terms of the rates, for when it is too long with them written out."""
        if self.function is None or all(is_printable(region.rate) for region in self.regions):
            return None
        return sp.Add(*(self.function.diff(x) * rate_of(x) for x in self.loop.states))

    def headline(self) -> str:
        n, cells = len(self.loop.states), self.loop.cell_count
        return f"{self.loop.model.title}: {n} state{'s' * (n != 1)}, {cells:,} cell{'s' * (cells != 1)}"

    def details(self) -> Sequence[Sequence[str]]:
        groups = {
            "closed loop": [f"{left} = {formula_text(right)}" for left, right in self.equations],
            "provided": [formula_text(each) for each in self.provided],
            "equilibria": self._rest_rows(),
            "cells": [
                ", ".join(f"{q} = {decimal_text(value)}" for q, value in outputs.items())
                + self._where(conditions)
                for conditions, outputs in self.cells
            ],
            "V": [" ".join(self.V.split())] if self.V else [],
            "dV/dt": [formula_text(self.slopes)]
            if self.slopes is not None
            else [
                decimal_text(rate) + self._where(tests) for tests, rate in readable(self.regions, self.loop)
            ],
            "note": list(self.notes),
        }
        return [(name * (k == 0), text) for name, texts in groups.items() for k, text in enumerate(texts)]

    def _where(self, conditions: Sequence[sp.Basic]) -> str:
        texts = [decimal_text(each) for each in conditions]
        return "  where " * bool(texts) + " and ".join(texts)

    def _rest_rows(self) -> list[str]:
        if not self.rests:
            return []
        rows = [
            point_text(r.point) + f": {r.kind}, poles {r.poles_text}" * bool(r.poles)
            for r in self.rests.points
        ]
        domain = " and ".join(" ".join(text.split()) for text in self.rests.domain)
        return [f"at the given values, {self.rests.summary}" + f" ({domain})" * bool(domain), *rows]

    def to_dict(self) -> dict[str, Any]:
        rests = [
            {
                "state": {x.name: estimate(value) for x, value in each.point.items()},
                "poles": [[pole.real, pole.imag] for pole in each.poles],
                "kind": each.kind or None,
            }
            for each in (self.rests.points if self.rests else ())
        ]
        return {
            **FINISHED,
            "timed_out": self.timed_out,
            "states": [x.name for x in self.loop.states],
            "equations": [f"{left} = {as_text(right)}" for left, right in self.equations],
            "provided": list(map(as_text, self.provided)),
            "equilibria": rests,
            "equilibria_complete": bool(self.rests and self.rests.complete and not self.rests.may_stick),
            "cell_count": self.loop.cell_count,
            "cells": [
                {
                    "where": list(map(as_text, tests)),
                    "values": {q.name: as_text(v) for q, v in outputs.items()},
                }
                for tests, outputs in self.cells
            ],
            "V": self.V,
            "dV/dt": [
                {"where": list(map(as_text, r.conditions)), "rate": as_text(r.rate)} for r in self.regions
            ],
            "notes": self.notes,
        }

    def blocks(self) -> list[Block]:
        if not self.V:
            return self.loop_blocks()
        rate: list[Block] = (
            [Equations([Line(Tex(r"\dot V"), self.slopes)])] if self.slopes is not None else []
        )
        candidate: list[Block] = [
            Heading("The derivative of V"),
            say("Let"),
            Equations([line(f"V = {self.V}")]),
        ]
        return [*self.loop_blocks(), *candidate, *(rate or rate_blocks(self.regions, self.loop))]

    def loop_blocks(self) -> list[Block]:
        blocks = [*_model_blocks(self.loop.model), Heading("The closed loop")]
        if lines := [Line(left, right) for left, right in self.equations if is_printable(right)]:
            solved = "With the blocks realised and the signals eliminated, the loop is"
            blocks += [say(solved), Equations(lines)]
        if len(lines) < len(self.equations):
            blocks.append(
                say("Equations that are too long to print are left out; lyapkit derive --json has all.")
            )
        if self.loop.dead_zones:
            zone = math("deadzone(v, a, b) = v - sat(v, a, b)")
            blocks.append(say("Here ", zone, " is what a saturation cuts off."))
        if self.provided:
            blocks.append(say("This needs ", *listed(list(self.provided)), "."))
        if rows := [[say(*listed(list(tests))), *outputs.values()] for tests, outputs in self.cells]:
            blocks.append(say(f"The loop is smooth within each of {len(rows)} cells."))
            blocks.append(Table(("Cell", *self.cells[0][1]), rows))
        return [*blocks, *(self.rests.blocks() if self.rests else ())]


def written(element: Element) -> sp.Expr:
    """An element's output as a function of its argument."""
    v = simplest(element.argument)
    if isinstance(element, Delay):
        return sp.Function("delay")(v, element.time)
    if not isinstance(element, DeadZone):
        return sp.Piecewise((1, v > 0 if element.strict else v >= 0), (0, True))
    if element.low == -sp.oo:
        return sp.Max(v - element.high, 0, evaluate=False)
    return sp.Function("deadzone")(v, element.low, element.high)


def _model_blocks(model: Model) -> list[Block]:
    blocks: list[Block] = [Heading("The model"), *([prose(model.description)] if model.description else [])]
    inputs = [
        ", with the input",
        "s " if len(model.inputs) > 1 else " ",
        *listed(list(map(symbol, model.inputs))),
    ]
    blocks += [
        say("The equations", *(inputs + [","] if model.inputs else []), " are"),
        Equations([equation_line(text) for text in model.equations]),
    ]
    values, plain, defined = model.values(), [], []
    for name, parameter in model.parameters.items():
        if not isinstance(parameter.value, str):
            defined.append(Line(symbol(name), values[name]))
        elif decimal(values[name]) == values[name]:
            plain.append(sp.Eq(symbol(name), values[name], evaluate=False))
        else:
            defined.append(Line(symbol(name), math(parameter.value)))
    if plain or defined:
        blocks.append(
            say("The parameters are ", *listed(plain), (", with" if plain else "") if defined else ".")
        )
    return blocks + [Equations(defined)] * bool(defined)
