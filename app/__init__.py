"""Stability and L2-gain analysis of feedback loops, with proofs that are checked exactly.

    loop = lyapkit.load("cooling").with_parameters(Tt=4)
    result = lyapkit.l2_gain(loop, "d", "y")
    result.verdict, result.lower, result.upper

Only the names in `__all__` are public. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lyapkit.analyses.derivations import derive
    from lyapkit.analyses.design import design
    from lyapkit.analyses.gains import l2_gain
    from lyapkit.analyses.identification import identify
    from lyapkit.analyses.largest import largest_stable
    from lyapkit.analyses.library import bundled_models
    from lyapkit.analyses.margins import frequency_response, margins
    from lyapkit.analyses.regional.energy import energy_gain
    from lyapkit.analyses.regional.regions import region
    from lyapkit.analyses.reports import report
    from lyapkit.analyses.sampled import simulate_sampled
    from lyapkit.analyses.simulate import simulate
    from lyapkit.analyses.stabilities import stability
    from lyapkit.analyses.sweeps import sweep
    from lyapkit.analyses.theorems import check
    from lyapkit.analyses.tuning import tune
    from lyapkit.analyses.verification import verify_certificate
    from lyapkit.models.antiwindup import with_antiwindup
    from lyapkit.models.catalogue import load
    from lyapkit.models.interop import from_control, from_equations, from_matrices, to_control
    from lyapkit.models.metrics import step_metrics
    from lyapkit.output.result import Result, Verdict
    from lyapkit.symbolic.errors import InputError
    from lyapkit.symbolic.model import Model

_HOMES = {
    "InputError": "symbolic.errors",
    "Model": "symbolic.model",
    "Result": "output.result",
    "Verdict": "output.result",
    "bundled_models": "analyses.library",
    "check": "analyses.theorems",
    "derive": "analyses.derivations",
    "design": "analyses.design",
    "energy_gain": "analyses.regional.energy",
    "frequency_response": "analyses.margins",
    "from_control": "models.interop",
    "from_equations": "models.interop",
    "from_matrices": "models.interop",
    "identify": "analyses.identification",
    "l2_gain": "analyses.gains",
    "largest_stable": "analyses.largest",
    "load": "models.catalogue",
    "margins": "analyses.margins",
    "region": "analyses.regional.regions",
    "report": "analyses.reports",
    "simulate": "analyses.simulate",
    "simulate_sampled": "analyses.sampled",
    "stability": "analyses.stabilities",
    "step_metrics": "models.metrics",
    "sweep": "analyses.sweeps",
    "to_control": "models.interop",
    "tune": "analyses.tuning",
    "verify_certificate": "analyses.verification",
    "with_antiwindup": "models.antiwindup",
}

__all__ = [
    "InputError",
    "Model",
    "Result",
    "Verdict",
    "bundled_models",
    "check",
    "derive",
    "design",
    "energy_gain",
    "frequency_response",
    "from_control",
    "from_equations",
    "from_matrices",
    "identify",
    "l2_gain",
    "largest_stable",
    "load",
    "margins",
    "region",
    "report",
    "simulate",
    "simulate_sampled",
    "stability",
    "step_metrics",
    "sweep",
    "to_control",
    "tune",
    "verify_certificate",
    "with_antiwindup",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
