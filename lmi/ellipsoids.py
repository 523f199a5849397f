"""The best ellipsoid for a saturated loop.

Its size and shape are not known beforehand and may be extreme. So the search goes in rounds, each in the
coordinates in which the previous ellipsoid is the unit ball.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq
from scipy import linalg

from lyapkit.lmi.program import Program, compile_claim
from lyapkit.lmi.rounding import value_of
from lyapkit.lmi.scaling import in_own_time
from lyapkit.lmi.search import interior, optimum
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.claims import Claim, Statement, Unknown, quadratic, symmetric, whole
from lyapkit.symbolic.exact import Floats, floats, identity, rationals, signals
from lyapkit.symbolic.methods import regional
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.regional import Saturated

_COST = Unknown("cost", 1, 1, "scalar")
_ROUNDS = 14
_BACK_OFFS = (1.0002, 1.002, 1.01, 1.1, 2)
_GROWTH = 400
"""How much Q may grow in a round. Without a limit, a loop that is stable in any ball has no optimum."""


@dataclass(frozen=True, eq=False)
class Goal:
    """What to optimise. With no field given, it is the volume."""

    points: Floats | None = None
    """Rows, of which the largest multiple shall lie in the ellipsoid."""
    shape: Floats | None = None
    """A positive definite P; the ellipsoid shall be the largest level set of x' P x."""
    energy: float | None = None
    """The least gain for inputs of this energy."""


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """x' P x <= 1, with the other unknowns of `regional.claim`, in the loop's own coordinates."""

    P: Floats
    H: Floats
    U: Floats
    K: Floats
    """A design's gain for each entry of a."""
    gain: float


@dataclass(frozen=True, eq=False)
class _Frame:
    """x = T x~ and q = units q~. The inputs and outputs are scaled so that `energy` and `gain` become 1."""

    T: Floats
    units: Floats
    gain: float
    energy: float


def ellipsoids(system: Saturated, goal: Goal, solver: Solver) -> Iterator[Ellipsoid]:
    """Proposals, best first. The caller checks them and stops at one that passes."""
    frame, rounds = _first_frame(system, goal), []
    for _ in range(_ROUNDS):
        scaled = _Scaled.of(system, frame, goal)
        y = optimum(scaled.program, scaled.objective, solver)
        if y is None or np.linalg.eigvalsh(value_of(scaled.program, "Q", y))[-1] <= 0:
            break
        rounds.append((scaled, y))
        frame = scaled.next_frame(y)
        if len(rounds) > 1 and scaled.has_settled(y):
            break
    for scaled, y in reversed(rounds):
        best = y[scaled.program.position(scaled.objective)]
        for factor in _BACK_OFFS:
            point = interior(scaled.program, solver, {scaled.objective: best * factor})
            if point and point.margin > 0:
                yield scaled.ellipsoid(point.y)


def global_ellipsoid(system: Saturated, shape: Floats | None, solver: Solver) -> Ellipsoid | None:
    """A proposal with H = 0, of which every multiple will do."""
    frame = _first_frame(system, Goal(shape=shape))
    scaled = _Scaled.of(replace(system, reach=0 * system.reach), frame, Goal(shape=shape))
    point = interior(scaled.program, solver)
    return scaled.ellipsoid(point.y) if point and point.margin > 0 else None


def _first_frame(system: Saturated, goal: Goal) -> _Frame:
    """An invariant ellipsoid of the linear loop that just touches the limits, or that holds the input."""
    n, m, p, _ = system.sizes
    rate, reach = floats(system.rate), floats(system.reach)
    A, B = rate[:, :n], rate[:, n + m : n + m + p]
    _, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    balanced, speed = in_own_time(A * scale / scale[:, None])
    spread = np.eye(n)
    if goal.energy is not None and B.any():
        spread = (B / scale[:, None]) @ (B / scale[:, None]).T * goal.energy / speed
        spread += 1e-4 * np.trace(spread) * np.eye(n)
    T = scale[:, None] * _root(linalg.solve_continuous_lyapunov(balanced, -spread), 1e-14)
    if goal.shape is not None:
        T = np.linalg.inv(np.linalg.cholesky(goal.shape)).T
    swing = np.linalg.norm(floats(system.v[:, :n]) @ T, axis=1)
    if goal.energy is None and (used := (reach > 0) & (swing > 0)).any():
        factor = (reach[used] / swing[used]).min()
        T, swing = T * factor, swing * factor
    z, w_unit = floats(system.z), np.sqrt((goal.energy or 1) * speed)
    gain = np.linalg.norm(z[:, :n] @ T) / w_unit + np.linalg.norm(z[:, n + m : n + m + p])
    return _Frame(
        T, np.where(swing > 0, swing, np.where(reach > 0, reach, 1)), float(gain) or 1, w_unit**2 / speed
    )


