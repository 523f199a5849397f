import json
from dataclasses import replace

import pytest
import sympy as sp

import lyapkit
from lyapkit.analyses.theorems import check
from lyapkit.symbolic.certificate import certificate_from_text
from lyapkit.symbolic.errors import Contradiction, InputError
from lyapkit.symbolic.signs import Decision
from lyapkit.symbolic.theorems import prover
from lyapkit.symbolic.theorems.growth import is_radially_unbounded
from lyapkit.symbolic.theorems.nearby import beyond_lone_zero, is_strict_minimum
from lyapkit.symbolic.theorems.theorem import read_theorem
from lyapkit.verify.certificates import Invalid, replay
from lyapkit.verify.descent import confirm, descents

SPRING = "x' = v; v' = -k*x - x^3 - beta*v"
ENERGY = "v^2/2 + k*x^2/2 + x^4/4"
PENDULUM = "x' = v; v' = -sin(x) - v"
SWING = "v^2/2 + 1 - cos(x)"


@pytest.fixture
def theorem(make):
    def build(equations, V, parameters=None, **keys):
        return make(*equations.split(";"), parameters=parameters or {}, theorem={"V": V, **keys})

    return build


@pytest.fixture
def spring(theorem):
    return lambda V=ENERGY, **keys: theorem(
        SPRING, V, {"k": 2, "beta": 0.3}, **{"assume": ["k > 0", "beta > 0"], **keys}
    )


def test_the_hardening_spring_is_proved_for_all_its_parameters_by_lasalle(spring):
    found = check(spring()).to_dict()
    assert (found["verdict"], found["reach"], found["for_all"]) == ("proved", "global", ["k", "beta"])
    assert [(c["text"], c["holds"], c["slack"]) for c in found["conditions"]] == [
        ("k > 0", True, 2),
        ("beta > 0", True, 0.3),
    ]
    assert any("LaSalle" in step["text"] for step in found["steps"])


def test_a_spoiled_v_is_refuted_at_a_state_where_it_rises(spring):
    result = check(spring("v^2/2 + k*x^2/2"))
    state = result.to_dict()["witness"]["state"]
    assert result.verdict == "refuted" and result.certificate is None
    assert -0.3 * state["v"] ** 2 - state["v"] * state["x"] ** 3 > 0


@pytest.mark.parametrize("weak", ["beta > -1", "beta >= 0"])
def test_hypotheses_that_allow_too_much_are_refuted_although_the_values_are_good(spring, weak):
    result = check(spring(assume=weak))
    assert result.verdict == "refuted" and result.certificate is None
    assert result.to_dict()["witness"]["parameters"]["beta"] <= 0


@pytest.mark.parametrize(
    ("equations", "V", "domain", "reach"),
    [
        ("x' = -x + x*y; y' = -y", "log(1 + x^2) + y^2", [], "global"),
        ("x' = 10*(y - x); y' = x/2 - y - x*z; z' = x*y - 8*z/3", "x^2/10 + y^2 + z^2", [], "global"),
        (
            "x' = x*(1 - x - y/2); y' = y*(x - 1/2)",
            "x + (y - log(x) - log(y))/2",
            ["x > 0", "y > 0"],
            "domain",
        ),
        ("x' = v; v' = -tanh(x) - v", "v^2/2 + integral(tanh(w), w, 0, x)", [], "global"),
        ("x' = 2 - x - exp(x)", "(x - rest(x))^2", [], "global"),
        ("y = tf(1/(s + 1), -y^3)", "y^2", [], "global"),
        ("x' = -where(x > 0, 1, -1)", "x^2", [], "global"),
    ],
)
def test_textbook_examples(theorem, equations, V, domain, reach):
    assert check(theorem(equations, V, domain=domain)).to_dict()["reach"] == reach


