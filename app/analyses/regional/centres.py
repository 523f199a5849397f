"""The equilibrium that a region is about, and what the linearisation says of it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from scipy import linalg, optimize

from lyapkit.symbolic.equilibria import Equilibrium, equilibria
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.exact import Floats, Matrix, floats, high_precision
from lyapkit.symbolic.intervals import interval
from lyapkit.symbolic.levelset import Centre, explicit_rates
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.regional import saturated_form
from lyapkit.symbolic.sticking import sticking_points
from lyapkit.symbolic.syntax import tidy
from lyapkit.symbolic.writing import as_text
from lyapkit.symbolic.zeros import zeros
from lyapkit.verify.balls import Enclosures
from lyapkit.verify.linear.poles import pole_text, unstable_pole
from lyapkit.verify.regions import is_at_rest
from lyapkit.verify.searches.rays import in_deviations
from lyapkit.verify.witness import Witness

State = Mapping[str, Any]
"""Numbers or expressions for some of the states, by name."""

NO_LINEARISATION = "the equations have a corner, a jump or an undefined term at the equilibrium"

_SECONDS = 5.0


@dataclass(frozen=True, eq=False)
class Site:
    centre: Centre
    A: Matrix | None
    """Encloses the Jacobian at the equilibrium; None if the equations are not smooth there."""
    others: tuple[Centre, ...] = ()

    @property
    def poles(self) -> np.ndarray:
        return np.zeros(1) if self.A is None else np.linalg.eigvals(floats(self.A))

    @property
    def decay(self) -> float:
        """The slowest rate of the linearisation; zero unless that is stable."""
        slowest = float(-self.poles.real.max())
        return slowest if slowest > 1e-12 * abs(self.poles).max() else 0.0

    @property
    def may_settle(self) -> bool:
        """The linearisation is stable, or there is none because the equilibrium lies on a corner."""
        return self.A is None or self.decay > 0

    def metric(self, frame: Floats | None = None) -> Floats:
        """A frame whose unit ball the stable linearisation maps into itself; as like `frame` as it may be."""
        assert self.A is not None
        A = floats(self.A)
        if frame is None:
            frame = np.diag(linalg.matrix_balance(A, permute=False, separate=True)[1][0])
        A = np.linalg.solve(frame, A @ frame) + self.decay / 4 * np.eye(len(A))
        values, vectors = np.linalg.eigh(linalg.solve_continuous_lyapunov(A.T, -np.eye(len(A))))
        return frame @ vectors * np.sqrt(abs(values).min() / abs(values))

    def instability(self) -> Witness | None:
        if self.A is None or (pole := unstable_pole(self.A, strictly=True)) is None:
            return None
        state = {x.name: float(value) for x, value in self.centre.items()}
        text = f"its linearisation has {pole_text(pole)}"
        return Witness("pole", True, text, state, {"pole": [pole.real, pole.imag]})


def read_point(loop: Loop, given: State, option: str) -> dict[sp.Symbol, sp.Expr]:
    states, point = {x.name: x for x in loop.states}, {}
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{option}: expected states and their values, such as {loop.states[0]}=1.")
    for name, value in given.items():
        if (key := tidy(str(name)).strip()) not in states:
            raise InputError(f"{option}: {quoted(name)} is not a state. {suggestion(key, states)}")
        number = loop.scope(option).read(as_text(value, option))
        if not (number.is_number and number.is_real and abs(number) < 1e100):
            raise InputError(f"{option}: the value {quoted(value)} of {key} is not a number below 1e100.")
        point[states[key]] = number
    return point


def mirrored(centre: Centre, given: Sequence[Mapping[Any, Any]]) -> Floats | None:
    """The points and their mirror images. A state that is not named keeps its value at the equilibrium."""
    points = np.array([[float(point.get(x, c) - c) for x, c in centre.items()] for point in given])
    if given and not points.any(axis=1).all():
        raise InputError("--contain: a point is the equilibrium itself, which cannot be scaled.")
    return np.vstack([points, -points]) if given else None


def locate(loop: Loop, near: Mapping[sp.Symbol, sp.Expr] | None = None) -> Site:
    """The equilibrium nearest to `near`. By default the origin if it is one, else the nearest stable one."""
    if loop.delays:
        raise NotApplicable("the loop has a delay, so its state is not a point")
    guess = {x: (near or {}).get(x, sp.S.Zero) for x in loop.states}
    if is_at_rest(loop, guess):
        return _site(loop, Equilibrium(guess, {x: interval(value) for x, value in guess.items()}, ()))
    found = equilibria(loop, seconds=_SECONDS)
    points = [*found.points, *(() if found.complete else _around(loop, guess))]
    if not points and _sticks(loop):
        raise NotApplicable(NO_LINEARISATION)
    if not points:
        raise NotApplicable(
            "the loop has no equilibrium for zero inputs"
            if found.complete and not loop.switches
            else "no equilibrium was found; give a point close to one with --equilibrium"
        )
    sites = list(
        {
            str([f"{float(c):.12g}" for c in site.centre.values()]): site
            for site in (_site(loop, each) for each in points)
        }.values()
    )
    if near:
        spans = {x: max(abs(site.centre[x] - value) for site in sites) or 1 for x, value in near.items()}
        chosen = min(sites, key=lambda s: sum(float((s.centre[x] - near[x]) / spans[x]) ** 2 for x in near))
    else:
        chosen = next((site for site in sites if site.decay), sites[0])
    return Site(chosen.centre, chosen.A, tuple(site.centre for site in sites if site is not chosen))


def with_others(loop: Loop, site: Site) -> Site:
    """The site with what other equilibria a short search finds."""
    with suppress(NotApplicable):
        found = () if site.others else equilibria(loop, seconds=0.5).points
        centres = [centre for each in found if (centre := _centre(loop, each)) != site.centre]
        return replace(site, others=site.others or tuple(centres))
    return site


def _sticks(loop: Loop) -> bool:
    with suppress(NotApplicable):
        return bool(loop.switches and sticking_points(loop, seconds=1))
    return False


def _around(loop: Loop, guess: Centre) -> list[Equilibrium]:
    """When a search of the whole space did not finish, one of a tiny box where Newton's method leads."""
    rates = explicit_rates(loop)
    step = optimize.root(in_deviations(rates, guess), np.zeros(len(guess)), method="lm").x
    if not np.isfinite(step).all():
        return []
    point = {
        x: sp.Rational(float(value) + each) for (x, value), each in zip(guess.items(), step, strict=True)
    }
    box = [side for x, c in point.items() for side in (x >= c - _slack(c), x <= c + _slack(c))]
    return [Equilibrium(zero.exact, zero.box, ()) for zero in zeros(rates, loop.states, box, _SECONDS).found]


