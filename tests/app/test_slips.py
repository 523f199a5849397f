"""A slip in a call or an option gets a message that names the way out."""

import numpy as np
import pytest

import lyapkit
from lyapkit.symbolic.errors import InputError

PLANT = {"gain": 1, "time_constant": 5, "delay": 1}
T = np.arange(20.0)


@pytest.fixture
def model(make):
    return make("u = r - x", "x' = v", "v' = u - v", inputs="r")


@pytest.mark.parametrize("initial", [[2, 3], (2, "3"), np.array([2.0, 3.0])])
def test_states_may_be_listed_in_order(model, initial):
    run = lyapkit.simulate(model, initial=initial, until=1)
    assert (run["x"][0], run["v"][0]) == pytest.approx((2, 3))


def test_a_list_chooses_the_equilibrium(make):
    found = lyapkit.margins(make("u = -x^3", "x' = x + u"), "u", near=[-0.9])
    assert found.equilibrium == {"x": -1}


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m: lyapkit.simulate(m, initial=[0, 0, 1]), "each of x, v"),
        (lambda m: lyapkit.simulate(m, initial=1), "initial: expected a dictionary"),
        (lambda m: lyapkit.simulate(m, "r=1"), "inputs: expected a dictionary"),
        (lambda m: lyapkit.simulate(m, until=T), "until: expected a number"),
        (lambda m: lyapkit.simulate(m, outputs=[0]), "outputs: expected a name"),
        (lambda m: lyapkit.margins(m, ["u"]), "at: expected a name"),
        (lambda m: lyapkit.margins(m, "u", [1]), "inputs: expected a dictionary"),
        (lambda _: lyapkit.tune(**PLANT, limits=5), "limits: expected a list"),
        (lambda _: lyapkit.tune(**PLANT | {"gain": "1"}), "gain: expected a number"),
        (lambda _: lyapkit.tune(**PLANT, rule=["simc"]), "rule: expected a name"),
        (lambda _: lyapkit.identify(T, T, T), "samples by name"),
        (lambda _: lyapkit.identify(["a.csv"]), "a path of its own"),
        (lambda _: lyapkit.identify("a.csv", method="smoothing", windows=5), "windows: expected a list"),
        (lambda _: lyapkit.identify(output=T, sample_time="1"), "sample_time: expected a number"),
    ],
)
def test_an_argument_of_the_wrong_kind(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)


@pytest.mark.parametrize(
    "line, message",
    [
        ("simulate cooling --input r=1,d=2", "Repeat the option"),
        ("margins cooling --at y --input r=1,d=2", "Repeat the option"),
        ("identify log.csv --output plant.toml", "-o plant.toml"),
    ],
)
def test_a_misused_option(cli, line, message):
    run = cli(*line.split())
    assert run.code == 2 and message in run.err
