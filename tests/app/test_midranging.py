"""The examples of Haugwitz, Karlsson, Velut and Hagander, and mid-ranging loops that are not theirs."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.optimize import minimize_scalar

import lyapkit
from lyapkit.analyses.design import design
from lyapkit.models.catalogue import load, read_model
from lyapkit.models.midranging import Setting, block_formulas, read_midranging
from lyapkit.models.searching import least, scan
from lyapkit.output.midranging import Choice, MidrangingDesign
from lyapkit.symbolic.blocks import LAPLACE as s
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.expressions import symbol

C1, C2, Caw, G1, G2, G3, Ks, Tt = map(symbol, ["C1", "C2", "Caw", "G1", "G2", "G3", "Ks", "Tt"])
COOLING = {
    C1: -0.03 * (1 + 1 / s),
    C2: -0.05 * (1 + 1 / (30 * s)),
    Caw: s * Tt / (s * Tt + 1),
    G1: -7.8 * (s + 0.036),
    G2: -1.1 * (s + 1.9),
    G3: (s + 0.14) / ((s + 0.016) * (s + 0.017) * (s + 1.1)),
}


@pytest.fixture(scope="module")
def cooling():
    return design("cooling")


def changed(name="cooling", **entries):
    """With no disturbance named, so that no gain is sought."""
    model = read_model(name)
    table = {key: value for key, value in {**model.tables["midranging"], **entries}.items() if value}
    return replace(model, tables={"midranging": table})


def test_equations_5_14_and_17():
    nominal, saturated, modified = block_formulas().values()
    assert nominal.subs(G1, 1).equals(-C1 * C2 / (1 + C1 * G3 - C1 * G3 * G2 * C2))
    assert saturated.equals(-C2 * Caw * C1 / (1 - C2 * Caw * C1 * G3 * G2))
    # The printed (17) lacks G3.
    printed = -C2 * (Ks + 1) * Caw * C1 / (1 - C2 * (Ks + 1) * Caw * C1 * G2)
    assert modified.subs(G3, 1).equals(printed) and modified.subs(Ks, 0).equals(saturated)


def test_the_models_own_equations_agree_with_the_block_diagram(cooling):
    at = {s: 0.02 + 0.3j, Tt: 3, Ks: 7}
    for case, G in block_formulas().items():
        assert complex(cooling.formulas[case].subs(at)) == approx(complex(G.subs(COOLING).subs(at)))


def test_the_matched_time_minimises_the_distance_in_decibels(cooling):
    ratio = block_formulas()["saturated"] / block_formulas()["nominal"]
    ratio, w = sp.lambdify([s, Tt], ratio.subs(COOLING)), np.geomspace(1e-3, 10, 5_000)
    best = minimize_scalar(lambda T: np.mean(np.log(np.abs(ratio(1j * w, T))) ** 2), bounds=(0.5, 6)).x
    assert cooling.choices["matched"].setting.Tt == approx(best, rel=5e-3)
    assert best == approx(2.07, rel=0.015)


def test_the_least_certified_gain(cooling, cli, tmp_path):
    best = cooling.choices["gain"]
    assert best.setting.Tt == approx(2.916, abs=0.005)
    assert 116.86 <= best.gain.upper <= 116.88 * 1.005
    assert load(cooling.save(tmp_path / "designed.toml")).values()["Tt"] == sp.Rational("2.92")
    assert cli("verify", cooling.save(tmp_path / "proof.json")).code == 0


def test_the_least_cost(cooling):
    assert cooling.choices["cost"].setting == approx((0.5, 27.5), abs=0.15)
    assert (cooling.costs[0], cooling.choices["cost"].cost) == approx((283.26, 272.30), abs=0.005)
    loop = cooling.loop
    assert loop.cost(loop.response(loop.loop, Setting(0.5, 60), loop.trial), loop.trial) == approx(
        279.18, 2e-5
    )


def test_slow_tracking_is_unstable_while_saturated(cooling):
    loop = cooling.loop
    assert [loop.is_stable(loop.saturated, Setting(T)) for T in (8.52, 8.53)] == [True, False]
    assert "UNSTABLE" in str(design(changed().with_parameters(Tt=12)))


def test_the_derivation_and_the_plots(cooling):
    assert cooling.latex().count(r"G_{K_s}") == 2
    assert all(panel.lines and panel.get_xlabel() and panel.get_ylabel() for panel in cooling.plot().axes)


def test_the_bioreactor():
    result = design(changed("bioreactor"), choice="cost")
    assert 120 * result.choices["matched"].setting.Tt == approx(0.96, abs=0.005)
    loop, Ti = result.loop, 1 / 120
    costs = [loop.cost(loop.response(loop.loop, Setting(Ti, k), loop.trial), loop.trial) for k in (0, 3, 6)]
    assert costs == approx([9.576, 8.07, 7.919], abs=5e-4)
    assert result.choices["cost"].cost < costs[2] and result.certificate is None


DRYER = """
inputs = ["sp"]
equations = [
  "err = 1 + sp - level",
  "quick = 2*err + I",
  "I' = err - deadzone(quick, 0, 1)/Tr",
  "steam' = 0.1*(quick - 0.5)",
  "level' = -level^3 + sat(quick, 0, 1) + delay(steam, 0.5)",
]
[parameters]
Tr = 1
[midranging]
setpoint = "sp"
output = "level"
fast = "quick"
slow = "steam"
tracking_time = "Tr"
integral_time = 2
"""


def test_a_nonlinear_plant_with_dead_time_and_names_of_its_own(cli, tmp_path):
    (tmp_path / "dryer.toml").write_text(DRYER)
    found = cli("design", "dryer.toml", "--json", "-o", "designed.toml").json
    p = 1j * np.geomspace(5e-4, 5, 2_000)
    fast, slow, plant = 2 + 1 / p, 0.1 / p * np.exp(-0.5 * p), 1 / (p + 3)

    def distance(T):
        ratio = (1 + fast * plant * (1 + slow)) / (1 + 1 / (p * T) + fast * plant * slow)
        return np.mean(np.log(np.abs(ratio)) ** 2)

    assert found["tracking_time"] == approx(minimize_scalar(distance, bounds=(0.1, 20)).x, rel=0.01)
    assert float(load("designed.toml").values()["Tr"]) == found["tracking_time"]


def test_a_step_that_never_saturates_chooses_no_boost():
    result = design(changed(), choice="cost", step=0.1)
    assert result.verdict == "unknown" and result.model is None and "--step" in str(result)


def test_without_the_table_static_gains_are_synthesised(cli, tmp_path):
    (tmp_path / "pi.toml").write_text(
        """inputs = ["d"]
        equations = ["v = -y + I", "I' = -y - E*deadzone(v)", "y' = -y + sat(v) + d"]
        parameters = { E = 0 }"""
    )
    outcome = cli("design", "pi.toml", "--free", "E", "--to", "y", "-o", "designed.toml", "--json")
    assert outcome.json["verdict"] == "proved" and load("designed.toml").values()["E"] > 0


def test_a_search_copes_with_infinite_values():
    assert least(scan(lambda x: (x - 3.14) ** 2 if x < 4 else math.inf, [1, 10, 100], 1e-3)) == approx(
        3.14, 4e-3
    )
    assert scan(lambda x: math.inf, [1, 2], 1e-3) == {1: math.inf, 2: math.inf}


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"wieght": "1"}, 'Did you mean "weight"'),
        ({"integral_time": None}, "integral_time: this key is missing"),
        ({"fast": "u2"}, "that one sat limits"),
        ({"slow": "u3"}, 'slow: "u3" is not a signal'),
        ({"setpoint": "e"}, "not an input"),
        ({"tracking_time": "4"}, "tracking_time"),
        ({"tracking_time": "Ti2"}, "and only then"),
        ({"boost": "Tt"}, "two parameters"),
        ({"step": "0"}, "other than zero"),
        ({"weight": "-1"}, "zero or more"),
        ({"horizon": ["1", "2"]}, "expected a number"),
    ],
)
def test_a_faulty_table_is_refused(entries, message):
    with pytest.raises(InputError, match=message):
        read_midranging(changed(**entries), {})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cooling --set K2=0.05", "unstable while no limit acts"),
        ("cooling --set Tt=-1", "positive"),
        ("cooling --choice best", "--choice"),
        ("cooling --step 3 --free Ks", "asks for synthesis"),
        ("pi-delay --weight 3", "no [midranging] table"),
    ],
)
def test_bad_options(cli, arguments, message):
    outcome = cli("design", *arguments.split())
    assert outcome.code == 2 and message in outcome.err


def test_a_design_says_whether_the_time_ran_out(cli):
    late = cli("design", "cooling", "--timeout", 0.001, "--json").json
    model = lyapkit.load("cooling")
    whole = lyapkit.design(replace(model, tables={"midranging": model.tables["midranging"]})).to_dict()
    assert whole.keys() == late.keys() and (whole["timed_out"], late["timed_out"]) == (False, True)


@pytest.mark.parametrize(("rate", "verdict"), [("x + d", "refuted"), ("-x + d", "proved")])
def test_the_table_and_the_json_keep_a_gains_verdict(make, rate, verdict):
    gain = lyapkit.l2_gain(make(f"x' = {rate}", inputs="d"), "d", "x")
    choices = {"matched": Choice(Setting(1), {"Tt": 1}, True, None, gain)}
    found = MidrangingDesign(changed(), None, ("d",), ("x",), choices=choices)
    data = json.loads(found.to_json())
    assert (data["designs"]["matched"]["gain"]["verdict"], data["upper"]) == (verdict, gain.upper)
    assert verdict in str(found)