def _slack(value: sp.Expr) -> sp.Expr:
    return (abs(value) + sp.Rational(1, 1000)) / 10**5


def _centre(loop: Loop, equilibrium: Equilibrium) -> Centre:
    centre = {}
    for x in loop.states:
        side, exact = equilibrium.box[x], (equilibrium.exact or {}).get(x, sp.nan)
        centre[x] = (
            exact if exact.is_Rational else sp.Rational(f"{0 if side.holds_zero else float(side):.14g}")
        )
    return centre


def _site(loop: Loop, equilibrium: Equilibrium) -> Site:
    centre = _centre(loop, equilibrium)
    return Site(centre, _jacobian(loop, centre, equilibrium))


def _jacobian(loop: Loop, centre: Centre, equilibrium: Equilibrium) -> Matrix | None:
    with suppress(NotApplicable):
        system = saturated_form(loop, centre)
        return system.rate[:, : len(centre)] if all(reach > 0 for reach in system.reach) else None
    rates = explicit_rates(loop)
    with high_precision():
        at = Enclosures({x: arb(side.low).union(side.high) for x, side in equilibrium.box.items()})
        A = np.array([[at(rate.diff(x)) for x in loop.states] for rate in rates], dtype=object)
        sharp = all(entry.rad() <= 1e-20 * (1 + abs(entry.mid())) for entry in (*A.flat, *map(at, rates)))
    return A if sharp else None
