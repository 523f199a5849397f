"""A search for the periodic input that a Lur'e loop amplifies most.

The search works on one period in the frequency domain, where delays and stiffness cost nothing.
It only proposes: the bound is what a simulation of the user's equations then reaches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from scipy import linalg, optimize

from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.lure import Lure
from lyapkit.verify.linear.frozen import Frozen, freeze, thresholds
from lyapkit.verify.searches.attained import Attained, Bench, Probe, with_simulation

_SAMPLES = 47
_HARMONICS = 12
_MOST_CHANNELS = 8


def worst_input(bench: Bench, lure: Lure, idle: Frozen, beyond: float) -> Attained | None:
    """An input whose simulated ratio of norms exceeds `beyond`, if the search finds one."""
    m = len(lure.channels)
    if not 0 < m <= _MOST_CHANNELS:
        return None
    found = []
    with np.errstate(all="ignore"):
        try:
            for frequency, start in islice(_starts(lure, idle), max(2, 24 // m)):
                found.append((*_Period.of(lure, idle, frequency).climb(start), frequency))
        except np.linalg.LinAlgError:
            pass
    ratio, w, frequency = max(found, key=lambda each: each[0], default=(0, np.zeros(0), 0))
    if not ratio > 1.002 * beyond:
        return None
    spectrum = np.fft.rfft(w, axis=1).T / _SAMPLES
    spectrum[1:] *= 2
    sizes = np.linalg.norm(spectrum, axis=1)
    kept = np.sort([k for k in np.argsort(-sizes)[:_HARMONICS] if sizes[k] > 3e-3 * sizes.max()])
    period = 2 * np.pi / frequency
    probe = Probe(kept * frequency, spectrum[kept], max(100 * idle.slowest, 30 * period))
    text = f"a periodic input with period {period:.4g}, found by search and measured by simulation"
    attained = with_simulation(Attained(0.0, text, probe), bench.drive(probe))
    return attained if attained.lower > beyond else None


def _starts(lure: Lure, idle: Frozen) -> Iterator[tuple[float, Floats]]:
    """Sinusoids at the resonances of the loop with its slopes frozen, at sizes that reach the corners."""
    m, (_, corners) = len(lure.channels), thresholds(lure)
    mixed = islice(product((1, 0), repeat=m), 6)
    loops = [freeze(lure, slopes) for slopes in dict.fromkeys([*mixed, (0,) * m])]
    peaks = [frozen.peak() for frozen in loops]
    phase, noise = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES, np.random.default_rng(0)
    for divisor, size in product((1, 3), (4, 40)):
        for frozen, (peak, direction) in zip(loops, peaks, strict=True):
            frequency = float(np.clip(peak, 0.2 / idle.slowest, 10 * abs(idle.poles).max(initial=1)))
            reach = abs(frozen.response(np.array([frequency]))[0, :m, m:] @ direction) / corners
            wave = (direction[:, None] * np.exp(1j * divisor * phase)).real
            wave += 0.1 * noise.standard_normal(wave.shape)
            yield frequency / divisor, size * wave / (reach.max() or 1)


@dataclass(eq=False)
class _Period:
    """One period, sampled: v = Vq q + Vw w and z = Zq q + Zw w, with q = phi(v) sample by sample."""

    lure: Lure
    Vq: Floats
    Vw: Floats
    Zq: Floats
    Zw: Floats
    v: Floats

    @staticmethod
    def of(lure: Lure, idle: Frozen, frequency: float) -> "_Period":
        G = idle.response(frequency * np.arange(_SAMPLES // 2 + 1, dtype=np.float64))
        impulse = np.fft.irfft(G, _SAMPLES, axis=0)
        lags = (np.arange(_SAMPLES)[:, None] - np.arange(_SAMPLES)) % _SAMPLES
        whole = impulse[lags].transpose(2, 0, 3, 1).reshape(G.shape[1] * _SAMPLES, -1)
        cut = len(lure.channels) * _SAMPLES
        return _Period(
            lure, whole[:cut, :cut], whole[:cut, cut:], whole[cut:, :cut], whole[cut:, cut:], np.zeros(cut)
        )

    def climb(self, start: Floats) -> tuple[float, Floats]:
        unit = np.linalg.norm(start)
        ends = [tuple(map(float, c.limits)) if c.limits else (-1.0, 1.0) for c in self.lure.channels]
        low, high = np.repeat(np.array(ends).T, _SAMPLES, axis=1)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self._log_ratio(unit * scaled, low, high)
            return -value, -unit * gradient

        best = optimize.minimize(
            loss, start.ravel() / unit, jac=True, method="L-BFGS-B", options={"maxfun": 50}
        )
        return float(np.nan_to_num(np.exp(-best.fun / 2))), unit * best.x.reshape(start.shape)

    def _log_ratio(self, w: Floats, low: Floats, high: Floats) -> tuple[float, Floats]:
        """log(|z|^2 / |w|^2) and its gradient. Smooth functions are taken for saturations here."""
        offset, v, driven = np.clip(0, low, high), self.v, self.Vw @ w
        for step in [1.0] * 8 + [0.5] * 12:
            q, slope = v - np.clip(v, low, high) + offset, (v < low) | (v > high)
            residual = v - self.Vq @ q - driven
            factors = linalg.lu_factor(np.eye(len(v)) - self.Vq * slope, check_finite=False)
            if np.linalg.norm(residual) <= 1e-5 * np.linalg.norm(v):
                self.v, z = v, self.Zq @ q + self.Zw @ w
                through_v = linalg.lu_solve(factors, slope * (z @ self.Zq), trans=1, check_finite=False)
                gradient = 2 * (z @ self.Zw + through_v @ self.Vw) / (z @ z) - 2 * w / (w @ w)
                return float(np.log(z @ z / (w @ w))), gradient
            v = v - step * linalg.lu_solve(factors, residual, check_finite=False)
        return -700.0, np.zeros_like(w)
