"""Tuning rules for plants with dead time, and the loop that a tuning gives."""

import math
from dataclasses import dataclass, replace

import sympy as sp

from lyapkit.models.antiwindup import integrator_equation
from lyapkit.models.plants import Plant
from lyapkit.symbolic.blocks import LAPLACE
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import model_from_data

RULES = (
    "hagglund-astrom",
    "cohen-coon",
    "ziegler-nichols-p",
    "ziegler-nichols",
    "ziegler-nichols-pid",
    "simc",
)
_FILTER_RATIO = 10


@dataclass(frozen=True)
class Pid:
    """Kc (1 + 1 / (Ti s) + Td s)"""

    Kc: float
    Ti: float | None = None
    Td: float | None = None

    @property
    def tracking_time(self) -> float | None:
        """The usual choice for back-calculation: Ti, or sqrt(Ti Td) with derivative action."""
        return math.sqrt(self.Ti * self.Td) if self.Ti and self.Td else self.Ti


def tunings(plant: Plant, closed_loop_time: float) -> dict[str, Pid]:
    """Each rule that covers this lag or integrator. Without dead time, only SIMC does."""
    K, tau, theta = plant.gain, plant.time_constant, plant.delay
    slope = K / tau if tau else K
    found = {}
    if theta > 0 and tau:
        ratio = theta / tau
        found["hagglund-astrom"] = Pid(
            (0.14 + 0.28 / ratio) / K, 0.33 * theta + 6.8 * theta / (10 * ratio + 1)
        )
        found["cohen-coon"] = Pid((0.9 / ratio + 1 / 12) / K, theta * (30 + 3 * ratio) / (9 + 20 * ratio))
    elif theta > 0:
        found["hagglund-astrom"] = Pid(0.35 / (K * theta), 7 * theta)
    if theta > 0:
        found["ziegler-nichols-p"] = Pid(1 / (slope * theta))
        found["ziegler-nichols"] = Pid(0.9 / (slope * theta), 3 * theta)
        found["ziegler-nichols-pid"] = Pid(1.2 / (slope * theta), 2 * theta, 0.5 * theta)
    response_time = closed_loop_time + theta
    found["simc"] = Pid(1 / (slope * response_time), min(tau or math.inf, 4 * response_time))
    return found


def half_rule(G: sp.Expr, place: str) -> Plant:
    """One lag or integrator with dead time: the second lag is shared equally between them.

    Faster lags and right-half-plane zeros go to the dead time. A complex pole counts by its magnitude.
    """
    delay, rational = _split(G)
    if not rational.is_rational_function(LAPLACE) or rational == 0:
        raise InputError(
            f"{place}: expected a plant with at most one dead time. "
            "In a model of a closed loop, name the plant's input with --from."
        )
    zeros, poles = (_roots(side) for side in sp.fraction(rational))
    integrators = poles.count(0)
    lags = sorted((1 / abs(pole) for pole in poles if pole), reverse=True)
    if integrators > 1 or len(zeros) >= len(poles) or any(pole and pole.real >= 0 for pole in poles):
        raise InputError(
            f"{place}: the rules need a stable plant with a lag, or one with a single integrator."
        )
    if any(zero.real <= 0 for zero in zeros):
        raise InputError(
            f"{place}: the rules do not cover a zero at {min(zero.real for zero in zeros):.4g}. "
            "If this is a closed loop, name the plant's input with --from. "
            "Otherwise simulate a step with --csv and identify that."
        )
    first, second, *others = [*[math.inf] * integrators, *lags, 0.0]
    gain = float(sp.cancel(rational * LAPLACE**integrators).subs(LAPLACE, 0))
    dead_time = float(delay) + second / 2 + sum(others) + sum(1 / abs(zero) for zero in zeros)
    return Plant(gain, None if integrators else first + second / 2, dead_time)


def is_first_order(G: sp.Expr) -> bool:
    return bool(sp.degree(sp.denom(_split(G)[1]), LAPLACE) == 1)


def _split(G: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The dead time that all of G shares, and the rest."""
    factors = sp.Mul.make_args(sp.factor_terms(G))
    delays = [factor for factor in factors if isinstance(factor, sp.exp)]
    rest = sp.Mul(*(factor for factor in factors if factor not in delays))
    return -sp.Add(*(factor.args[0].diff(LAPLACE) for factor in delays)), sp.cancel(rest)


def _roots(polynomial: sp.Expr) -> list[complex]:
    factors = sp.Poly(polynomial, LAPLACE).factor_list()[1]
    return [complex(root) for factor, count in factors for root in factor.nroots(maxsteps=500) * count]


def loop_model(
    plant: Model,
    pid: Pid,
    limits: tuple[float, float] | None = None,
    scheme: str = "none",
    Tt: float | None = None,
) -> Model:
    """A plant `y = tf(G, u)` under the controller, with a set point r and a load d after the limits.

    The derivative acts on the measurement, through a filter.
    """
    values = {"Kc": pid.Kc, "Ti": pid.Ti, "Td": pid.Td}
    command, integral = "v = Kc*e", []
    if pid.Ti:
        command, integral = command + " + I", [integrator_equation(scheme)]
        values["Tt"] = (Tt or pid.tracking_time) if scheme == "back-calculation" else None
    if pid.Td:
        command += f" - tf(Kc*Td*s/(Td*s/{_FILTER_RATIO} + 1), y)"
    if limits:
        values["low"], values["high"] = limits
    actuator = "u = sat(v, low, high)" if limits else "u = v"
    data = {
        "inputs": ["r", "d"],
        "equations": [
            "e = r - y",
            command,
            actuator,
            *integral,
            plant.equations[0].replace(", u)", ", u + d)"),
        ],
        "parameters": {name: float(f"{value:.6g}") for name, value in values.items() if value is not None},
        "gain": {"from": "d", "to": "y"},
    }
    loop = model_from_data(data, "tuned loop")
    return replace(loop, parameters={**plant.parameters, **loop.parameters})
