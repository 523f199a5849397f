"""Stability conditions on chosen parameters: Routh-Hurwitz, and the circle and Popov criteria."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from lyapkit.output.arguments import assignments, decimal
from lyapkit.output.derived import FINISHED, written
from lyapkit.output.document import Block, Equations, Figure, Heading, Line, Tex, say
from lyapkit.output.result import Result
from lyapkit.output.tex.textree import listed, math
from lyapkit.output.wording import (
    OUTCOMES,
    approximate,
    estimate,
    formula_text,
    is_printable,
    point_text,
    polynomial_text,
    span_data,
    span_text,
)
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.signs import Point, definedness, holds_at
from lyapkit.symbolic.theorems.hurwitz import (
    Solved,
    characteristic,
    hurwitz,
    linearised,
    reduced,
    solved,
    survives_rounding,
)
from lyapkit.symbolic.theorems.hypotheses import Span, admissible
from lyapkit.symbolic.theorems.sectors import Criterion, Sector, unused
from lyapkit.symbolic.theorems.setpoint import set_point
from lyapkit.symbolic.theorems.theorem import read_domain
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.descent import numeric

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Drawing

_HEADLINE = 120


@dataclass(frozen=True, repr=False)
class Conditions(Result):
    """Necessary and sufficient for all poles of the linearised loop to lie in the open left half-plane."""

    loop: Loop
    polynomial: sp.Expr
    conditions: tuple[sp.Basic, ...]
    solved: tuple[sp.Symbol, sp.Symbol, Solved] | None
    admissible: dict[str, list[Span]]
    """Where each parameter meets them while the others keep their values."""
    rest: Point
    """The equilibrium at the given values."""
    is_confined: bool = False
    """The conditions include that the equilibrium stays in its cell."""

    KEYS = ("parameters", "equilibrium", "polynomial", "conditions", "solved", "holds", "admissible")

    @property
    def holds(self) -> bool | None:
        """At the model's own values."""
        return holds_at(sp.And(*self.conditions), self.loop.values)

    @property
    def texts(self) -> list[str]:
        if len(self.loop.values) == len(self.admissible) == 1 and any(self.admissible.values()):
            return [span_text(*each) for each in self.admissible.items()]
        if not self.solved:
            return [formula_text(_bound(each)) for each in self.conditions if each is not sp.false]
        x, y, form = self.solved
        lower, upper = ([formula_text(approximate(e)) for e in side] for side in (form.lower, form.upper))
        bounds = [f"{y} > {each}" for each in lower] + [f"{y} < {each}" for each in upper]
        return [span_text(x.name, form.x)] * _is_partial(form.x) + (
            [f"{lower[0]} < {y} < {upper[0]}"] if len(lower) == len(upper) == 1 else bounds
        )

    def headline(self) -> str:
        names, texts = ", ".join(x.name for x in self.loop.values), self.texts
        if not self.conditions or sp.false in self.conditions:
            return f"the linearised loop is stable for {'no' if self.conditions else 'all'} values of {names}"
        joined = " and ".join(f"({text})" if " or " in text and len(texts) > 1 else text for text in texts)
        joined = joined if len(joined) <= _HEADLINE else "the Routh-Hurwitz conditions below hold"
        subject = "the equilibrium keeps its cell and is" if self.is_confined else "the linearised loop is"
        return f"{subject} {'linearly ' * self.is_confined}stable exactly when {joined}"

    def details(self) -> list[tuple[str, str]]:
        rows = [("equilibrium", point_text(self.rest))] * any(value != 0 for value in self.rest.values())
        rows += [("polynomial", polynomial_text(self.polynomial, unused("s", self.loop)))]
        rows += [("Routh-Hurwitz", formula_text(approximate(each))) for each in self.conditions]
        rows.append(("given values", f"{point_text(self.loop.values)}: {OUTCOMES[self.holds].lower()}"))
        if any(approximate(each) != each for each in self.conditions):
            rows.append(("note", "irrational constants are rounded here; --json has them exactly"))
        alone = self.admissible.items() if len(self.loop.values) > 1 else ()
        return rows + [("moved alone", span_text(*each)) for each in alone]

    def to_dict(self) -> dict[str, Any]:
        return {
            **FINISHED,
            "parameters": [x.name for x in self.loop.values],
            "equilibrium": {x.name: estimate(value) for x, value in self.rest.items()},
            "polynomial": as_text(self.polynomial),
            "conditions": [as_text(each) for each in self.conditions],
            "solved": self.texts,
            "holds": self.holds,
            "admissible": {name: span_data(spans) for name, spans in self.admissible.items()},
        }

    def blocks(self) -> list[Block]:
        is_origin = all(value == 0 for value in self.rest.values())
        where = [] if is_origin else [", which for the given values is ", *assignments(self.rest)]
        blocks: list[Block] = [
            Heading("Conditions on the parameters"),
            say("Linearised at its equilibrium", *where, ", the loop has the characteristic equation"),
            Equations([Line(math(polynomial_text(self.polynomial, unused("s", self.loop))), Tex("0"))]),
        ]
        if self.conditions and sp.false not in self.conditions:
            stays = ", and the equilibrium keeps its cell," * self.is_confined
            blocks.append(
                say(f"By the Routh-Hurwitz criterion, all its roots are stable{stays} exactly when")
            )
            blocks.append(Equations([Line(Tex(""), approximate(each), "") for each in self.conditions]))
            if self.solved or len(self.loop.values) == 1:
                texts = [math(text) for text in self.texts if not text.startswith("any ")]
                blocks += [say("That is, ", *listed(list(texts)), ".")] * bool(texts)
        else:
            blocks.append(say(f"By the Routh-Hurwitz criterion, {self.headline()}."))
        return [*blocks, Figure("conditions", self.plot, "Where the linearised loop is stable.")]

    def plot(self, ax: "Axes | None" = None) -> "Drawing":
        """The stable region in the first two parameters, with any others at their values."""
        from lyapkit.output.figures import panels, plain
        from lyapkit.output.phases import excess, frame, mesh, shade

        figure, (axes,) = panels(ax)
        names, values = list(self.loop.values)[:2], self.loop.values
        whole = sp.And(*self.conditions).xreplace({x: v for x, v in values.items() if x not in names})
        window = [self._window(x, self._ends(x, whole, names)) for x in names] + [(0.0, 1.0)] * (
            2 - len(names)
        )
        grid = mesh(window, 301)
        region = shade(axes, grid, excess(whole, names)(grid[: len(names)]), "stable")
        given = axes.plot(*[*(estimate(values[x]) for x in names), 0.5][:2], "k*", label="given values")
        frame(axes, [*names, sp.Symbol("")], window, [region, *given])
        axes.set_title(plain(self.loop.model.title[:70]))
        axes.yaxis.set_visible(len(names) > 1)
        return figure

    def _ends(self, name: sp.Symbol, whole: sp.Basic, names: Sequence[sp.Symbol]) -> list[float]:
        """Values of one parameter on the region's edge."""
        spans = list(self.admissible.get(name.name, ()))
        if self.solved and name == self.solved[0]:
            spans += self.solved[2].x
        elif self.solved:
            x = self.solved[0]
            for value in np.linspace(*self._window(x, self._ends(x, whole, names)), 15):
                spans += admissible(whole, name, {x: sp.Rational(f"{value:.3g}")}) or []
        return [estimate(end) for span in spans for end in (span.low, span.high) if end.is_finite]

    def _window(self, name: sp.Symbol, ends: Sequence[float]) -> tuple[float, float]:
        given = estimate(self.loop.values[name])
        low, high = min([given, *ends]), max([given, *ends])
        size = high - low or abs(given) or 1
        return low - size * (1 if low == given else 0.15), high + size * (1 if high == given else 0.15)


