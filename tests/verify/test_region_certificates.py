"""Certificates of regions that are tampered with, or written by hand to prove what is false."""

import copy
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from lyapkit.analyses.regional.regions import region
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import Contradiction, InputError
from lyapkit.symbolic.levelset import read_level_set
from lyapkit.symbolic.loop import closed_loop
from lyapkit.verify.boundary import confirm_region
from lyapkit.verify.certificates import Invalid, replay

# In each, x^2 stops falling at x = 1.
EQUATIONS = {
    "sector": "x' = x - sat(3*x)",
    "squares": "x' = -x*(1 - x)/(2 - x)",
    "intervals": "x' = -sin(pi*x)",
}


@pytest.fixture(scope="module", params=EQUATIONS)
def certificate(request, make):
    found = region(make(EQUATIONS[request.param]), "x^2").certificate
    assert found.proof["method"] == request.param
    replay(found)
    return found


@pytest.mark.parametrize(
    "change",
    [
        {"level": "1"},
        {"level": None},
        {"level": "0"},
        {"level": "-1"},
        {"V": "-x^2"},
        {"V": "x^2/2"},
        {"V": "0"},
        {"V": "where(x > 0.9, 0, x^2)"},
        {"equilibrium": {"x": "0.01"}},
    ],
    ids=str,
)
def test_a_changed_claim_is_rejected(certificate, change):
    with pytest.raises(Invalid):
        replay(replace(certificate, claim={**certificate.claim, **change}))


def test_a_changed_model_is_rejected(certificate, make):
    with pytest.raises(Invalid):
        replay(replace(certificate, model=make(certificate.model.equations[0] + " + 0.1*x")))


def paths(data, path=()):
    yield path
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield from paths(data[key], (*path, key))


def test_no_damage_to_the_proof_makes_a_false_level_pass_or_crashes(certificate):
    for path in list(paths(certificate.proof))[1:40]:
        for junk in (None, [], "0", "-1e99"):
            proof = part = copy.deepcopy(certificate.proof)
            for key in path[:-1]:
                part = part[key]
            part[path[-1]] = junk
            with pytest.raises((Invalid, InputError)):
                replay(Certificate(certificate.model, {**certificate.claim, "level": "1.1"}, proof))


def forged(model, V, level, **proof):
    return Certificate(model, {"kind": "region", "equilibrium": {}, "V": V, "level": level}, proof)


def by_boxes(model, V, level, reach, core="0.05", **more):
    box = [[str(-reach)], [str(reach)]]
    return forged(model, V, level, method="intervals", T=[["1"]], core=[[core]], box=box, **more)


def test_intervals_accept_what_is_true(make):
    assert replay(by_boxes(make("x' = -x + x^3"), "x^2", "0.9", 2))
    assert replay(forged(make("x' = -x + x^3"), "x^2", "0.3", method="jacobian", T=[["1"]]))


@pytest.mark.parametrize(
    ("equation", "V", "level", "reach", "more"),
    [
        ("x' = -x + x^3", "x^2", "4", 0.5, {}),
        ("x' = -x + x^3", "x^2", "4", 3, {"core": "1.9"}),
        ("x' = -x + x^3", "x^2", "4", 3, {"lasalle": True}),
        ("x' = -x*(1 - x)^2", "x^2", "4", 3, {"lasalle": True}),
        ("x' = -x*(2 + sin(1/(1 - x)))", "x^2", "4", 3, {}),
        ("x' = -x*(2 + tanh(log(1 - x)))", "x^2", "4", 3, {}),
        ("x' = where(x > 1, where(x < 1.000001, x, -x), -x)", "x^2", "4", 3, {}),
        ("x' = -x + where(x > 0.001, 0.002, 0)", "x^2", "1", 3, {}),
        ("x' = x", "-x^2", "1", 3, {}),
        ("x' = 0.01 - x", "x^2", "1", 3, {}),
    ],
    ids=[
        "box too small",
        "core too large",
        "V rises",
        "V rests",
        "pole inside a sine",
        "undefined inside tanh",
        "thin trap",
        "trap in the core",
        "unbounded set",
        "wrong centre",
    ],
)
def test_intervals_reject_what_is_false(make, equation, V, level, reach, more):
    with pytest.raises(Invalid):
        replay(by_boxes(make(equation), V, level, reach, **more))


