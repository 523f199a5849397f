"""Random saturated and piecewise loops, to see how often lyapkit decides, and that it is never wrong.

    python benchmarks/random_loops.py [COUNT] [--first SEED] [--jobs N] [--gains N]

Each loop is drawn well scaled, and lyapkit gets it in random units. The judges are python-control, SciPy's
integrator on the well-scaled loop, and for some families a closed form.
"""

import argparse
import statistics
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import control
import numpy as np
from scipy.integrate import odeint, solve_ivp

import lyapkit

Array = np.ndarray
Random = np.random.Generator

_TEXTS = {"sat": "sat({})", "ramp": "max({}, 0)", "sign": "where({} > 0, 1, -1)"}
_LAYER = 1e-5
"""The integrator gets each jump as a ramp this wide, whose solutions tend to the sliding ones."""


@dataclass(frozen=True)
class Loop:
    """x' = A x + B f(C x) + sign(C[0] x) S x + e d and y = h x."""

    family: str
    f: str
    A: Array
    B: Array
    C: Array
    S: Array
    e: Array
    h: Array
    stable: bool | None = None
    """None unless theory says."""

    def rate(self, x: Array, d: float) -> Array:
        v = self.C @ x
        f = np.maximum(v, 0) if self.f == "ramp" else np.clip(v / (_LAYER if self.f == "sign" else 1), -1, 1)
        side = min(max(v[0] / (_LAYER * abs(x).max() + 1e-300), -1), 1)
        return self.A @ x + self.B @ f + side * self.S @ x + self.e * d

    def linear_limits(self) -> list[Array]:
        """The linear loops that it tends to for small and for large signals."""
        if self.S.any() or self.f == "ramp":
            return []
        return [self.A, *([self.A + self.B @ self.C] if self.f == "sat" else [])]

    def model(self, units: Array, pace: int) -> lyapkit.Model:
        """With each state 10^units times as large, and time running 10^pace times as fast."""

        def combination(row: Array, power: int) -> str:
            return " + ".join(f"{c:.6f}e{power - units[j]}*x{j}" for j, c in enumerate(row) if c) or "0"

        equations = [f"v{k} = {combination(row, 0)}" for k, row in enumerate(self.C)]
        for i, unit in enumerate(units + pace):
            terms = [combination(self.A[i], unit), f"{self.e[i]:.6f}e{unit}*d"]
            terms += [
                f"{b:.6f}e{unit}*" + _TEXTS[self.f].format(f"v{k}") for k, b in enumerate(self.B[i]) if b
            ]
            terms += [f"where(v0 > 0, 1, -1)*({combination(self.S[i], unit)})"] * bool(self.S[i].any())
            equations.append(f"x{i}' = {' + '.join(terms)}")
        return lyapkit.from_equations([*equations, f"y = {combination(self.h, 0)}"], inputs=["d"])


def _normal(random: Random, *shape: int) -> Array:
    return random.normal(size=shape).round(2)


def _dissipative(random: Random, n: int) -> Array:
    """|x| falls, if at times very slowly."""
    spin = _normal(random, n, n)
    return spin - spin.T - np.diag(random.uniform(0.2, 2, n).round(2)) * random.choice([1, 1, 0.1, 0.01])


def _mostly_stable(random: Random, n: int) -> Array:
    A = _normal(random, n, n)
    return A - np.eye(n) * round(np.linalg.eigvals(A).real.max() + random.uniform(-0.1, 1.2), 2)


def _loop(
    random: Random, family: str, f: str, A: Array, B: Array, C: Array, stable: bool | None = None
) -> Loop:
    e, h = (_normal(random, len(A)) + 0.005 for _ in range(2))
    return Loop(family, f, A, B, C, 0 * A, e, h, stable)


def _passive(random: Random) -> Loop:
    n, f = random.integers(2, 5), random.choice(["sat", "sat", "ramp", "sign"])
    C = _normal(random, random.integers(1, 3) if f == "sat" else 1, n)
    return _loop(random, "passive", f, _dissipative(random, n), -C.T, C, stable=True)


def _saturated(random: Random) -> Loop:
    n, m = random.integers(2, 6), random.integers(1, 3)
    return _loop(
        random, "saturated", "sat", _mostly_stable(random, n), _normal(random, n, m), _normal(random, m, n)
    )


