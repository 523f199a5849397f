"""The L2 gain of a saturated loop for inputs of bounded energy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from lyapkit.analyses.findings import TIGHT
from lyapkit.analyses.gains import Names, channel, l2_gain
from lyapkit.analyses.regional.centres import locate
from lyapkit.analyses.running.deadline import TIME_IS_UP, best_within
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.attraction import definition, sector_blocks
from lyapkit.output.document import Block, Table, Tex, say
from lyapkit.output.result import Result, Verdict, rounded, rounded_down
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import Contradiction, InputError, NotApplicable, quoted
from lyapkit.symbolic.expressions import Scope
from lyapkit.symbolic.levelset import LevelSet
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import lure_form
from lyapkit.symbolic.methods.regional import rest_at, saturated_form
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.polynomials import number_text
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.linear.frozen import freeze
from lyapkit.verify.searches.attained import SIMULATION_ERROR, Bench, Run
from lyapkit.verify.searches.bursts import bursts, escapes
from lyapkit.verify.searches.rays import height_of
from lyapkit.verify.witness import Witness

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lyapkit.lmi.solvers import Solver


@dataclass(frozen=True, repr=False, eq=False)
class EnergyGain(Result):
    """From rest, |outputs| <= upper |inputs| in L2 if the integral of |inputs|^2 is at most `energy`."""

    verdict: Verdict
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    energy: float
    lower: float | None = None
    upper: float | None = None
    simulated: float | None = None
    method: str | None = None
    certificate: Certificate | None = None
    witness: Witness | None = None
    reason: str | None = None
    timed_out: bool = False
    _region: LevelSet | None = None
    _worst: Run | None = None

    def headline(self) -> str:
        subject = (
            f"for inputs of energy up to {self.energy:g}, "
            f"the L2 gain from {', '.join(self.inputs)} to {', '.join(self.outputs)}"
        )
        if self.witness:
            return f"the loop is not stable for inputs of energy up to {self.energy:g}: {self.witness.text}"
        if self.upper is None:
            return f"{subject} has no proved bound"
        lower, upper = rounded(self.lower or 0, 6, up=False), rounded(self.upper, 6, up=True)
        return f"{subject} is between {lower} and {upper}"

    def details(self) -> list[tuple[str, str]]:
        rows = [("upper bound", f"{self.method}, checked exactly")] if self.method else []
        if self.lower and self.simulated and not self.witness:
            small = self.lower > self.simulated
            source = "a small sinusoid; at the full energy" if small else "a burst of the full energy;"
            rows.append(("lower bound", f"{source} simulation reaches {self.simulated:.6g}"))
        return rows + ([("reason", self.reason)] if self.reason else [])

    def to_dict(self) -> dict[str, Any]:
        keys = ("verdict", "lower", "upper", "simulated", "method", "energy", "reason", "timed_out")
        witness = self.witness.to_dict() if self.witness else None
        channel = {"from": self.inputs, "to": self.outputs}
        return {**{key: getattr(self, key) for key in keys}, **channel, "witness": witness}

    def blocks(self) -> Sequence[Block]:
        if not (self._region and self.certificate):
            return super().blocks()
        return [
            say(f"From rest, {self.headline()}. Such inputs keep the state in ", Tex(r"V \leq c"), ", where"),
            definition(self._region),
            *sector_blocks(self.certificate.proof, r"(|w|^2 - |z|^2 / \gamma^2) / E"),
            say(Tex("E"), " is the energy, and ", Tex(r"\gamma"), " the upper bound."),
            Table((), self.details()),
        ]

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The worst input that was simulated, and the response."""
        from lyapkit.output.figures import empty_figure, panels, plain

        if not self._worst:
            return empty_figure(ax, self._first_line())
        run, (figure, rows) = self._worst, panels(ax, 2)
        settled = (run.delivered >= 0.9999 * run.delivered[-1]) & (run.supplied >= 0.9999 * run.supplied[-1])
        for axes, signals, label in zip(rows, (self.inputs, self.outputs), ("input", "output"), strict=True):
            for name in signals:
                axes.plot(run.trajectory.t, run.trajectory.signal(name), label=plain(name))
            axes.set(xlabel="time", ylabel=label, xlim=(0, 1.3 * run.trajectory.t[settled.argmax()]))
            axes.legend()
        return figure


