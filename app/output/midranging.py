"""The designs for a mid-ranging loop, side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from lyapkit.models.midranging import Midranging, Setting, block_formulas, read_midranging
from lyapkit.models.transfer import formula_text
from lyapkit.output.document import Block, Equations, Figure, Heading, Line, Table, Tex, say
from lyapkit.output.result import Result, Verdict, rounded
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Drawing

CHOICES = ("matched", "gain", "cost")
TITLES = {
    "given": "as given",
    "matched": "matched response",
    "gain": "least gain over Tt",
    "cost": "least cost",
}
_SYMBOLS = {"nominal": r"G_{\mathrm{nom}}", "saturated": r"G_{\mathrm{sat}}", "modified": r"G_{K_s}"}

Curve = dict[float, float]


@dataclass(frozen=True)
class Choice:
    setting: Setting
    parameters: Mapping[str, float]
    """The setting, under the model's names."""
    saturated_stable: bool
    """Whether the linearised loop is stable while the fast input stays at its limit."""
    cost: float | None
    gain: Any = None
    """The result of `l2_gain`, which is false unless proved; None if that was not run."""

    def cells(self, channel: str) -> dict[str, str]:
        """A row of the table, by the columns' titles."""
        found = {f"{name} ": f"{value:.4g}" for name, value in self.parameters.items()}
        if self.cost is not None:
            found["cost J"] = f"{self.cost:.5g}" if math.isfinite(self.cost) else "no end"
        if self.gain is not None:
            found[channel] = str(self.gain.verdict)
        if self.gain is not None and self.gain.verdict == Verdict.PROVED:
            ends = rounded(self.gain.lower, 4, up=False), rounded(self.gain.upper, 4, up=True)
            found[channel] += ": " + " to ".join(ends)
        return found | ({} if self.saturated_stable else {"while saturated": "UNSTABLE"})

    def figures(self) -> dict[str, Any]:
        return {
            "parameters": self.parameters,
            "saturated_stable": self.saturated_stable,
            "cost": self.cost,
            "gain": None if self.gain is None else self.gain.to_dict(),
        }


