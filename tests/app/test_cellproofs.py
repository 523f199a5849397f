import pickle
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import lyapkit
from lyapkit.analyses.cellproofs import attained_gain, prove_by_cells
from lyapkit.lmi.cellwise import attempts
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.errors import Contradiction, InputError
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.partition import Partition, piecewise_affine
from lyapkit.verify.cellwise import check_cells, confirm_cells
from lyapkit.verify.certificates import Invalid, replay
from lyapkit.verify.replays.cells import checked_storage
from lyapkit.verify.searches.attained import Bench

SELECTOR = "x1' = where(x1 <= 0, -5, -2)*x1 - 4*x2", "x2' = where(x1 <= 0, -1, 20)*x1 - 2*x2"
FLOWER = (
    "x1' = -0.1*x1 + where(abs(x1) >= abs(x2), 1, 5)*x2",
    "x2' = -0.1*x2 - where(abs(x1) >= abs(x2), 5, 1)*x1",
)
SLIDING = "x1' = x1 + where(x2 >= 0, 2, -2)*x2", "x2' = where(x2 >= 0, -2, 2)*x1 - 2*x2"
ORIGIN = np.zeros(2, dtype=object)


def _prove(model, inputs=(), outputs=(), lower=0.0):
    return prove_by_cells(closed_loop(model), inputs, outputs, Solver(), lower)


def _first_attempt(model):
    system = piecewise_affine(closed_loop(model))
    return system, next(attempts(system, ORIGIN, np.ones(2), 0, Solver()))


@pytest.fixture(scope="module")
def selector(make):
    return _prove(make(*SELECTOR))


@pytest.fixture(scope="module")
def relay(make):
    """Relay control at an offset. For a huge step the relay is negligible, so the gain is 1."""
    return _prove(make("x' = 3 - x - where(x > 3, 1, -1) + d", inputs="d"), ["d"], ["x"], lower=1)


def test_the_min_selector_decays_like_its_slowest_eigenvector(selector):
    assert 1.98 < selector.decay_rate <= 2
    assert "globally asymptotically stable" in replay(pickle.loads(pickle.dumps(selector)).certificate)


def test_the_flower(make):
    result = lyapkit.stability(make(*FLOWER))
    assert (result.verdict, result.method) == ("proved", "cells")
    assert 0.199 < result.decay_rate <= 0.2
    assert r"h_{4}" in result.latex()
    assert [ax.get_xlabel() for ax in result.plot().axes] == ["x1", "time"]


def test_a_gain_about_an_equilibrium_on_the_switch(relay):
    assert 1 <= relay.upper < 1.005
    assert relay.certificate.claim["equilibrium"] == {"x": "3"}
    assert "from d to x" in replay(relay.certificate)


@pytest.mark.parametrize(
    "equations",
    [
        ["x' = v", "v' = -v - where(x > 0, 1, -1)"],
        ["y' = -y + sat(v)", "v = I - 2*y", "I' = where((v >= 1 and y < 0) or (v <= -1 and y > 0), 0, -y)"],
    ],
    ids=["relay", "conditional integration"],
)
def test_decay_that_is_not_exponential(make, equations):
    assert _prove(make(*equations)).decay_rate is None


def test_an_unstable_spiral_in_one_cell_needs_a_finer_partition(make):
    """One turn multiplies the state by exp(0.1 pi - pi)."""
    model = make("x' = y + where(x > 0, 0.1, -2)*x", "y' = where(x > 0, 0.1*y - x, -4*x - 2*y)")
    assert _first_attempt(model)[1].stability() is None
    assert _prove(model).certificate.proof["cuts"]


def test_a_function_that_falls_in_both_cells_is_rejected_if_sliding_diverges(make, monkeypatch):
    model = make(*SLIDING)
    with monkeypatch.context() as blind:
        blind.setattr(Partition, "seams", [])
        system = piecewise_affine(closed_loop(model))
        proof = next(
            p for each in attempts(system, ORIGIN, np.ones(2), 0, Solver()) if (p := each.stability())
        )
        storage = check_cells(system, ORIGIN, proof)
    with pytest.raises(Invalid, match="LS1"):
        check_cells(system, ORIGIN, proof)
    loop = closed_loop(model)
    with pytest.raises(Contradiction):
        confirm_cells(Bench(loop, (), (), dict.fromkeys(loop.states, 0)), storage, 0, 0)
    assert _first_attempt(model)[1].stability() is None