def _root(Q: Floats, floor: float) -> Floats:
    values, vectors = np.linalg.eigh((Q + Q.T) / 2)
    return vectors * np.sqrt(np.maximum(values, floor * abs(values).max()))


@dataclass(frozen=True, eq=False)
class _Scaled:
    frame: _Frame
    speed: float
    goal: Goal
    program: Program
    a_units: Floats
    system: Saturated

    @staticmethod
    def of(system: Saturated, frame: _Frame, goal: Goal) -> "_Scaled":
        n, _, p, k = system.sizes
        T, units = frame.T, frame.units
        _, speed = in_own_time(floats(system.rate[:, :n]))
        w_unit = np.sqrt(frame.energy * speed)
        rate, v, z = floats(system.rate), floats(system.v) / units[:, None], floats(system.z)
        rate, z = np.linalg.solve(T, rate) / speed, z / (frame.gain * w_unit)
        a_units = _design_units(np.vstack([rate, v, z]), k)
        columns = linalg.block_diag(T, np.diag(units), w_unit * np.eye(p), np.diag(a_units))
        exact = [rationals(rows @ columns) for rows in (rate, v, z)]
        reach = rationals(floats(system.reach) / units)
        claim = regional.claim(Saturated(exact[0], exact[1], exact[2], reach, system.feeds), fmpq(1))
        return _Scaled(frame, speed, goal, compile_claim(_aimed(claim, goal, T)), a_units, system)

    @property
    def objective(self) -> str:
        return _COST.name if self.goal.energy is None else GAIN

    def next_frame(self, y: Floats) -> _Frame:
        Q, U, gain = (value_of(self.program, name, y) for name in ("Q", "U", GAIN))
        return _Frame(
            self.frame.T @ _root(Q, 1e-4),
            self.frame.units * np.sqrt(U.diagonal().clip(1e-3, 1e3)),
            self.frame.gain * np.sqrt(max(gain[0, 0], 1e-6)) if gain.size else 1,
            self.frame.energy,
        )

    def has_settled(self, y: Floats) -> bool:
        """The previous round's ellipsoid, the unit ball here, has the cost 1."""
        return bool(abs(y[self.program.position(self.objective)] - 1) < 2e-4)

    def ellipsoid(self, y: Floats) -> Ellipsoid:
        Q, U, Y, Z, gain = (value_of(self.program, name, y) for name in ("Q", "U", "Y", "Z", GAIN))
        back, units = np.linalg.inv(self.frame.T), self.frame.units
        P = np.linalg.inv(Q)
        return Ellipsoid(
            P=back.T @ P @ back,
            H=units[self.system.limited, None] * (Y.reshape(-1, len(Q)) @ P @ back),
            U=U * units**2 / self.speed,
            K=self.a_units * Z.diagonal() / (U.diagonal() * units)[list(self.system.feeds)],
            gain=self.frame.gain * np.sqrt(gain[0, 0]) if gain.size else 0.0,
        )


def _design_units(rows: Floats, count: int) -> Floats:
    sizes = np.linalg.norm(rows[:, rows.shape[1] - count :], axis=0)
    return 1 / np.where(sizes > 0, sizes, 1)


def _aimed(claim: Claim, goal: Goal, T: Floats) -> Claim:
    """The claim, with an unknown `cost` that bounds the goal and is 1 for the unit ball."""
    n = len(T)
    Q, (x, one) = symmetric("Q", n), signals(n, 1)
    bounds = [quadratic(identity(n), None) * _GROWTH - whole(Q)]
    zero: tuple[Statement, ...] = ()
    if goal.energy is not None:
        bounds = []
    elif goal.points is not None:
        points = np.linalg.solve(T, goal.points.T).T
        for point in rationals(points / np.linalg.norm(points, axis=1).max()):
            bounds.append(quadratic(x, Q) + 2 * quadratic(point[None] @ x, None, one) + quadratic(one, _COST))
    else:
        # The mean of 1 / Q's eigenvalues. At Q = I it has the slope of -log det Q, so the rounds find that.
        S, (left, right) = symmetric("S", n), signals(n, n)
        bounds.append(quadratic(left, Q) + 2 * quadratic(left, None, right) + quadratic(right, S))
        bounds.append(sum((-quadratic(row[:, None], S) for row in identity(n)), whole(_COST) * n))
    if goal.shape is not None:
        zero = (Statement("V has the given shape", whole(Q) - whole(Unknown("size", n, n, "scalar"))),)
    return Claim((*claim.positive, *(Statement("the goal", form) for form in bounds)), zero)