def test_the_jacobian_does_not_reach_past_an_equilibrium(make):
    with pytest.raises(Invalid, match="contracts"):
        replay(forged(make("x' = -x + x^3"), "x^2", "1", method="jacobian", T=[["1"]]))


def test_squares_that_leave_out_a_state_are_rejected(make):
    """The identities are true, but y does not move."""
    one = {"s0": [["1"]], "s1": [["1"]]}
    squares = {
        "V grows without bound": {
            "bases": [["y1", "y2"], ["1"]],
            "unknowns": {**one, "s0": [[1, 0], [0, 1]]},
        },
        "V falls": {"bases": [["y1"], ["1"]], "unknowns": one},
    }
    proof = {"method": "squares", "T": [["1", "0"], ["0", "1"]], "squares": squares}
    with pytest.raises(Invalid, match="V falls: this does not follow"):
        replay(forged(make("x' = -x", "y' = 0"), "x^2 + y^2", None, **proof))


def test_squares_must_cover_each_divisor(make):
    found = region(make(EQUATIONS["squares"]), "x^2").certificate
    kept = {label: data for label, data in found.proof["squares"].items() if "divisor" not in label}
    with pytest.raises(Invalid, match="divisor"):
        replay(replace(found, proof={**found.proof, "squares": kept}))


def test_simulation_contradicts_a_false_region(make):
    loop = closed_loop(make("x' = -x + x^3"))
    false = read_level_set(loop, {"equilibrium": {}, "V": "x^2", "level": "1.02"}, "test")
    with pytest.raises(Contradiction):
        confirm_region(loop, false, np.array([[1.005]]), 5)


def test_a_centre_that_is_only_near_the_equilibrium_is_said_to_be(make):
    claim = {"kind": "region", "equilibrium": {"x": "0"}, "V": "x^2", "level": "1"}
    proof = {"method": "jacobian", "T": [["1"]]}
    assert "to within" in replay(Certificate(make("x' = 1e-7 - x"), claim, proof))
    assert "to within" not in replay(Certificate(make("x' = -x"), claim, proof))


@pytest.mark.parametrize(("limit", "holds"), [("1.1", True), ("0.9", False)])
def test_a_jump_counts_unless_it_is_shut_off_throughout(make, limit, holds):
    model = make("x' = -x", f"y' = -y + where(x > {limit} and y > 0, 100, 0)")
    claim = {"kind": "region", "equilibrium": {}, "V": "x^2 + y^2", "level": "1"}
    certificate = Certificate(model, claim, {"method": "jacobian", "T": [["1", "0"], ["0", "1"]]})
    with nullcontext() if holds else pytest.raises(Invalid):
        replay(certificate)


@pytest.mark.parametrize(
    "proof", [{"method": "jacobian"}, {"method": "intervals", "core": [["0.1"]], "box": [["-2"], ["2"]]}]
)
def test_jumps_that_cancel_in_a_derivative_still_count(make, proof):
    """They cancel everywhere but at x = 0.3, which is a second equilibrium."""
    model = make("x' = -x + where(x >= 0.3, 0.3, 0) - where(x > 0.3, 0.3, 0)")
    claim, proof = {"kind": "region", "equilibrium": {}, "V": "x^2"}, {"T": [["1"]], **proof}
    replay(Certificate(model, claim | {"level": "0.08"}, proof))
    with pytest.raises(Invalid):
        replay(Certificate(model, claim | {"level": "1"}, proof))
