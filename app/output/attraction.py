"""The proof of a region, in words and formulas."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from lyapkit.output.document import Block, Equations, Line, Table, Tex, say
from lyapkit.symbolic.levelset import LevelSet, read_rational, state_text
from lyapkit.symbolic.methods.squares import variables
from lyapkit.symbolic.polynomials import polynomial_expression
from lyapkit.verify.squares import read_bases

_LARGEST_SHOWN = 6
_JACOBIAN = (
    " be the Jacobian or, where the equilibrium is exact, its mean on the way from there to the state. "
    "Interval arithmetic shows that "
)
_CONSTRAINTS = {
    "V grows": r"V(x_e) - V",
    "divisor": "-d",
    "V falls": r"\dot V",
}


def region_blocks(region: LevelSet, proof: Mapping[str, Any]) -> list[Block]:
    where = f" is at {state_text(region.centre)}. It "
    if region.level.is_finite:
        claim = say(
            "The equilibrium ",
            Tex("x_e"),
            f"{where}is asymptotically stable, and attracts the states around it with ",
            Tex(r"V \leq c"),
            ", where",
        )
    else:
        claim = say("The equilibrium ", Tex("x_e"), f"{where}is globally asymptotically stable, as shown by")
    words = {"sector": sector_blocks, "intervals": _intervals, "jacobian": _jacobian}
    argument = _squares(region, proof) if proof["method"] == "squares" else words[proof["method"]](proof)
    return [claim, definition(region), *argument]


def definition(region: LevelSet) -> Equations:
    level = [Line(Tex("c"), _decimal(region.level))] if region.level.is_finite else []
    return Equations([Line(Tex("V"), _decimal(region.V)), *level])


def _decimal(expression: sp.Expr) -> sp.Expr:
    """Long fractions as decimals. The certificate has them in full."""
    long = (each for each in expression.atoms(sp.Rational) if each.q > 20 or abs(each.p) > 10**6)
    with sp.evaluate(False):
        return expression.xreplace({each: sp.Float(f"{float(each):.7g}", 7) for each in long})


def _matrix(name: str, rows: Any) -> list[Line]:
    if not rows or len(rows[0]) > _LARGEST_SHOWN:
        return []
    entries = [[sp.Float(read_rational(entry, name), 4) for entry in row] for row in rows]
    return [Line(Tex(name), sp.ImmutableMatrix(entries))]


def _squares(region: LevelSet, proof: Mapping[str, Any]) -> list[Block]:
    blocks: list[Block] = [
        say(
            "Let ",
            Tex("x = x_e + T y"),
            ". Each condition below is an identity ",
            Tex(r"s_0 + s_1 g_1 + s_2 g_2 + \dots = 0"),
            " with sums of squares ",
            Tex(r"s_i = z_i^\top G_i z_i"),
            ", in which each ",
            Tex("g_i"),
            " is cleared of denominators and scaled by a power of two. So the ",
            Tex("g_i"),
            " are all nonnegative only where ",
            Tex("z_0 = 0"),
            ". The identities, and that each ",
            Tex("G_i"),
            " is positive definite, were checked in rational arithmetic; the certificate has every digit.",
        )
    ]
    blocks += [Equations(lines)] if (lines := _matrix("T", proof["T"])) else []
    rows = [
        (label, Tex(_constraints(label, region, proof)), ", ".join(str(len(z)) for z in data["bases"]))
        for label, data in proof["squares"].items()
    ]
    blocks.append(Table(("Condition", Tex(r"g_1, g_2, \dots"), "Sizes of the bases"), rows))
    falls, n = proof["squares"]["V falls"], len(region.centre)
    if max(map(len, falls["bases"])) <= _LARGEST_SHOWN:
        lines = []
        for i, basis in enumerate(read_bases(falls["bases"], n, "bases")):
            if basis:
                z = sp.ImmutableMatrix([[polynomial_expression(each, variables(n)) for each in basis]])
                lines += [Line(Tex(rf"z_{i}^\top"), z), *_matrix(f"G_{i}", falls["unknowns"][f"s{i}"])]
        blocks += [
            say("The decomposition by which ", Tex("V"), " falls is, to four digits,"),
            Equations(lines),
        ]
    return blocks + (_core(proof) if "core" in proof else [])


def _constraints(label: str, region: LevelSet, proof: Mapping[str, Any]) -> str:
    last = next(tex for start, tex in _CONSTRAINTS.items() if label.startswith(start))
    inside = ["c - V"] * bool(region.level.is_finite and not label.startswith("V grows"))
    return r",\; ".join([*inside, last, *["|u|^2 - 1"] * ("core" in proof and label == "V falls")])


def _intervals(proof: Mapping[str, Any]) -> list[Block]:
    words = say(
        "A box about the equilibrium was bisected until interval arithmetic showed for every part that ",
        Tex("V > c"),
        " in it, or else that it is off the faces of the box and either has ",
        Tex(r"\dot V < 0"),
        " or lies in the core. So a trajectory that starts in the set stays in it and reaches the core.",
    )
    lasalle = say(
        "For this ",
        Tex("V"),
        ", ",
        Tex(r"\dot V \leq 0"),
        " holds in the whole box. So by LaSalle's principle a part may instead have ",
        Tex(r"V^{(3)} < 0"),
        ", since every derivative of ",
        Tex("V"),
        " vanishes on a limit set.",
    )
    return [words, *[lasalle] * ("lasalle" in proof), *_core(proof)]


def _jacobian(_: Mapping[str, Any]) -> list[Block]:
    return [
        say(
            "Write ",
            Tex(r"V = V(x_e) + (x - x_e)^\top P (x - x_e)"),
            ", and let ",
            Tex("J"),
            _JACOBIAN,
            Tex(r"P J + J^\top P"),
            " is negative definite throughout the set, which is therefore invariant and converges.",
        )
    ]


def _core(proof: Mapping[str, Any]) -> list[Block]:
    words = say(
        "The core is the ellipsoid ",
        Tex(r"x = x_e + S u"),
        " with ",
        Tex(r"|u| \leq 1"),
        ". In these coordinates, let ",
        Tex("J"),
        _JACOBIAN,
        Tex(r"J + J^\top"),
        " is negative definite throughout the core, by a margin that covers the rounding of ",
        Tex("x_e"),
        ". So the core is invariant and converges to one equilibrium.",
    )
    return [words, *([Equations(lines)] if (lines := _matrix("S", proof["core"])) else [])]


def sector_blocks(proof: Mapping[str, Any], supply: str = "0") -> list[Block]:
    """The argument in words. `supply` is the right side of the dissipation inequality."""
    blocks: list[Block] = [
        say(
            "Let ",
            Tex("x"),
            " be the deviation from the equilibrium, ",
            Tex("v"),
            " that of the saturations' arguments and ",
            Tex("q"),
            " the part of it that the limits cut off. Wherever ",
            Tex("Hx"),
            " is within the limits, ",
            Tex(r"q_i (v - Hx - q)_i \geq 0"),
            ". It was checked exactly that this is so throughout the set, and that for all nonzero values",
        ),
        Equations([Line(Tex(r"\dot W + 2 q^\top U^{-1} (v - Hx - q)"), Tex(supply), "<")]),
        say(
            "Here ",
            Tex("W"),
            " is ",
            Tex("V"),
            ", scaled to run from 0 at the equilibrium to 1 at the level.",
        ),
    ]
    lines = [*_matrix("H", proof["H"]), *_matrix("U", proof["U"])]
    return blocks + ([Equations(lines)] if lines else [])
