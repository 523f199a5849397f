"""A few of the random loops of benchmarks/random_loops.py, judged by python-control, SciPy and theory."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lyapkit

loops = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "random_loops.py")))


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 6, 7, 9, 11, 12, 14, 15, 16, 24])
def test_no_verdict_is_contradicted(seed):
    outcome = loops.trial(seed, with_gain=seed not in (7, 9, 16))
    assert outcome.faults == ()
    assert outcome.verdict != "unknown"


@pytest.mark.parametrize("method", ["circle", "piecewise", "zames-falb", "cells"])
def test_a_ramp_that_destabilises_is_never_proved(make, method):
    """For x > 0 this is x' = x. The product q (v - q) is zero for a ramp, but not on the way from q = 0."""
    assert (
        lyapkit.stability(make("x' = -x + 2*max(x, 0)"), method=method, simulate=False).verdict == "refuted"
    )


def test_the_judges_object_to_false_results():
    A, B, C, e = -np.eye(1), np.array([[3.0]]), np.eye(1), np.ones(1)
    latching = loops.Loop("", "sat", A, B, C, 0 * A, e, e, stable=False)
    assert len(list(loops.against_stability(latching))) == 4
    calm = replace(latching, B=-B, stable=True)
    assert list(loops.against_gain(calm, 1.001)) == []
    assert {"python-control" in fault for fault in loops.against_gain(calm, 0.2)} == {True, False}
    assert len(list(loops.against_witness(calm, np.ones(1)))) == 2
