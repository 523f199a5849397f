from dataclasses import replace

import pytest
import sympy as sp

import lyapkit
from lyapkit.analyses.derivations import derive
from lyapkit.symbolic.errors import InputError


@pytest.fixture
def chain(make):
    def build(*steps, **keys):
        table = {"step": list(steps), **keys}
        return make("x' = v", "v' = -k*x - b*sat(v)", parameters={"k": 2, "b": 1}, derivation=[table])

    return build


def test_pi_control_of_three_lags(make):
    model = make("u = tf(kp + ki/s, -y)", "y = tf(1/(s + 1)^3, u)", parameters={"kp": 1, "ki": 0.5})
    result = derive(model, "kp,ki")
    assert result.texts == ["-1 < kp < 8", "0 < ki < (8 - kp)*(kp + 1)/9"]
    axes = result.plot().axes[0]
    assert axes.get_xlim()[0] < -1 and axes.get_xlim()[1] > 8 and axes.get_ylim()[1] > 2.25


def test_one_gain_has_an_exact_interval_that_leaves_out_its_ends(make):
    model = make("y = tf(6*k/(s^3 + 6*s^2 + 11*s + 6), -y)", parameters={"k": 10})
    result = derive(model, "k")
    assert (result.texts, result.holds) == (["-1 < k < 10"], False)


def test_conditions_keep_a_cancelled_unstable_pole(make):
    model = make("u = tf(k*(s - 1)/(s + 1), -y)", "y = tf(1/(s - 1), u)", parameters={"k": 1})
    assert "for no values" in derive(model, "k").headline()


def test_conditions_say_when_the_equilibrium_leaves_its_cell(make):
    result = derive(make("x' = a - x - sat(x)", parameters={"a": 1}), "a")
    assert (
        result.headline() == "the equilibrium keeps its cell and is linearly stable exactly when -2 < a < 2"
    )


def test_a_delay_has_no_polynomial(make):
    assert derive(make("x' = -k*delay(x, 1)", parameters={"k": 1}), "k").verdict == "unknown"


def test_circle_and_popov_for_three_lags(make):
    """The least real part of 1/(s + 1)^3 is -1/4, and its gain margin is 8."""
    model = make("y = tf(1/(s + 1)^3, sat(-k*y))", parameters={"k": 7.9})
    found = derive(model, "k", frequency=True).to_dict()
    assert [(each["low"], each["high"]) for each in found["circle"]["admissible"]["k"]] == [(-1, 4)]
    assert (found["circle"]["holds"], found["popov"]["holds"]) == (False, True) and found["popov"]["P"]
    assert derive(model.with_parameters(k=8.1), frequency=True).to_dict()["popov"]["holds"] is False


def test_the_mass_flow_derivative_is_given_cell_by_cell(cli):
    lines = [" ".join(line.split()) for line in cli("derive", "mass-flow").out.splitlines()]
    assert "dV/dt Kp*c^2*(mi - v)^2 where v <= Satout and v >= 0" in lines
    assert "Kp*c^2*(Satout - mi)^2 where v > Satout" in lines


def test_derivatives_on_both_sides_are_solved_for(make):
    result = derive(make("x' = -x - m*x'", parameters={"m": 3}), lyapunov="x^2")
    x, m = sp.symbols("x m", real=True)
    assert sp.cancel(result.regions[0].rate + 2 * x**2 / (1 + m)) == 0
    assert result.to_dict()["equilibria"][0]["poles"] == [[-0.25, 0]]


def test_each_step_gets_its_own_verdict(chain):
    result = derive(
        chain(
            {"let": "E = v^2/2 + k*x^2/2"},
            {"claim": "E' = -b*v^2"},
            {"claim": "E' = -b*v^2", "assume": "abs(v) <= 1"},
            {"claim": "E' <= 0", "assume": "b > 0"},
            {"claim": "x^2 < 1", "iff": "x < 1"},
            {"claim": "k*x/k^2 = x/(k + b - b*k/k)", "assume": "k > 0"},
            {"claim": "x/(k - 1) = x/(k - 1) + 0*v + 1"},
        ),
        steps=True,
    )
    steps = result.to_dict()["steps"]
    assert [each["holds"] for each in steps] == [None, False, True, True, False, True, False]
    assert abs(steps[1]["witness"]["v"]) > 1 and steps[4]["witness"]["x"] <= -1
    assert result.verdict == "refuted" and "This is false at" in result.latex()