def test_the_pendulum_is_proved_up_to_the_energy_of_its_top(theorem):
    assert 1.98 < check(theorem(PENDULUM, SWING, domain="-pi < x < pi")).to_dict()["level"] <= 2
    assert check(theorem(PENDULUM, SWING, domain="-pi < x < pi", level="2.01")).verdict == "refuted"


@pytest.mark.parametrize(
    ("equations", "V", "domain", "failure"),
    [
        ("x' = v; v' = -x", "x^2 + v^2", [], "LaSalle"),
        ("x' = -x*y^2; y' = -y", "x^2 + y^2", [], "LaSalle"),
        ("x' = -x + x^3", "x^2", ["abs(x) <= 1"], "LaSalle"),
        ("x' = v; v' = -x - where(v > 0, 1, -1)", "x^2 + v^2", [], "LaSalle"),
        ("x' = -6*x/(1 + x^2)^2 + 2*y; y' = -2*(x + y)/(1 + x^2)^2", "x^2/(1 + x^2) + y^2", [], "radially"),
        ("x' = -x/(1 - x)^2", "x^2", [], "defined"),
        ("x' = -x", "where(x > 1, x^2/10, x^2)", [], "continuous"),
        ("x' = -x + 2*x*exp(-1e6*(x - 37)^2)", "x^2", [], "dV/dt"),
        ("x' = -x; y' = y", "x^2", [], "positive"),
        ("x' = 1", "x^2", [], "equilibrium"),
    ],
)
def test_false_arguments_are_refuted(theorem, equations, V, domain, failure):
    result = check(theorem(equations, V, domain=domain))
    assert result.verdict == "refuted" and failure in result.failure.text


@pytest.mark.parametrize(
    ("equations", "V", "domain"),
    [
        ("x' = -delay(x, 5)", "x^2", []),
        # While x is not zero, its infinite slope hides that y grows.
        ("x' = -2*sqrt(abs(x))*where(x > 0, 1, -1); y' = y/100", "sqrt(abs(x)) + y^2", ["abs(y) < 1"]),
    ],
)
def test_unstable_loops_beyond_the_method_stay_unknown(theorem, equations, V, domain):
    assert check(theorem(equations, V, domain=domain)).verdict == "unknown"


def test_an_equilibrium_that_changes_its_formula_is_no_counterexample(theorem):
    model = theorem("x' = a - x - sat(x)", "(x - rest(x))^2", {"a": 1}, assume="a > 0")
    assert check(model).verdict == "proved"


def test_a_theorem_without_v_gets_one_by_search(make):
    model = make("x' = -k*x", parameters={"k": 1}, theorem={"assume": "k > -5"})
    assert [check(model.with_parameters(k=k)).verdict for k in (1, -1)] == ["proved", "refuted"]


def test_a_sum_of_squares_settles_what_nothing_else_does_and_is_replayed(theorem, monkeypatch):
    decide = prover.decide

    def blind(claim, facts, seconds):
        is_hard = claim.is_Relational and sp.total_degree(claim.lhs - claim.rhs) == 4
        return Decision(None) if is_hard else decide(claim, facts, seconds)

    monkeypatch.setattr(prover, "decide", blind)
    result = check(theorem("x' = -x - x^3 + y^2*x/2; y' = -y - y^3", "x^2 + y^2"))
    assert "sum of squares" in str(result) and "globally" in replay(result.certificate)
    unstable = theorem("x' = -x - x^3 + 5*y^2*x; y' = -y - y^3", "x^2 + y^2")
    with pytest.raises(Invalid):
        replay(replace(result.certificate, model=unstable))


