"""The derivation of a proof by a storage function: the Lur'e form, the theorem, and what was checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from lyapkit.output.document import Block, Equations, Heading, Line, Ref, Table, Tex, say
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.exact import Floats, floats, high_precision, inverse, read_number, zeros
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.lure import Lure, lure_form
from lyapkit.symbolic.methods.facts import GAIN
from lyapkit.symbolic.methods.recipe import Recipe, read_recipe, scaled_gain_squared
from lyapkit.verify.storage import check_storage

_PRINTED_COLUMNS = 7


def storage_blocks(certificate: Certificate) -> list[Block]:
    claim, loop = certificate.claim, closed_loop(certificate.model)
    lure = lure_form(loop, claim.get("from", ()), claim.get("to", ()))
    leaves = _leaves(certificate.proof)
    return [
        *_form(loop, lure, claim),
        *_theorem(read_recipe(leaves[0]), lure),
        *(_over_ranges(len(leaves)) if claim["kind"] == "robust" else _checked(lure, certificate)),
    ]


def _leaves(proof: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return _leaves(proof["below"]) + _leaves(proof["above"]) if "split" in proof else [proof]


def _form(loop: Loop, lure: Lure, claim: Mapping[str, Any]) -> list[Block]:
    n, m, k, p = lure.sizes
    used = [(name, part) for name, part in zip(("", "q", "h", "w"), lure.parts(), strict=True) if len(part)]
    rows = [(r"\dot x", "A", "B", lure.rate), ("v", "C", "D", lure.v), ("u", "E", "F", lure.u)]
    lines, matrices = [], []
    for left, on_states, on_others, matrix in [*rows, ("z", "G", "H", lure.z)]:
        terms = []
        for name, part in used:
            if (block := floats(matrix) @ floats(part).T).any():
                letter = f"{on_others}_{name}" if name else on_states
                terms.append(f"{letter} {'u_h' if name == 'h' else name or 'x'}")
                matrices.append(_line(letter, block))
        if len(matrix):
            lines.append(Line(Tex(left), Tex(" + ".join(terms) or "0")))
    lines += [Line(Tex("q"), Tex(r"\varphi(v)"))] * bool(m) + [Line(Tex("u_h(t)"), Tex("u(t - h)"))] * bool(k)
    parts: list[Any] = ["In deviations from the equilibrium, with ", Tex("x"), " for the states"]
    if p:
        parts += [
            ", ",
            Tex("w"),
            " for ",
            _tuple(claim["from"]),
            " and ",
            Tex("z"),
            " for ",
            _tuple(claim["to"]),
        ]
    blocks: list[Block] = [Heading("The loop in Lur'e form"), say(*parts, ", the loop is"), Equations(lines)]
    if m:
        blocks.append(
            say("Each component of ", Tex(r"\varphi"), " is zero at zero, with a slope from 0 to 1.")
        )
    if matrices and max(n, m, k, p) <= _PRINTED_COLUMNS:
        order = _tuple([state.name for state in loop.states])
        blocks += [say("To three digits, with the states in the order ", order, ","), Equations(matrices)]
    return blocks


def _theorem(recipe: Recipe, lure: Lure) -> list[Block]:
    _, m, k, p = lure.sizes
    supply = Tex(r"\gamma^2 |w|^2 - |z|^2" if p else "0")
    past = " + W" if k else ""
    blocks: list[Block] = [Heading("The theorem")]
    if recipe.method == "zames-falb" and m:
        blocks += _multipliers(past, supply)
    elif recipe.method == "piecewise" and m:
        blocks += _piecewise(past, supply, any(channel.fed for channel in lure.channels))
    else:
        sector = r" + q^\top L (v - q)" if m else ""
        blocks += [
            say(
                "Let ",
                Tex("P"),
                " be symmetric",
                *([" and ", Tex(r"L \ge 0"), " diagonal"] * bool(m)),
                ". Suppose",
            ),
            Equations(
                [
                    Line(Tex(r"V = x^\top P x" + past), Tex("0"), ">", "storage-positive"),
                    Line(Tex(r"\dot V" + sector), supply, "<", "storage-falls"),
                ]
            ),
            say("whenever the variables are not all zero. ", *_sector_holds() * bool(m)),
        ]
    if k:
        blocks += _delays(recipe.order)
    if recipe.marginal:
        blocks.append(
            say(
                "The saturated loop has a pole at zero. So ",
                Ref("storage-falls"),
                " is asked to hold with equality on the subspace of its equilibria, and strictly off it. "
                "The true loop meets that subspace only at its own equilibrium.",
                *[" The same goes for ", Ref("storage-positive"), ", in which ", Tex("M > 0"), "."]
                * (recipe.marginal == "linear"),
            )
        )
    if recipe.method != "zames-falb":
        gain = [
            " With an input, integrating ",
            Ref("storage-falls"),
            " from rest gives ",
            Tex(r"\|z\|_2 \le \gamma \|w\|_2"),
            ".",
        ]
        falls = " is positive, radially unbounded and falls. So the loop is globally asymptotically stable."
        blocks.append(say("Then, for zero inputs, ", Tex("V"), falls, *gain * bool(p)))
    return blocks


def _sector_holds() -> list[Any]:
    return ["The slopes give ", Tex(r"q_i (v_i - q_i) \ge 0"), " along every solution."]


def _piecewise(past: str, supply: Tex, is_fed: bool) -> list[Block]:
    q, v = ("q_0", "v_0") if is_fed else ("q", "v")
    dq, dv = rf"\dot {q}", rf"\dot {v}"
    facts = [r"q^\top L (v - q)", rf"{dq}^\top N_1 ({dv} - {dq})", rf"{q}^\top N_2 ({dv} - {dq})"]
    if is_fed:
        facts += [r"q_0^\top L_0 (v_0 - q_0)", r"(q - q_0)^\top L_1 (v - v_0 - q + q_0)"]
    stacked = rf"\begin{{bmatrix}} x \\ {q} \end{{bmatrix}}"
    own = [
        "Let ",
        Tex("q_0, v_0"),
        " be what ",
        Tex("q, v"),
        " would be with no input and no delayed signal. ",
    ]
    sums = [Line(Tex(r"\sigma"), Tex(" + ".join(facts[:3])), label="storage-facts")]
    if is_fed:
        sums = [Line(Tex(r"\sigma"), Tex(" + ".join([*facts[:3], r"\sigma_0"])), label="storage-facts")]
        sums.append(Line(Tex(r"\sigma_0"), Tex(" + ".join(facts[3:]))))
    return [
        say(*own * is_fed, "The storage function is quadratic in each cell and continuous across cells:"),
        Equations([Line(Tex("V"), Tex(rf"{stacked}^{{\!\top}} P {stacked}{past}"))]),
        say(
            *_sector_holds(),
            " A dead zone is idle or follows its argument, so at almost every instant also ",
            Tex(r"\dot q_i (\dot v_i - \dot q_i) = 0"),
            " and, if it is idle at the equilibrium, ",
            Tex(r"q_i (\dot v_i - \dot q_i) = 0"),
            ". Take diagonal multipliers: nonnegative for an inequality, of any sign for an equality, "
            "and zero where a fact does not apply. Then",
        ),
        Equations(sums),
        say("is never negative along a solution. Suppose that, whenever the variables are not all zero,"),
        Equations(
            [
                Line(Tex(rf"V - {q}^\top M ({v} - {q})"), Tex("0"), ">", "storage-positive"),
                Line(Tex(r"\dot V + \sigma"), supply, "<", "storage-falls"),
            ]
        ),
    ]


def _multipliers(past: str, supply: Tex) -> list[Block]:
    memory = r"q^\top Z_j (p \mp H_j p) + p^\top Y_j (q \mp H_j q)"
    facts = rf"q^\top L p + \sum_j \bigl( {memory} \bigr) + q^\top N \dot v"
    return [
        say(
            "With ",
            Tex("p = v - q"),
            ", the pair ",
            Tex("(p, q)"),
            " is monotone. Let each ",
            Tex("H_j"),
            " be a chain of lags with unit static gain, whose states are appended to ",
            Tex("x"),
            ". For diagonal ",
            Tex(r"L, Z_j, Y_j \ge 0"),
            " and diagonal ",
            Tex("N"),
            ", and with the plus signs only for odd nonlinearities,",
        ),
        Equations([Line(Tex(r"\sigma"), Tex(facts), label="storage-facts")]),
        say(
            "has a nonnegative integral for signals of finite energy. Suppose that the loop with ",
            Tex("q = 0"),
            " is stable and that, for a symmetric ",
            Tex("P"),
            " and whenever the variables are not all zero,",
        ),
        Equations(
            [Line(Tex(rf"\tfrac{{d}}{{dt}} (x^\top P x{past}) + \sigma"), supply, "<", "storage-falls")]
        ),
        say(
            "The facts stay true as the nonlinearity is scaled down to zero. So, by the theorem of integral "
            "quadratic constraints, the loop is globally asymptotically stable",
            *([" and ", Tex(r"\|z\|_2 \le \gamma \|w\|_2")] if supply.source != "0" else []),
            ".",
        ),
    ]


def _delays(order: int) -> list[Block]:
    terms = rf"\sum_{{j < {order}}} (2 j + 1)\, m_j^\top"
    return [
        say("Here ", Tex("W"), " stores what is in each delay. For ", Tex("S, R > 0"), ","),
        Equations([Line(Tex("W"), Tex(r"h \int_0^1 u(t - r h)^\top (S + (1 - r) R)\, u(t - r h)\, dr"))]),
        say(
            "The moments ",
            Tex("m_j"),
            " of ",
            Tex("u(t - r h)"),
            " against the Legendre polynomials obey exact differential equations, and are appended to ",
            Tex("x"),
            ". Bessel's inequality gives the bounds that stand for ",
            Tex("W"),
            " above:",
        ),
        Equations(
            [
                Line(Tex("W"), Tex(f"h {terms} S m_j"), ">="),
                Line(Tex(r"\dot W"), Tex(rf"u^\top (S + R) u - u_h^\top S u_h - {terms} R m_j"), "<="),
            ]
        ),
    ]


def _checked(lure: Lure, certificate: Certificate) -> list[Block]:
    bound = certificate.claim.get("upper")
    upper = None if bound is None else read_number(bound, "bound")
    storage = check_storage(lure, certificate.proof, upper)
    to, values = storage.coordinates, dict(storage.values)
    with high_precision():
        claim = storage.recipe.claim(storage.recipe.extend(lure), to)
        assert upper is None or values[GAIN][0, 0] == scaled_gain_squared(upper, to)
        matrices = [(each.label, floats(each.form.doubled_matrix(values)) / 2) for each in claim.positive]
    rows = [(label, str(len(M)), _number(np.linalg.eigvalsh(M)[0], 2)) for label, M in matrices if len(M)]
    blocks: list[Block] = [
        Heading("The inequalities"),
        say(
            "Each condition asks that one matrix be positive definite. A solver proposed the unknowns",
            *([" for ", Tex(rf"\gamma = {sp.latex(sp.Float(bound, 6))}")] if bound else []),
            ", in scaled coordinates. They were rounded to the rational numbers in the certificate, and each "
            "matrix was rebuilt from the model and shown to be positive definite in exact arithmetic.",
        ),
        Table(("Condition", "Rows", "Least eigenvalue"), rows),
    ]
    P = floats(values.get("P", zeros(0, 0)))
    if 0 < len(P) <= _PRINTED_COLUMNS and not lure.delays and storage.recipe.method != "zames-falb":
        back = np.diag(np.append(np.ones(len(to.T)), 1 / floats(to.q))[: len(P)])
        back[: len(to.T), : len(to.T)] = floats(inverse(to.T))
        shown = back.T @ P @ back * float(to.z**2 / to.speed)
        note = "In the loop's own coordinates and to three digits, which may be too few to pass the check,"
        blocks += [say(note), Equations([_line("P", shown)])]
    return blocks


def _over_ranges(boxes: int) -> list[Block]:
    cover = f"The ranges are divided into {boxes} boxes, each with its own unknowns. " if boxes > 1 else ""
    return [
        Heading("The inequalities"),
        say(
            f"The matrices above are those for the nominal values. {cover}Over a box, each condition is a "
            "matrix polynomial in the parameters and in functions of them with known bounds. Such a "
            "polynomial is a convex combination of its Bernstein coefficients, and each of those was shown "
            "to be positive definite in exact arithmetic. No value was sampled."
        ),
    ]


def _tuple(names: list[str]) -> sp.Basic:
    return sp.Symbol(names[0]) if len(names) == 1 else sp.Tuple(*map(sp.Symbol, names))


def _number(value: float, digits: int) -> sp.Expr:
    short = float(f"{value:.{digits}g}")
    return sp.Integer(int(short)) if abs(short) < 1e5 and short == int(short) else sp.Float(short)


def _line(name: str, matrix: Floats) -> Line:
    """A column is set as a row, to save space."""
    is_column = matrix.shape[1] == 1 < len(matrix)
    rows = [[_number(value, 3) for value in row] for row in (matrix.T if is_column else matrix).tolist()]
    return Line(
        Tex(name + r"^\top" * is_column), rows[0][0] if matrix.size == 1 else sp.ImmutableMatrix(rows)
    )