def _windup(random: Random) -> Loop:
    """PI control of a chain of lags, with back-calculation."""
    n = random.integers(1, 4)
    poles, (kp, ki, tracking) = (
        random.uniform(0.3, 3, n).round(1),
        (10 ** random.uniform(-1, 0.6, 3)).round(2),
    )
    A = np.diag([*-poles, 0]) + np.diag([*poles[1:], 0], -1)
    B, C = np.zeros((n + 1, 1)), np.zeros((1, n + 1))
    B[0], B[n], C[0, n - 1], C[0, n] = poles[0], tracking, -kp, 1
    A[n] = -tracking * C[0] - ki * np.eye(n + 1)[n - 1]
    return _loop(random, "windup", "sat", A, B, C)


def _kinked(random: Random) -> Loop:
    n, f = random.integers(2, 4), random.choice(["ramp", "ramp", "sign"])
    return _loop(random, "kinked", f, _mostly_stable(random, n), _normal(random, n, 1), _normal(random, 1, n))


def _switched(random: Random) -> Loop:
    n, common = random.integers(2, 4), random.random() < 0.3
    first, second = ((_dissipative if common else _mostly_stable)(random, n) for _ in range(2))
    loop = _loop(random, "switched", "sat", (first + second) / 2, np.zeros((n, 1)), _normal(random, 1, n))
    return replace(loop, S=(first - second) / 2, stable=common or None)


def _spirals(random: Random) -> Loop:
    """A spiral in each half plane. One turn multiplies the state by exp(pi * sum of growth / frequency)."""
    growth, frequency = random.uniform(-0.6, 0.4, 2).round(2), random.uniform(0.5, 3, 2).round(1)
    first, second = (np.array([[g, 1], [-w * w, g]]) for g, w in zip(growth, frequency, strict=True))
    loop = _loop(random, "spirals", "sat", (first + second) / 2, np.zeros((2, 1)), np.eye(1, 2))
    return replace(loop, S=(first - second) / 2, stable=bool((growth / frequency).sum() < -1e-12))


FAMILIES: tuple[Callable[[Random], Loop], ...] = (_saturated, _passive, _windup, _kinked, _switched, _spirals)


@dataclass(frozen=True)
class Outcome:
    seed: int
    family: str
    verdict: str
    ratio: float | None
    """Of the upper bound on the gain to the lower one."""
    seconds: float
    faults: tuple[str, ...]


def draw(seed: int) -> tuple[Loop, Array, int]:
    """A loop, and the powers of ten for its states and its pace. Half of the loops are badly scaled."""
    random = np.random.default_rng(seed)
    loop = FAMILIES[seed % len(FAMILIES)](random)
    spread = random.choice([0, 4])
    return loop, random.integers(-spread, spread + 1, len(loop.A)), int(random.integers(-spread, spread + 1))


def trial(seed: int, with_gain: bool = True) -> Outcome:
    loop, units, pace = draw(seed)
    model, start = loop.model(units, pace), time.process_time()
    stability = lyapkit.stability(model)
    gain = lyapkit.l2_gain(model, "d", "y") if with_gain and stability.verdict == "proved" else None
    seconds, faults = time.process_time() - start, []
    if stability.verdict == "proved":
        faults += against_stability(loop)
    if gain:
        faults += against_gain(loop, gain.upper) if gain.upper else ()
        faults += ["stability is proved, and then refuted"] * (gain.verdict == "refuted")
    if witness := stability.witness:
        state = np.array([witness.state.get(f"x{i}", 0) for i in range(len(units))]) / 10.0**units
        # A start beside an unstable orbit or equilibrium may well leave it for the origin.
        is_followable = state.any() and "unstable" not in witness.text and witness.kind != "equilibrium"
        faults += against_witness(loop, state if is_followable else None)
    ratio = gain.upper / gain.lower if gain and gain.upper and gain.lower else None
    return Outcome(seed, loop.family, stability.verdict, ratio, seconds, tuple(faults))


def against_stability(loop: Loop) -> Iterator[str]:
    if loop.stable is False:
        yield "proved, but known to be unstable"
    if any(control.ss(A, loop.e, loop.h, 0).poles().real.max() > 1e-9 for A in loop.linear_limits()):
        yield "proved, but python-control finds an unstable pole for small or for large signals"
    direction = np.random.default_rng(0).normal(size=len(loop.A))
    for size in (2, -50):
        if not _fades(loop, size * direction):
            yield f"proved, but SciPy finds no decay from {size * direction}"


