"""The simple plants of process control, and their exact response to a held input."""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import model_from_data


@dataclass(frozen=True, eq=False)
class HeldInput:
    """Zero until `times[0]`, and `levels[k]` from `times[k]` on."""

    times: Floats
    levels: Floats

    @staticmethod
    def from_samples(time: Floats, values: Floats, before: float) -> "HeldInput":
        changes = np.flatnonzero(np.diff(values, prepend=before))
        return HeldInput(time[changes], values[changes] - before)


@dataclass(frozen=True)
class Plant:
    """gain exp(-delay s) over s (no time constant T), T s + 1, or T^2 s^2 + 2 damping T s + 1."""

    gain: float
    time_constant: float | None
    delay: float
    damping: float | None = None

    @property
    def lags(self) -> tuple[complex, ...]:
        """The T of each factor T s + 1, the slowest first."""
        if self.time_constant is None or self.damping is None:
            return () if self.time_constant is None else (self.time_constant,)
        ratio = self.damping + cmath.sqrt(self.damping**2 - 1)
        return self.time_constant * ratio, self.time_constant / ratio

    def response(self, held: HeldInput, time: Floats) -> Floats:
        """The output at the given times, from rest. It is exact for any spacing and any delay."""
        shifted = time - self.delay
        last = np.maximum(np.searchsorted(held.times, shifted, side="right") - 1, 0)
        since, levels = np.maximum(shifted - held.times[last], 0), held.levels[last]
        if self.time_constant is None:
            areas = np.concatenate([[0], np.cumsum(held.levels[:-1] * np.diff(held.times))])
            return self.gain * (areas[last] + levels * since)

        def lagged(lag: complex) -> NDArray[np.inexact]:
            states = _lag_states(held, lag)[last]
            return states + (states - levels) * np.expm1(-since / lag)

        if self.damping is None:
            return self.gain * lagged(self.time_constant).real
        slow, fast = self.lags
        if abs(slow - fast) < 1e-5 * abs(slow):
            # Partial fractions need two distinct lags. This split changes the response by about 1e-10.
            slow, fast = slow * (1 + 1e-5), slow * (1 - 1e-5)
        return self.gain * ((slow * lagged(slow) - fast * lagged(fast)) / (slow - fast)).real

    @property
    def form(self) -> tuple[str, Mapping[str, float]]:
        """The transfer function as model text, and the values of its parameters."""
        if self.time_constant is None:
            below, values = "s", {}
        elif self.damping is None:
            below, values = "(tau*s + 1)", {"tau": self.time_constant}
        elif self.damping < 1:
            below, values = (
                "(tau^2*s^2 + 2*zeta*tau*s + 1)",
                {"tau": self.time_constant, "zeta": self.damping},
            )
        else:
            below, values = (
                "((tau*s + 1)*(tau2*s + 1))",
                {"tau": self.lags[0].real, "tau2": self.lags[1].real},
            )
        return f"K*exp(-theta*s)/{below}", {"K": self.gain, **values, "theta": self.delay}

    def model(self, name: str = "Plant", description: str = "") -> Model:
        """The plant from u to y, with its figures rounded to six digits."""
        formula, values = self.form
        data = {
            "name": name,
            "description": description,
            "inputs": ["u"],
            "equations": [f"y = tf({formula}, u)"],
            "parameters": {key: float(f"{value:.6g}") for key, value in values.items()},
            "gain": {"from": "u", "to": "y"},
        }
        return model_from_data(data, "plant")


def _lag_states(held: HeldInput, lag: complex) -> NDArray[np.inexact]:
    """x[k+1] = a[k] x[k] + (1 - a[k]) u[k] at the input's changes, solved as one bidiagonal system."""
    rise = -np.expm1(-np.diff(held.times) / lag)
    bands = np.stack([np.ones(rise.size + 1), np.append(rise - 1, 0)])
    solve = get_lapack_funcs("tbtrs", (bands,))
    return solve(bands, np.append(0, rise * held.levels[:-1])[:, None], uplo="L")[0][:, 0]
