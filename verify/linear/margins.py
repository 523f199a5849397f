"""Classical stability margins of a loop transfer function L under negative feedback."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import fmpq

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.model import Model
from lyapkit.verify.linear.crossings import frequency_grid, gain_crossovers, peak, phase_crossovers
from lyapkit.verify.linear.opening import opened
from lyapkit.verify.linear.quasipolynomials import Transfer
from lyapkit.verify.linear.roots import Spectrum, spectrum

_RANGES_TRIED = 12


class Margin(NamedTuple):
    value: float
    frequency: float
    """In radians per unit of time."""


@dataclass(frozen=True, eq=False)
class LoopMargins:
    """A margin is None if no such change makes the loop unstable, or none makes an unstable loop stable."""

    L: Transfer
    frequencies: np.ndarray
    """A grid on which L is resolved."""
    spectrum: Spectrum
    """Of the closed loop. The verdict comes from here, never from the margins."""
    critical_gains: tuple[Margin, ...]
    """Each factor on L that puts a pole on the imaginary axis."""
    critical_phases: tuple[Margin, ...]
    """At each frequency where |L| = 1, the phase lag in degrees that would do so."""
    gain: Margin | None
    """With `gain_lower`, the ends of the range of stabilising factors that holds 1, or is nearest to it."""
    gain_lower: Margin | None
    phase: Margin | None
    delay: Margin | None
    sensitivity: Margin | None
    """The peak of |1 / (1 + L)|, for a stable loop."""


def margins_at(model: Model, signal: str) -> LoopMargins:
    """The margins at a signal of the model, linearised at its equilibrium for zero inputs."""
    return loop_margins(opened(model, signal).transfer())


def loop_margins(L: Transfer) -> LoopMargins:
    S = Transfer(L.denominator, L.denominator.plus(1, L.numerator))
    roots = spectrum(S.denominator)
    with np.errstate(all="ignore"):
        grid = frequency_grid(L, S)
        values = L(1j * grid)
        grid, values = grid[np.isfinite(values)], values[np.isfinite(values)]
        gains = _critical_gains(L, phase_crossovers(L, grid, values))
        unit = gain_crossovers(L, grid, values)
        phases = [
            Margin(*pair)
            for pair in zip(np.angle(-L(1j * unit), deg=True).tolist(), unit.tolist(), strict=True)
        ]
        sensitivity = Margin(*peak(lambda w: np.abs(S(1j * w)), grid)) if roots.stable else None
    if roots.marginal:
        gains = [Margin(1.0, m.frequency) if abs(m.value - 1) < 1e-9 else m for m in gains]
        phases = [Margin(0.0, m.frequency) if abs(m.value) < 1e-7 else m for m in phases]
    lower, upper = _stable_range(L, gains, roots.stable)
    # A stable loop may be upset by lag or by lead. An unstable one has no phase to spare.
    relevant = (
        [Margin(abs(lag), w) for lag, w in phases] if roots.stable else [m for m in phases if m.value <= 0]
    )
    phase = min(relevant, key=lambda margin: abs(margin.value), default=None)
    delay = _delay_margin(L, phases) if roots.stable or (phase and not phase.value) else None
    return LoopMargins(L, grid, roots, tuple(gains), tuple(phases), upper, lower, phase, delay, sensitivity)


def _critical_gains(L: Transfer, crossovers: np.ndarray) -> list[Margin]:
    """With the crossings at zero and at infinite frequency, in rising order of frequency."""
    found = [Margin(-1 / L.static_gain, 0.0)] if L.static_gain < 0 else []
    found += map(Margin, (1 / np.abs(L(1j * crossovers))).tolist(), crossovers.tolist())
    direct, delayed = _feedthrough(L)
    if delayed - direct > 0:
        found.append(Margin(1 / (delayed - direct), math.inf))
    return found


def _feedthrough(L: Transfer) -> tuple[float, float]:
    """At high frequencies L circles a centre; this is that centre and the radius."""
    degree = L.denominator.degree
    main = L.denominator.parts.get(fmpq(0))
    if main is None or main.degree() < max(degree, L.numerator.degree):
        raise NotApplicable("the loop cannot be opened there: what is left has an ill-posed algebraic loop")
    gains = {float(T): float(part[degree] / main[degree]) for T, part in L.numerator.parts.items()}
    return gains.pop(0.0, 0.0), sum(map(abs, gains.values()))


def _stable_range(L: Transfer, gains: list[Margin], stable: bool) -> tuple[Margin | None, Margin | None]:
    """Stability can change only at a critical gain, so one test decides each range between two of them."""
    ends = [None, *sorted(gains), None]
    ranges = list(zip(ends, ends[1:], strict=False))

    def distance(ends: tuple[Margin | None, Margin | None]) -> float:
        low, high = ends
        return max(low.value if low else 0, 1 / high.value if high else 0, 1)

    if stable:
        return min(ranges, key=distance)
    for low, high in dict.fromkeys([*sorted(ranges, key=distance)[:_RANGES_TRIED], ranges[0]]):
        factor = fmpq(*_between(low, high).as_integer_ratio())
        try:
            if spectrum(L.denominator.plus(factor, L.numerator)).stable:
                return low, high
        except NotApplicable:
            continue
    return None, None


def _between(low: Margin | None, high: Margin | None) -> float:
    if low is None:
        return high.value / 2 if high else 1.0
    return math.sqrt(low.value * high.value) if high else 2 * low.value


def _delay_margin(L: Transfer, phases: list[Margin]) -> Margin | None:
    direct, delayed = _feedthrough(L)
    if abs(direct) + delayed >= 1:
        return Margin(0.0, math.inf)
    return min((Margin(math.radians(lag % 360) / w, w) for lag, w in phases), default=None)