@dataclass(frozen=True, repr=False, eq=False)
class MidrangingDesign(Result):
    given: Model
    wanted: str | None
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    trial: Mapping[str, float | None] = field(default_factory=dict)
    choices: Mapping[str, Choice] = field(default_factory=dict)
    mismatches: Curve = field(default_factory=dict)
    """By tracking time, as are `floors` under the gain and the proved `bounds` on it."""
    floors: Curve = field(default_factory=dict)
    bounds: Curve = field(default_factory=dict)
    costs: Curve = field(default_factory=dict)
    """By boost."""
    notes: tuple[str, ...] = ()
    timed_out: bool = False

    @property
    def choice(self) -> str | None:
        """The design that was asked for; by default the least certified gain, or else the matched one."""
        order = [self.wanted] if self.wanted else ["gain", "matched"]
        return next((name for name in order if name in self.choices), None)

    @property
    def verdict(self) -> Verdict | None:
        """Unknown if there is no such design. Each design's gain has a verdict of its own."""
        return None if self.choice else Verdict.UNKNOWN

    @property
    def model(self) -> Model | None:
        return self.given.with_parameters(self.choices[self.choice].parameters) if self.choice else None

    @property
    def certificate(self) -> Certificate | None:
        gain = self.choices[self.choice].gain if self.choice else None
        return gain.certificate if gain else None

    @cached_property
    def loop(self) -> Midranging:
        return read_midranging(self.given, self.trial)

    @cached_property
    def formulas(self) -> dict[str, sp.Expr]:
        """The transfer functions from the set point to the slow input; none for a nonlinear model."""
        try:
            return self.loop.formulas() if self.choices else {}
        except InputError:
            return {}

    def headline(self) -> str:
        if not self.choice:
            return f"{self.given.title}: no design by {TITLES[self.wanted or 'matched']} was found"
        values = ", ".join(f"{key} = {x:.4g}" for key, x in self.choices[self.choice].parameters.items())
        return f"{self.given.title}: {values}, by {TITLES[self.choice]}"

    def ordered(self) -> dict[str, Choice]:
        return {TITLES[name]: self.choices[name] for name in TITLES if name in self.choices}

    def _table(self) -> list[list[str]]:
        channel = f"L2 gain from {', '.join(self.inputs)} to {', '.join(self.outputs)}"
        rows = [{"design": title, **each.cells(channel)} for title, each in self.ordered().items()]
        columns = list(dict.fromkeys(column for row in rows for column in row))
        return [[*map(str.strip, columns)], *([row.get(column, "-") for column in columns] for row in rows)]

    def _remarks(self) -> list[str]:
        return [*self.notes, *["Time ran out. A longer --timeout completes the table."] * self.timed_out]

    def details(self) -> Sequence[Sequence[str]]:
        remarks = [[remark] for remark in self._remarks()]
        if not self.choices:
            return remarks
        formulas = [[f"  {case:10} {_ratio_text(G)}"] for case, G in block_formulas().items()]
        lead = "u2 / r for the standard structure, y = G3 (G1 sat(u1) + G2 u2), with Caw = s Tt / (s Tt + 1):"
        return [*self._table(), *remarks, [lead], *formulas]

    def to_dict(self) -> dict[str, Any]:
        chosen = self.choices[self.choice] if self.choice else None
        return {
            "verdict": self.verdict,
            "choice": self.choice,
            "tracking_time": chosen and chosen.setting.Tt,
            "boost": chosen and chosen.setting.Ks,
            "upper": None if chosen is None or chosen.gain is None else chosen.gain.upper,
            "designs": {name: self.choices[name].figures() for name in TITLES if name in self.choices},
            "block_formulas": {case: _ratio_text(G) for case, G in block_formulas().items()},
            "transfer_functions": {case: formula_text(G) for case, G in self.formulas.items()},
            "notes": self._remarks(),
            "timed_out": self.timed_out,
        }

    def blocks(self) -> Sequence[Block]:
        if not self.choices:
            return super().blocks()
        header, *rows = self._table()
        own: list[Block] = [say("By this model's own equations, they are"), _equations(self.formulas)]
        return [
            Heading("Anti-windup for mid-ranging control"),
            say(
                *(
                    "The standard structure has the plant ",
                    Tex(r"y = G_3 (G_1 \operatorname{sat} u_1 + G_2 u_2)"),
                ),
                *(" and the controllers ", Tex(r"u_1 = C_1 (r - y) - q / (s T_t)"), " and "),
                *(Tex("u_2 = -C_2 (u_1 + K_s q)"), ", where ", Tex(r"q = u_1 - \operatorname{sat} u_1")),
                *(". Write ", Tex(r"C_{aw} = s T_t / (s T_t + 1)"), ". Solving for ", Tex("u_2 / r")),
                " without saturation, in saturation with no boost, and in saturation with it gives",
            ),
            _equations(block_formulas()),
            *(own if self.formulas else []),
            say(
                *("The matched tracking time brings ", Tex(rf"|{_SYMBOLS['saturated']}|"), " nearest to "),
                *(Tex(rf"|{_SYMBOLS['nominal']}|"), " in decibels. The boost minimises "),
                *(Tex(r"J = \int_0^{t_f} (r - y)^2 + \rho u_2^2 \, dt"), " after a set-point step."),
            ),
            Table(header, rows),
            *map(say, self._remarks()),
            Figure("mid-ranging", self.plot, "The designs, and the criteria that chose them."),
        ]

    def plot(self, ax: "Axes | None" = None) -> "Drawing":
        from lyapkit.output.midranging_plots import plot_designs

        return plot_designs(self, ax) if self.choices else super().plot(ax)


def _ratio_text(G: sp.Expr) -> str:
    """With the 1 of the denominator first, as people write it."""
    above, below = sp.fraction(G)
    return f"{formula_text(above)}/(1 + {formula_text(below - 1)})".replace("+ -", "- ")


def _equations(formulas: Mapping[str, sp.Expr]) -> Equations:
    return Equations([Line(Tex(_SYMBOLS[case]), G) for case, G in formulas.items()])