def test_an_erratum_must_be_false(chain):
    verdicts = [
        derive(chain({"claim": c, "erratum": True}), steps=True).verdict for c in ("x' = -v", "x' = v")
    ]
    assert verdicts == ["proved", "refuted"]


def test_a_derived_formula_that_may_divide_by_zero_is_not_proved(chain):
    step = {"derive": "x", "using": ["v'", "v"], "assume": ["abs(v) < 1"]}
    assert derive(chain(step), steps=True).verdict == "unknown"
    result = derive(chain(step, assume="k > 0"), steps=True)
    assert result.verdict == "proved" and result.steps[0].results == ["x = -(b*v + v')/k"]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"clam": "x = 1"}, 'step 1: "clam" is not a known key. Did you mean "claim"'),
        ({"claim": "x = 1", "derive": "x"}, "steps of their own"),
        ({"claim": "x = 1", "using": "v"}, "not a known key"),
        ({"claim": "x = 1", "assume": ["k > 1", "k < 0"]}, "contradict"),
        ({"claim": "[x, v] = [1, 2, 3]"}, "differ in size"),
        ({"claim": []}, "empty"),
        ({"let": "x = 1"}, "in the model already"),
        ({"let": "W = W + 1"}, "defined by itself"),
        ({"evaluate": "x"}, "no number"),
        ({"solve": "k > 1"}, "missing"),
        ({"portrait": {"x": [1, 0], "v": [0, 1]}}, "lower end"),
        ({"locus": "k"}, "list of 2 numbers"),
    ],
)
def test_mistakes_in_a_step_are_explained(chain, step, message):
    with pytest.raises(InputError, match=message):
        derive(chain(step), steps=True)


def test_the_mass_flow_paper():
    """Its theorems for all parameters are replayed from proofs/, so they are left out here."""
    model = lyapkit.load("mass-flow")
    chains = [each for each in model.tables["derivation"] if "theorem" not in each]
    result = derive(replace(model, tables={"derivation": chains}), steps=True)
    assert result.verdict == "proved"
    derived = {
        each.step.text("label"): each.outcome.formulas[0].value
        for each in result.steps
        if "derive" in each.step.table
    }
    Kp, Ki, Kb, Satout, e, v, rate = sp.symbols("Kp Ki Kb Satout e v p'", real=True)
    printed = {
        "8": (1 - Kb) * v + Kb * Satout,
        "9": (1 - Kb) * (Ki * e - Kp * rate),
        "17": -e * (rate - Ki * e),
    }
    assert all(sp.expand(derived[label] - formula) == 0 for label, formula in printed.items())
    assert sum(each.step.is_erratum for each in result.steps) == 4


def test_the_reactor_paper():
    result = derive(lyapkit.load("cstr"), steps=True)
    assert result.verdict == "proved"
    uncontrolled, misprinted, filtered = (each.rests for each in result.steps if each.rests)
    temperatures = [
        float(next(iter(rest.point.values()))) for rest in (*uncontrolled.points, *misprinted.points)
    ]
    assert uncontrolled.complete and [rest.kind for rest in uncontrolled.points] == [
        "stable",
        "saddle",
        "stable",
    ]
    assert temperatures == pytest.approx([270.58314, 285.35632, 295.98284, 78.041], abs=1e-4)
    assert filtered.points[0].poles[0] == pytest.approx(59.96, abs=0.01)
    ends = [float(each.outcome.spans[0].low) for each in result.steps if each.step.kind == "solve"]
    assert ends == pytest.approx([-176.513429, -1.1304e16, 5.01e28, 9.76e31], rel=1e-3)


def test_a_kink_has_a_slope_only_if_its_sides_agree(make):
    """x' = -x + 2 abs(x) is unstable, however the abs is written."""
    for kink in ("abs(x)", "sqrt(x^2)"):
        model = make(f"x' = -k*x + 2*{kink}", parameters={"k": 1})
        assert derive(model, "k").verdict == "unknown" and not derive(model).rests.points[0].poles
        assert derive(make(f"x' = -k*x + x*{kink}", parameters={"k": 1}), "k").texts == ["k > 0"]


def test_a_far_switch_does_not_pin_an_equilibrium_that_moves(make):
    model = make("x' = d - x + x^2 + where(x > 5, 1, 0)", parameters={"d": 0})
    spans = derive(model, "d").admissible["d"]
    assert spans[-1].high == sp.Rational(1, 4)