@pytest.mark.parametrize(
    "equations",
    [
        ["x' = -x", "y' = where(x > 0 or x < 0, -y, y)"],
        ["x' = y", "y' = -where(x > 0, 1, -1)"],
        ["x' = -x", "y' = where(y > 1, 0, -y)"],
        ["x' = -x - where(x > 0, 1, -1)", "y' = 0"],
    ],
    ids=["unstable only on a line", "lossless relay", "stuck far away", "idle state"],
)
def test_a_loop_that_does_not_return_is_not_proved(make, equations):
    system, attempt = _first_attempt(make(*equations))
    with pytest.raises(Invalid):
        check_cells(system, ORIGIN, attempt.stability() or attempt.data)


@pytest.mark.parametrize(
    "change", [{"decay_rate": "2.01"}, {"decay_rate": "-1"}, {"equilibrium": {"x1": "0", "x2": "1"}}]
)
def test_a_false_claim_of_stability_is_rejected(selector, change):
    with pytest.raises(Invalid):
        replay(replace(selector.certificate, claim=selector.certificate.claim | change))


def test_a_false_gain_is_rejected_by_the_check_and_by_simulation(relay):
    certificate, loop = relay.certificate, closed_loop(relay.certificate.model)
    with pytest.raises(Invalid):
        replay(replace(certificate, claim=certificate.claim | {"upper": "0.999"}))
    with pytest.raises(Contradiction):
        confirm_cells(Bench(loop, ["d"], ["x"], relay.rest), checked_storage(loop, certificate), 0.5, 0)


def test_a_tampered_certificate_is_rejected(selector, make):
    certificate = selector.certificate
    with pytest.raises(Invalid):
        replay(replace(certificate, model=make(SELECTOR[0], SELECTOR[1].replace("-1,", "-3,"))))
    proof = deepcopy(certificate.proof)
    proof["unknowns"]["P"][1][1] = "0"
    with pytest.raises(Invalid):
        replay(replace(certificate, proof=proof))


@pytest.mark.parametrize(
    "change",
    [
        {"speed": "-1"},
        {"T": [["1", "1"], ["1", "1"]]},
        {"cuts": "none"},
        {"cuts": [["1"]]},
        {"cuts": [["1", "1" * 500, "0"]]},
        {"extra": 1},
    ],
)
def test_a_malformed_certificate_is_bad_input(selector, change):
    with pytest.raises(InputError):
        replay(replace(selector.certificate, proof=selector.certificate.proof | change))


def test_finer_cells_tighten_what_the_sector_methods_leave_loose(make):
    """A spring that is damped on one side only. A step that holds it on the other side has the gain 10."""
    model = make("x' = -0.1*x + v - 2*max(x, 0)", "v' = -0.09*x - 0.1*v + d", inputs="d")
    result = lyapkit.l2_gain(model, "d", "x")
    assert result.method == "cells"
    assert 10 <= result.upper < 0.9 * lyapkit.l2_gain(model, "d", "x", method="piecewise").upper


def test_probing_finds_the_side_with_the_larger_gain(make):
    loop = closed_loop(make("x' = where(x > 0, -2, -0.5)*x + d", inputs="d"))
    assert 1.98 < attained_gain(loop, ["d"], ["x"]).lower <= 2


def test_a_relay_that_chatters_at_rest_gives_no_lower_bound(make):
    """While x sticks to zero, u averages -d. Measured from 1, a small d would seem to have a vast gain."""
    loop = closed_loop(make("x' = -x + u + d", "u = where(x > 0, -1, 1)", inputs="d"))
    assert attained_gain(loop, ["d"], ["u"]).lower == 0
    assert 0.9 < attained_gain(loop, ["d"], ["x"]).lower <= 1
