"""A slip in a method's statement would pass the exact check. Simulation must catch it."""

import pytest

import lyapkit
from lyapkit.symbolic.claims import quadratic
from lyapkit.symbolic.errors import Contradiction
from lyapkit.symbolic.methods import circle, facts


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