def _bound(condition: sp.Basic) -> sp.Basic:
    """A condition that is linear in its one parameter, as a bound on it."""
    if isinstance(condition, sp.Gt) and len(condition.free_symbols) == 1:
        (x,), gap = condition.free_symbols, condition.lhs - condition.rhs
        if (slope := gap.diff(x)).is_Rational and slope != 0:
            return (sp.Gt if slope > 0 else sp.Lt)(x, sp.expand(x - gap / slope))
    return approximate(condition)


def _is_partial(spans: Sequence[Span]) -> bool:
    return any(span.low.is_finite or span.high.is_finite for span in spans)


def routh_hurwitz(loop: Loop) -> Conditions:
    """For the parameters that the loop keeps symbolic."""
    rest, s = set_point(loop, read_domain(loop)), unused("s", loop)
    point = {x: value.xreplace(rest.estimates or {}) for x, value in rest.point.items()}
    A, inside = linearised(loop, point)
    if rest.estimates and not survives_rounding(loop, rest, s):
        raise NotApplicable("the equilibrium has no closed form, and a condition is too close to call there")
    polynomial = characteristic(A, s)
    exists = sp.And.make_args(definedness(sp.Tuple(*rest.point.values(), *A)))
    conditions = reduced(
        [*loop.conditions, *inside, *exists, *(value > 0 for value in hurwitz(polynomial, s))]
    )
    orders = [(x, y) for x in loop.values for y in loop.values if x != y and len(loop.values) == 2]
    form = next(((x, y, found) for x, y in orders if (found := solved(conditions, x, y))), None)
    alone = {x.name: admissible(sp.And(*conditions), x, loop.values) for x in loop.values}
    spans = {name: found for name, found in alone.items() if found is not None}
    given = {x: value.xreplace(loop.values) for x, value in point.items()}
    return Conditions(
        loop, polynomial, tuple(conditions), form, spans, given, len(reduced(inside, loop.conditions)) > 0
    )


