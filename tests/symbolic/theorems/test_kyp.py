import numpy as np
import pytest
import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.theorems.hurwitz import hurwitz
from lyapkit.symbolic.theorems.kyp import Lemma, is_solution, solution

s, w = sp.symbols("s w", real=True)
A, B, C = sp.Matrix([[0, 1], [-1, -1]]), sp.Matrix([0, 1]), sp.Matrix([[1, 0]])


def bounded_real(gain_squared):
    return Lemma(A, B, C.T * C, sp.zeros(2, 1), -sp.Rational(gain_squared))


def test_the_frequency_form_is_the_squared_gain():
    above, below = bounded_real(0).frequency_form(w)
    assert sp.cancel(above / below - 1 / ((1 - w**2) ** 2 + w**2)) == 0


def test_p_exists_just_above_the_peak_gain_and_not_at_it():
    lemma = bounded_real("1.33334")
    P = solution(lemma)
    assert np.linalg.eigvalsh(np.array(lemma.matrix(P), dtype=float)).max() < 0
    assert not is_solution(bounded_real("4/3"), P)
    with pytest.raises(NotApplicable, match="does not hold strictly"):
        solution(bounded_real("4/3"))


def test_a_positive_real_system_with_a_hidden_mode_gets_p_b_equal_to_c():
    lemma = Lemma(sp.diag(-1, -2, -3), sp.Matrix([1, 1, 0]), sp.zeros(3), -sp.Matrix([1, 5, 7]), sp.S.Zero)
    P = solution(lemma)
    assert sp.Matrix([1, 5, 7]) == P * lemma.B
    assert np.linalg.eigvalsh(np.array(lemma.A * P + P * lemma.A, dtype=float)).max() < 0


def test_hurwitz_agrees_with_numerical_roots():
    chance, seen = np.random.default_rng(0), set()
    for _ in range(60):
        roots = -chance.uniform(-0.3, 2, 3) + 1j * chance.uniform(0, 2, 3)
        numbers = np.round(100 * np.poly([*roots, *roots[: chance.integers(1, 4)].conj()]).real).astype(int)
        numbers *= chance.choice([-1, 1])
        is_stable = np.roots(numbers).real.max() < -1e-12 and numbers[-1] != 0
        assert all(value > 0 for value in hurwitz(sp.Poly(numbers.tolist(), s).as_expr(), s)) == is_stable
        seen.add(is_stable)
    assert len(seen) == 2
