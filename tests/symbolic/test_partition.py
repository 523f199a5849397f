from itertools import product

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog

from lyapkit.symbolic.cones import Cone
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import floats
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.partition import Arrangement, partition, piecewise_affine
from lyapkit.symbolic.sticking import sticking_points


def _has_points(planes, signs):
    """By linear programming: can every strict inequality hold with a margin?"""
    signs = np.array(signs)
    strict, level = -signs[signs != 0, None] * planes[signs != 0], planes[signs == 0]
    found = linprog(
        -np.eye(planes.shape[1])[-1],
        np.column_stack([strict[:, :-1], np.ones(len(strict))]),
        -strict[:, -1],
        np.column_stack([level[:, :-1], np.zeros(len(level))]),
        -level[:, -1],
        bounds=[(None, None)] * (planes.shape[1] - 1) + [(None, 1)],
    )
    return found.status == 0 and -found.fun > 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_the_faces_are_those_that_linear_programming_finds(seed):
    # Small integers make parallel planes, and many planes through one point, common.
    given = np.random.default_rng(seed).integers(-1, 2, (5, 3 + seed)).astype(object)
    found = Arrangement.of(Cone.everything(3 + seed), thin=True).divided(given)
    planes = floats(found.planes)
    expected = [signs for signs in product((-1, 0, 1), repeat=len(planes)) if _has_points(planes, signs)]
    assert sorted(face.signs for face in found.faces) == expected
    for face in found.faces:
        assert tuple(np.sign(floats(found.planes @ face.inside))) == face.signs


def test_modes_that_cannot_occur_make_no_cell(make):
    loop = closed_loop(make("x' = -sat(x) - sat(x, -2, 2)"))
    assert (loop.cell_count, len(partition(piecewise_affine(loop)).cells)) == (9, 5)


@pytest.mark.parametrize(
    ("rate", "seams"), [("where(x > 0, -x, -2*x)", 0), ("where(x > 0, -1, 1)", 1), ("-abs(x)", 0)]
)
def test_only_a_jump_makes_a_seam(make, rate, seams):
    assert len(partition(piecewise_affine(closed_loop(make(f"x' = {rate}")))).seams) == seams


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        ("-x*abs(x)", "not linear"),
        ("where(x^2 > 2, -x, 0)", "not linear"),
        ("-pi*abs(x)", "rational"),
        ("-delay(x, 1)", "delay"),
    ],
)
def test_other_loops_are_refused_with_the_cause(make, rate, cause):
    with pytest.raises(NotApplicable, match=cause):
        piecewise_affine(closed_loop(make(f"x' = {rate}")))


@pytest.mark.parametrize("condition", ["x*y > 0", "-2*x^2*(y - 1) >= 0", "y^2 < x^2", "x*sat(y) < 0"])
def test_a_condition_may_be_a_product(make, condition):
    loop = closed_loop(make(f"x' = where({condition}, -1, -2)*x", "y' = -y"))
    relation = sp.sympify(condition, {"sat": lambda v: sp.Max(-1, sp.Min(v, 1))})
    found = partition(piecewise_affine(loop))
    assert len(found.cells) >= 4
    for face, mode in zip(found.arrangement.faces, found.own, strict=True):
        x, y, one = (sp.Rational(str(entry)) for entry in face.inside)
        assert mode.rate[0, 0] == (-1 if relation.subs({"x": x / one, "y": y / one}) else -2)


def test_a_thermostat_sticks_only_at_a_set_point_that_it_can_reach(make):
    reachable, beyond = (closed_loop(make(f"x' = -x + where(x < {r}, 2, 0)")) for r in (1, 3))
    assert [list(point.values()) for point in sticking_points(reachable, 10)] == [[1]]
    assert sticking_points(beyond, 10) == []