@dataclass(frozen=True, repr=False)
class FrequencyConditions(Result):
    """Each criterion is sufficient for global stability. One that fails says nothing."""

    sector: Sector

    KEYS = ("H", "states", "circle", "popov")

    def headline(self) -> str:
        outcomes = (f"the {c.name} criterion {OUTCOMES[c.holds].lower()}" for c in self.sector.criteria)
        return " and ".join(outcomes).replace("undecided", "is undecided") + " at the given values"

    def details(self) -> list[tuple[str, str]]:
        sector = self.sector
        rows = [("nonlinearity", f"q = {formula_text(self._nonlinearity())}, in the sector from 0 to 1")]
        rows.append(("from q", f"H = {formula_text(sector.H)}"))
        for each in sector.criteria:
            rows.append((each.name, f"H is stable, and for all {sector.w}: {formula_text(each.margin)} > 0"))
            if each.conditions and sp.false not in each.conditions:
                rows.append(("  that is", " and ".join(map(formula_text, each.conditions))))
            rows += [("  holds for", span_text(*spans)) for spans in each.admissible.items()]
            if each.P is not None:
                P = [[f"{float(entry):.4g}" for entry in row] for row in each.P.tolist()]
                at = f" for {point_text({sector.eta: each.eta})}" * (each.name != "circle")
                rows.append(("  checked", f"P = {P}{at}".replace("'", "")))
        return rows

    def to_dict(self) -> dict[str, Any]:
        criteria = {
            each.name.lower(): {
                "holds": each.holds,
                "margin": as_text(each.margin),
                "conditions": None if each.conditions is None else list(map(as_text, each.conditions)),
                "admissible": {name: span_data(spans) for name, spans in each.admissible.items()},
                "eta": float(each.eta),
                "P": None if each.P is None else [list(map(str, row)) for row in each.P.tolist()],
            }
            for each in self.sector.criteria
        }
        states = [x.name for x in self.sector.loop.states]
        return (
            FINISHED | dict.fromkeys(self.KEYS) | {"H": as_text(self.sector.H), "states": states, **criteria}
        )

    def blocks(self) -> list[Block]:
        sector = self.sector
        blocks: list[Block] = [
            Heading("Frequency conditions"),
            say(
                *("In deviations from the equilibrium the nonlinearity ", Tex(r"q = \varphi(v)"), " has "),
                *(
                    Tex(r"q\,(v - q) \ge 0"),
                    ", and the transfer function from ",
                    Tex("q"),
                    " to ",
                    Tex("v"),
                    " is",
                ),
            ),
            Equations([Line(Tex("H"), sector.H)]),
        ]
        for each in sector.criteria:
            blocks += [Heading(f"The {each.name} criterion", 2), *self._criterion(each)]
        return [*blocks, Figure("frequency", self.plot, "Each criterion needs its margin to stay positive.")]

    def _nonlinearity(self) -> sp.Expr:
        return self.sector.q.xreplace(
            {element.output: written(element) for element in self.sector.loop.elements}
        )

    def _criterion(self, each: Criterion) -> list[Block]:
        lure = r" + \eta \int_0^v \varphi" * (each.name != "circle")
        blocks: list[Block] = [
            say(
                *(
                    "By the KYP lemma, some ",
                    Tex(r"V = x^\top P x" + lure),
                    " has ",
                    Tex(r"\dot V + q\,(v - q) < 0"),
                ),
                " if the linear part is stable and at every frequency, infinity included,",
            ),
            Equations([Line(Tex("0"), each.margin, "<")]),
        ]
        if each.conditions and sp.false not in each.conditions and is_printable(sp.Tuple(*each.conditions)):
            blocks += [say("That is,"), Equations([Line(Tex(""), c, "") for c in each.conditions])]
        texts = [
            math(span_text(name, spans)) for name, spans in each.admissible.items() if _is_partial(spans)
        ]
        outcome = {True: "holds", False: "fails", None: "is undecided"}[each.holds]
        within = [" It holds for ", *listed(list(texts)), ", with all else as given."] if texts else []
        blocks.append(say(f"At the given values it {outcome}.", *within))
        if each.P is not None:
            at = ["For ", *assignments({self.sector.eta: each.eta}), " the"] if lure else ["The"]
            blocks += [
                say(*at, " inequality is checked exactly with"),
                Equations([Line(Tex("P"), decimal(each.P))]),
            ]
        return blocks

    def plot(self, ax: "Axes | None" = None) -> "Drawing":
        """Each criterion's margin against frequency."""
        from lyapkit.output.figures import panels

        figure, (axes,) = panels(ax)
        sector, values = self.sector, self.sector.loop.values
        below = sp.Poly(sp.denom(sp.together(sector.H.xreplace(values))), sector.s).all_coeffs()
        sizes = [abs(root) for root in np.roots(np.array(below, dtype=float)) if root] or [1.0]
        w = np.geomspace(min(sizes) / 30, max(sizes) * 30, 800)
        for each in sector.criteria:
            margin = numeric(each.margin.xreplace({**values, sector.eta: each.eta}), [sector.w])
            axes.semilogx(
                w, margin(w[None]), label=each.name + f", eta = {float(each.eta):g}" * bool(each.eta)
            )
        axes.axhline(0, color="k", linewidth=0.8)
        axes.set(xlabel="frequency", ylabel="margin")
        axes.legend()
        return figure