def test_the_reactor_holds_exactly_up_to_its_bound(cli):
    reactor = lyapkit.load("cstr")
    alone = replace(
        reactor, tables={**reactor.tables, "theorem": {**reactor.tables["theorem"], "for_all": []}}
    )
    assert check(alone.with_parameters(gamma=-176)).verdict == "proved"
    beyond = cli("check", "cstr", "--set", "gamma=-177", "--json")
    assert beyond.code == 1
    assert beyond.json["admissible"]["gamma"][0]["low"] == pytest.approx(-4 * 7.8041e16 / 1.7685e15)
    other = cli("check", "cstr", "--set", "gamma=-100", "--set", "beta=0.5", "--json").json
    assert [each["holds"] for each in other["conditions"]] == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("setting", "span"), [("Kp=1", "Kp < 0"), ("mi=2", "0 < mi < 1"), ("Kb=1.5", "Kb < 1")]
)
def test_a_failed_hypothesis_is_not_called_instability(cli, setting, span):
    run = cli("check", "mass-flow", "--set", setting)
    assert run.code == 1 and f"admissible  {span}" in run.out and "does not show" in run.out


def test_slack_over_ranges_is_the_worst_case(theorem):
    ranged = {"k": {"value": 0, "range": [-1, 3]}}
    inside = check(theorem("x' = -((k - 1)^2 + 1)*x", "x^2", ranged, assume="(k - 1)^2 + 1 > 0"), robust=True)
    assert inside.verdict == "proved" and 0.999 < inside.conditions[0].slack <= 1
    across = check(theorem("x' = -x", "x^2", ranged, assume="k < 2"), robust=True)
    assert across.verdict == "refuted" and across.conditions[0].slack == -1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("- beta*v", "+ beta*v"),
        (" + x^4/4", ""),
        ('"beta > 0"', '"beta > -1"'),
        ('"k": "2"', '"k": "-2"'),
        ('"global"', '"domain"'),
    ],
)
def test_a_tampered_certificate_is_rejected(spring, old, new):
    text = check(spring()).certificate.to_text()
    assert old in text and "for all k, beta" in replay(certificate_from_text(text, "test"))
    with pytest.raises(Invalid):
        replay(certificate_from_text(text.replace(old, new), "test"))


@pytest.mark.parametrize("claimed", [{"reach": "global"}, {"reach": "level", "level": "2.5"}])
def test_a_certificate_cannot_claim_a_larger_region(theorem, claimed):
    data = json.loads(check(theorem(PENDULUM, SWING, domain="abs(x) < pi", level="2")).certificate.to_text())
    data["claim"]["conclusions"] = [claimed]
    with pytest.raises(Invalid):
        replay(certificate_from_text(json.dumps(data), "test"))


def test_simulation_would_catch_a_false_proof(spring):
    false = read_theorem(spring("v^2/2 + k*x^2/2"))
    with pytest.raises(Contradiction):
        confirm(false, descents(false, None))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"asume": "k > 0"}, 'Did you mean "assume"'),
        ({"assume": "x > 0"}, "belong in domain"),
        ({"assume": "kk > 0"}, 'Did you mean "k"'),
        ({"assume": "k"}, "expected a condition"),
        ({"domain": "x > 0 or v < 1"}, "must be an inequality"),
        ({"level": "1"}, "needs a domain"),
        ({"for_all": "q"}, "not a parameter"),
        ({"V": ["x^2"]}, "one expression"),
        ({"V": "x^2 + integral(where(t < v, 1, 0), t, 0, 1)"}, "cannot hold a state"),
    ],
)
def test_mistakes_in_the_table_are_explained(spring, keys, message):
    with pytest.raises(InputError, match=message):
        check(spring(**keys))


@pytest.mark.parametrize(
    ("equations", "V", "domain", "verdict"),
    [
        ("x' = where(x > 0, -x - x*log(x)^2, -x)", "x^2", [], "unknown"),
        ("x' = 1 - x", "(x - 1)^2", ["x > 0", "log(x) < 1"], "unknown"),
        ("x' = -x", "where(log(x) > 0, 1, 0)", [], "refuted"),
    ],
)
def test_only_a_missing_value_inside_the_domain_refutes(theorem, equations, V, domain, verdict):
    assert check(theorem(equations, V, domain=domain)).verdict == verdict