def test_frequency_conditions_keep_to_where_the_model_has_a_value(make):
    found = derive(make("x' = -x + sqrt(k)*sat(x)", parameters={"k": 0.25}), "k", frequency=True).to_dict()
    assert [(each["low"], each["high"]) for each in found["circle"]["admissible"]["k"]] == [(0, 1)]


@pytest.mark.parametrize(
    ("claim", "holds"), [("z' = 0", False), ("M' = -M", True), ("max(log(x), 1) >= x/(1 + x^2)", False)]
)
def test_steps_with_a_delay_a_tie_or_a_log_inside_a_kink(make, claim, holds):
    steps = [{"let": "M = max(x, y)"}, {"claim": claim}]
    model = make("x' = -x", "y' = -y", "z = delay(x, 1)", derivation=[{"step": steps}])
    assert derive(model, steps=True).to_dict()["steps"][1]["holds"] is holds


def test_a_model_without_states_has_no_conditions(make):
    model = make("y = k", parameters={"k": 1})
    assert "0 states" in derive(model).headline()
    with pytest.raises(InputError, match="no states"):
        derive(model, "k")


@pytest.mark.parametrize(
    ("equations", "tables", "summary"),
    [
        (["x' = -where(x > 0, 1, -1)"], {}, "no equilibrium, apart from any state that sticks"),
        (["x' = x - x^2"], {"theorem": {"V": "x", "domain": "x > 0"}}, "exactly 1 equilibrium in the domain"),
        (["x' = x*y - x", "y' = -x^2"], {}, "equilibria that are not isolated"),
    ],
)
def test_a_count_of_equilibria_says_what_it_leaves_out(make, equations, tables, summary):
    assert derive(make(*equations, **tables)).rests.summary.startswith(summary)


@pytest.mark.parametrize(
    ("condition", "answer"),
    [
        ("exp(k) = 2", "k = 0.693147"),
        ("exp(k) <= 2", "k <= 0.693147"),
        ("k^2 = 1 or (k > 5 and not k = 6)", "k = -1 or k = 1 or 5 < k < 6 or k > 6"),
    ],
)
def test_a_solution_keeps_its_ends_and_lone_points(chain, condition, answer):
    result = derive(chain({"solve": condition, "for": "k"}), steps=True)
    assert result.steps[0].results == [answer] and r"\checkmark" in result.latex()


def test_rounding_the_equilibrium_does_not_damp_an_oscillator(make):
    """At x = cos(x), y and z have the poles j and -j for every k."""
    model = make("x' = cos(x) - x", "y' = k*(x - cos(x))*y + z", "z' = -y", parameters={"k": 1})
    assert derive(model, "k").verdict == "unknown"
    assert derive(make("x' = cos(x) - x", "y' = -k*x*y", parameters={"k": 1}), "k").texts == ["k > 0"]


def test_cells_are_written_without_clearing_their_denominators(make):
    result = derive(make("v = -k*x - z", "x' = sat(v, -0.3, 0.7)", "z' = x - z", parameters={"k": 2}))
    assert "= v - 0.7  where v > 0.7" in str(result) and "= v + 0.3  where v < -0.3" in str(result)
    assert "$v > 0.7$" in result.latex() and "$v - 0.7$" in result.latex()


def test_the_count_of_equilibria_names_the_domain(make):
    result = derive(make("x' = x^3 - 4*x", theorem={"V": "x^2", "domain": "-2 < x < 2"}))
    assert "exactly 1 equilibrium in the domain (-2 < x < 2)" in str(result)
    assert "The domain is" in result.latex()


def test_conditions_and_frequency_are_both_given(make):
    result = derive(make("y = tf(1/(s + 1)^3, sat(-k*y))", parameters={"k": 1}), "k", frequency=True)
    assert "-1 < k < 8" in str(result) and "Popov" in str(result) and "Routh-Hurwitz" in result.latex()
    partly = derive(make("x' = -k*x - x^3", parameters={"k": 1}), "k", frequency=True)
    assert partly.verdict == "unknown" and "k > 0" in str(partly)
    assert partly.to_dict().keys() == result.to_dict().keys()


@pytest.mark.parametrize(
    "options", [{}, {"conditions": "k"}, {"frequency": True}, {"conditions": "k", "frequency": True}]
)
def test_the_keys_do_not_depend_on_the_outcome(make, options):
    model = make("x' = -x - k*sat(x)", parameters={"k": 1})
    whole, late = (derive(model, **options, timeout=timeout).to_dict() for timeout in (None, 0.001))
    assert whole.keys() == late.keys() and (whole["timed_out"], late["timed_out"]) == (False, True)