def energy_gain(
    model: ModelSource,
    inputs: Names = None,
    outputs: Names = None,
    *,
    energy: Any,
    solver: str | None = None,
    timeout: float | None = None,
) -> EnergyGain:
    """Bound the L2 gain from rest over the inputs whose squares integrate to at most `energy`.

    A loop that is linear apart from saturations need not be globally stable. None for `inputs` or `outputs`
    takes them from the model's [gain].
    """
    from lyapkit.lmi.solvers import Solver

    model = read_model(model)
    w, z = channel(model, inputs, outputs)
    size = Scope("--energy", {}).read(as_text(energy, "--energy"))
    if not (size.is_Rational and 1e-100 < size < 1e100):
        raise InputError(f"--energy: {quoted(energy)} is not a positive decimal or fraction.")
    blank = EnergyGain(Verdict.UNKNOWN, w, z, float(size))
    best, finished = best_within(timeout, partial(_best, model, blank, size, Solver(solver)))
    return replace(replace(blank, reason=TIME_IS_UP) if best is None else best, timed_out=not finished)


def _best(model: Model, result: EnergyGain, energy: sp.Rational, solver: "Solver") -> Iterator[EnergyGain]:
    """The regional bound, and then the global one, which is better where saturation hardly matters."""
    try:
        for better in _improving(model, result, energy, solver):
            yield (result := better)
    except NotApplicable as error:
        yield (result := replace(result, reason=str(error)))
    if result.witness or (result.upper or np.inf) <= TIGHT * (result.lower or 0):
        return
    whole = l2_gain(model, result.inputs, result.outputs, solver=solver.name)
    if whole.upper is not None and whole.upper < (result.upper or np.inf):
        if whole.upper < (result.lower or 0):
            raise Contradiction(f"{model.title}: a gain passed its check, but a simulation exceeds it")
        yield replace(
            result,
            verdict=Verdict.PROVED,
            upper=whole.upper,
            method=f"{whole.method}, for any energy",
            certificate=whole.certificate,
            reason=None,
            _region=None,
        )


def _improving(
    model: Model, result: EnergyGain, energy: sp.Rational, solver: "Solver"
) -> Iterator[EnergyGain]:
    from lyapkit.analyses.regional.ellipsoids import least_gain

    loop, w, z = closed_loop(model), result.inputs, result.outputs
    lure = lure_form(loop, w, z)
    if not loop.states:
        raise NotApplicable("the loop has no states; leave --energy out")
    site = locate(loop)
    system, (modes, rest) = saturated_form(loop, site.centre, w, z), rest_at(loop, site.centre)
    if witness := site.instability():
        text = f"the equilibrium is unstable, since {witness.text}"
        yield replace(result, verdict=Verdict.REFUTED, witness=replace(witness, text=text))
        return
    if not site.decay:
        raise NotApplicable("the linearised loop is not strictly stable, or the equilibrium is on a limit")
    linear = freeze(lure, [abs(mode) for mode in modes])
    result = replace(result, lower=rounded_down(linear.gain_at(*linear.peak())))
    if bound := least_gain(loop, site.centre, system, energy, solver):
        claim = {"kind": "energy", "from": w, "to": z, "energy": number_text(energy), "upper": bound.upper}
        result = replace(
            result,
            verdict=Verdict.PROVED,
            upper=float(bound.upper),
            method="regional sector condition",
            certificate=Certificate(model, claim | bound.region.to_data(), bound.proof),
            _region=bound.region,
        )
    else:
        result = replace(result, reason="no ellipsoid was found that holds such inputs; try a smaller energy")
    bench = Bench(loop, w, z, rest)
    for burst in bursts(bench, linear, float(energy)):
        _confirm(result, burst.run, model)
        if not result.certificate and escapes(bench, burst):
            text = f"a burst of length {burst.length:.4g} makes the simulated loop diverge"
            figures = {"length": burst.length, "levels": burst.levels}
            witness = Witness("divergence", False, text, {}, figures, burst.run.trajectory)
            yield replace(result, verdict=Verdict.REFUTED, witness=witness, reason=None, _worst=burst.run)
            return
        if result.simulated is None or burst.ratio > result.simulated:
            lower = max(result.lower or 0, rounded_down(burst.ratio * (1 - SIMULATION_ERROR)))
            result = replace(result, lower=lower, simulated=burst.ratio, _worst=burst.run)
            yield result


def _confirm(result: EnergyGain, run: Run, model: Model) -> None:
    """The proof says that V <= (input energy - output energy / upper^2) / E at all times."""
    if region := result._region:
        V = height_of(region.V, region.centre)(run.trajectory.x - region.origin)
        allowed = (run.supplied - run.delivered / np.square(result.upper or np.inf)) / result.energy
        if not (allowed + SIMULATION_ERROR >= V).all():
            raise Contradiction(f"{model.title}: a gain passed its check, but a simulation breaks its bound")