def test_a_slope_that_jumps_down_does_not_make_v_unbounded(theorem):
    bounded = read_theorem(theorem("x' = -x", "integral(where(abs(w) < 1, w, 0), w, 0, x)"))
    assert is_radially_unbounded(bounded, prover.Prover(0.5)) is None


def test_no_range_is_left_out_silently(theorem):
    ranged = {"a": {"value": 1, "range": [1, 2]}, "k": {"value": "2*a", "range": [-3, 3]}}
    with pytest.raises(InputError, match="defined by other parameters"):
        check(theorem("x' = -k*x", "x^2", ranged), robust=True)
    around_zero = {"k": {"value": 1, "range": [-1, 1]}}
    result = check(theorem("x' = -x", "x^2", around_zero, assume="k^2 > 0 and k >= k"), robust=True)
    assert result.conditions[0].holds is False


def test_the_swing_equation_is_proved_up_to_the_energy_of_its_saddle(theorem):
    """From pi/6 to 5 pi/6 the potential rises by sqrt(3) - pi/3 = 0.6849."""
    swing = "x' = v; v' = 1/2 - sin(x) - v/5", "v^2/2 - x/2 - cos(x)"
    result = check(theorem(*swing, domain="-1 < x < 2.6", level="0.68"))
    assert result.verdict == "proved" and "equilibrium  x = pi/6" in str(result)
    wide = read_theorem(theorem(*swing, domain="-1 < x < 7"))
    assert not is_strict_minimum(wide, wide.V, prover.Prover())


def test_a_box_with_two_zeros_is_not_called_free_of_others(theorem):
    """sin(30 x) is 1/2 again 0.07 further on, and its slope vanishes half way."""
    close = read_theorem(theorem("x' = 1/2 - sin(30*x)", "x^2", domain="0 < x < 0.1"))
    assert beyond_lone_zero(close, close.loop.rates, prover.Prover(1)) == []


def test_an_equilibrium_on_an_edge_is_stable_only_within_the_domain(theorem):
    result = check(theorem("x' = -x^2", "x", domain="x >= 0"))
    assert result.headline().startswith("within the domain") and "within the" in replay(result.certificate)
    # From y = 0, x = 1 the solution leaves the domain, and then y falls without end.
    leaky = theorem("x' = -x; y' = -x^2 - y^2", "x^2 + y", domain="y >= 0")
    assert check(leaky).verdict == "unknown"


def test_an_adaptive_loop_is_stable_although_its_estimate_need_not_converge(theorem):
    result = check(theorem("x' = -x + p*x; p' = -x^2", "x^2 + p^2"))
    assert result.verdict == "refuted" and "stable in Lyapunov's sense" in str(result)


def test_over_ranges_the_level_is_that_of_the_worst_case(theorem):
    ranged = {"g": {"value": 2, "range": [1, 2]}}
    model = theorem("x' = v; v' = -g*x - v", "g*x^2 + v^2", ranged, domain="abs(x) < 1")
    assert check(model, robust=True).to_dict()["level"] == 1


def test_a_theorem_that_is_true_only_at_the_given_values_says_so(make):
    table = {"V": "x^2", "assume": ["k > 0"]}
    result = check(make("x' = (1 - k)*x", parameters={"k": 2}, theorem=table))
    assert result.verdict == "refuted" and result.certificate is None
    assert result.headline().startswith("proved at the given values, but false in general")
    assert {label for label, text in result.details() if "dV/dt <" in text} == {"holds at the given values"}


@pytest.mark.parametrize(
    "rates", [("1e-300", "1e300"), ("1e-300", "1e-300"), ("1e300", "1e300"), ("1e-95", "1e95")]
)
def test_time_scales_at_the_ends_of_floating_point(make, rates):
    result = check(make(f"x' = -{rates[0]}*x", f"y' = -{rates[1]}*y", theorem={"V": "x^2 + y^2"}))
    assert result.verdict == "proved"