def against_gain(loop: Loop, upper: float) -> Iterator[str]:
    systems = [control.ss(A, loop.e, loop.h, 0) for A in loop.linear_limits()]
    for system in (each for each in systems if each.poles().real.max() < -1e-9):
        if (norm := control.norm(system, "inf", tol=1e-8)) > upper * (1 + 1e-6):
            yield f"the gain is proved below {upper}, but python-control finds {norm}"
    turning = abs(np.linalg.eigvals(loop.A).imag).max()
    for size, frequency in ((-3, 0.05), (10, turning or 0.7)):

        def rate(state: Array, t: float, size: float = size, frequency: float = frequency) -> Array:
            d = size * np.cos(frequency * t)
            return np.append(loop.rate(state[:-2], d), [d**2, (loop.h @ state[:-2]) ** 2])

        supplied, delivered = _integrated(rate, np.append(1e-9 * loop.e, [0, 0]), 40)[-1, -2:]
        if (reached := np.sqrt(delivered / supplied)) > 1.001 * upper + 10 * _LAYER:
            yield f"the gain is proved below {upper}, but SciPy reaches {reached}"


def against_witness(loop: Loop, start: Array | None) -> Iterator[str]:
    if loop.stable:
        yield "refuted, but known to be stable"
    if start is not None and _dies_out(loop, start):
        yield "refuted, but SciPy returns to rest from the witness"


def _integrated(rate: Callable[[Array, float], Array], start: Array, until: float) -> Array:
    times = np.linspace(0, until, 400)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        states, info = odeint(rate, start, times, rtol=1e-7, atol=1e-11, mxstep=50_000, full_output=True)
    if info["message"] == "Integration successful.":
        return states
    # LSODA can stall in the thin layer that stands for a switching surface.
    slower = solve_ivp(lambda t, x: rate(x, t), (0, until), start, "Radau", times, rtol=1e-6, atol=1e-10)
    if not slower.success:
        raise RuntimeError(slower.message)
    return slower.y.T


def _peaks(loop: Loop, start: Array, tiny: float = 1e-3) -> Iterator[float]:
    """The largest state in ever longer stretches of time, until it is tiny or huge."""
    x, size = start, abs(start).max()
    for length in (5, 10, 20, 40, 80, 160):
        states = _integrated(lambda x, _: loop.rate(x, 0) * (abs(x).max() < 1e12 * size), x, length)
        x, peak = states[-1], np.linalg.norm(states[200:], axis=1).max()
        yield peak
        if not tiny * min(size, 1) < peak < 1e9 * size:
            return


def _dies_out(loop: Loop, start: Array) -> bool:
    # A diverging solution can first shrink by several decades, while its stable modes die.
    return [*_peaks(loop, start, tiny=1e-9)][-1] < 1e-3 * min(abs(start).max(), 1)


def _fades(loop: Loop, start: Array) -> bool:
    *earlier, last = _peaks(loop, start)
    return not earlier or last < 0.999 * earlier[-1]


def _guarded(seed: int, with_gain: bool) -> Outcome:
    """One crash should not cost the other results."""
    try:
        return trial(seed, with_gain)
    except Exception as error:
        return Outcome(seed, draw(seed)[0].family, "error", None, 0.0, (repr(error),))


def _summary(name: str, outcomes: list[Outcome]) -> str:
    counts, ratios = (
        Counter(each.verdict for each in outcomes),
        [each.ratio for each in outcomes if each.ratio],
    )
    shares = "".join(f"{counts[key] / len(outcomes):9.1%}" for key in ("proved", "refuted", "unknown"))
    seconds = statistics.median(each.seconds for each in outcomes)
    median = f"{statistics.median(ratios):.4f}" if ratios else "-"
    return f"{name:10}{len(outcomes):6}{shares}{len(ratios):7}{median:>13}{seconds:9.2f}"


def main() -> int:
    parser = argparse.ArgumentParser(description="Analyse random loops, and judge the results independently.")
    parser.add_argument("count", type=int, nargs="?", default=2_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--gains", type=int, help="bound the gain, which costs most, of only so many loops")
    options, outcomes = parser.parse_args(), []
    seeds = range(options.first, options.first + options.count)
    with_gain = [seed in seeds[: options.gains] for seed in seeds]
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(_guarded, seeds, with_gain):
            outcomes.append(outcome)
            for fault in outcome.faults:
                print(f"seed {outcome.seed}: {fault}", flush=True)
    print("family     loops   proved  refuted  unknown  gains  upper/lower  seconds (medians)")
    for family in dict.fromkeys(each.family for each in outcomes):
        print(_summary(family, [each for each in outcomes if each.family == family]))
    print(_summary("all", outcomes))
    faulty = sum(bool(each.faults) for each in outcomes)
    print(f"{faulty} contradicted or failed")
    return int(faulty > 0)


if __name__ == "__main__":
    raise SystemExit(main())
