"""A slip in a method's statement would pass the exact check. Simulation must catch it."""

import pytest

import lyapkit
from lyapkit.symbolic.claims import quadratic
from lyapkit.symbolic.errors import Contradiction
from lyapkit.symbolic.methods import circle, facts, zames_falb


def test_a_false_sector_is_caught(make, monkeypatch):
    monkeypatch.setattr(circle, "sector", lambda name, channels, q, v: facts.sector(name, channels, q, 0 * v))
    with pytest.raises(Contradiction):
        lyapkit.l2_gain(lyapkit.load("cooling"), method="circle")


def test_a_false_supply_rate_is_caught_although_the_bound_is_true(make, monkeypatch):
    monkeypatch.setattr(circle, "supply", lambda w, z: facts.supply(w, z) + quadratic(z, None) * 1)
    with pytest.raises(Contradiction, match="V does not fall"):
        lyapkit.l2_gain(make("x' = v", "v' = -x - v + d", inputs="d"), "d", "x")


def test_a_contradiction_is_an_internal_error(cli, monkeypatch):
    monkeypatch.setattr(circle, "sector", lambda name, channels, q, v: facts.sector(name, channels, q, 0 * v))
    outcome = cli("gain", "cooling", "--method", "circle")
    assert (outcome.code, outcome.out) == (4, "")


@pytest.mark.parametrize("side", [1, -1])
def test_a_false_multiplier_is_caught_on_either_side(make, monkeypatch, side):
    def free_in_sign(name, a, b, nonnegative, zero=None):
        return facts.known(name, a, b, nonnegative, nonnegative if name == "L" else zero)

    monkeypatch.setattr(zames_falb, "known", free_in_sign)
    with pytest.raises(Contradiction, match="diverges"):
        lyapkit.stability(make(f"x' = -x + 2*{side}*max(y, 0)", f"y = {side}*x"), method="zames-falb")


def test_a_huge_transient_is_no_contradiction(make):
    cascade = [f"x{k}' = -x{k} + 1e4*deadzone(x{k + 1})" for k in range(4)]
    result = lyapkit.l2_gain(make(*cascade, "x4' = -x4 + d", inputs="d"), "d", "x0", method="piecewise")
    assert 0.99e16 <= result.lower <= 1e16 <= (result.upper or float("inf"))
