"""A proof by cells, in words and formulas."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from lyapkit.output.document import Block, Equations, Inline, Line, Table, Tex, say
from lyapkit.symbolic.exact import Floats, Matrix, floats, inverse, product, signals
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.methods.cells import sliding_sets
from lyapkit.verify.cellwise import CellStorage

_MOST_ROWS = 16
_MOST_STATES = 2


def cell_summary(storage: CellStorage, decay: float | None) -> str:
    partition = storage.ramps.partition
    count = len(partition.cells)
    text = f"piecewise-quadratic V on {count} cell{'s' * (count > 1)}"
    text += f" with dV/dt <= -{decay:g} V" if decay else ""
    return text + (", sliding included" if partition.seams else "") + ", checked exactly"


def cell_blocks(
    loop: Loop, inputs: Sequence[str], storage: CellStorage, upper: float | None, decay: float | None
) -> list[Block]:
    supply = r"\gamma^2 |w|^2 - |z|^2" if upper else r"-\alpha V" if decay else "0"
    blocks = [
        *_partition(loop, inputs, storage),
        say(
            "Let ",
            Tex("x"),
            " be the deviation from the equilibrium, and let ",
            Tex("r"),
            " hold ",
            Tex(r"\max(h_j, 0)"),
            " for each plane that depends on the state alone. Then",
        ),
        Equations([Line(Tex("V"), Tex(r"(x, r)^\top P \, (x, r) + p^\top (x, r)"))]),
        say(
            "is continuous, and quadratic in each cell. With nonnegative multiples of products of a cell's "
            "own bounds subtracted, it was checked exactly that in each cell, away from the equilibrium,",
        ),
        Equations([Line(Tex("V"), Tex("0"), ">"), Line(Tex(r"\dot V"), Tex(supply), "<")]),
        *_sliding(storage),
    ]
    conclusion: list[Inline] = [
        "As ",
        Tex("V"),
        " is unbounded, the equilibrium is globally asymptotically stable.",
    ]
    if upper:
        conclusion += [" Integrating from rest bounds the L2 gain by ", Tex(r"\gamma ="), f" {upper:g}."]
    if decay:
        conclusion += [" The decay rate is ", Tex(r"\alpha ="), f" {decay:g}."]
    return [*blocks, say(*conclusion), *_pieces(loop, storage)]


def _partition(loop: Loop, inputs: Sequence[str], storage: CellStorage) -> list[Block]:
    partition = storage.ramps.partition
    planes = _unscaled(storage, partition.arrangement.planes)
    if not len(planes):
        return [say("The loop is affine, so there is one cell.")]
    variables = [*loop.states, *map(loop.input, inputs), sp.S.One]
    lines = [
        Line(Tex(f"h_{{{k}}}"), _combination(plane / abs(plane[:-1]).max(), variables))
        for k, plane in enumerate(planes[:_MOST_ROWS], start=1)
    ]
    text = f"The loop is affine in each of the {len(partition.cells)} cells between the planes "
    more = f", and {len(planes) - len(lines)} more" if len(planes) > len(lines) else ""
    return [say(text, Tex("h_j = 0"), more, ":"), Equations(lines)]


def _sliding(storage: CellStorage) -> list[Block]:
    if not storage.ramps.partition.seams:
        return [say("The vector field is continuous, so this holds along every solution.")]
    count = len(list(sliding_sets(storage.ramps)))
    if not count:
        return [
            say("The vector field jumps, but on both sides of each jump it crosses in the same direction.")
        ]
    return [
        say(
            f"The vector field jumps, and in {count} set{'s' * (count > 1)} the state may slide, with any "
            "convex combination of the fields around for which ",
            Tex(r"\dot h = 0"),
            ". There the inequality was checked for each of these fields, with one multiple of ",
            Tex(r"\dot h"),
            " added to all. So it holds for every such combination.",
        )
    ]


def _pieces(loop: Loop, storage: CellStorage) -> list[Block]:
    """V in each cell, if that fits on a page."""
    ramps, frame = storage.ramps, storage.frame
    patterns = dict.fromkeys(tuple(np.array(c.face.signs)[ramps.used]) for c in ramps.partition.cells)
    if len(patterns) > _MOST_ROWS or len(loop.states) > _MOST_STATES:
        return [say("The certificate holds ", Tex("P"), ", ", Tex("p"), " and all multipliers.")]
    x, _, one = signals(*ramps.partition.system.sizes)
    kept, change = np.vstack([x, one]).T, _change(storage)
    variables = [*loop.states, sp.S.One]
    rows = []
    for signs in patterns:
        doubled = ramps.V(np.array(signs)).doubled_matrix(storage.values)
        M = floats(product(kept.T, change.T, doubled, change, kept) * frame.z**2 / frame.speed) / 2
        V = _combination(M.ravel(), [a * b for a in variables for b in variables])
        rows.append([Tex("".join("{+}" if sign > 0 else "{-}" for sign in signs) or r"\cdot"), V.evalf(4)])
    caption = say("Rounded, and with the signs of the planes that it depends on, ", Tex("V"), " is:")
    return [caption, Table(["Signs", Tex("V")], rows)]


def _change(storage: CellStorage) -> Matrix:
    return inverse(storage.frame.columns(storage.ramps.partition.system))


def _unscaled(storage: CellStorage, rows: Matrix) -> Floats:
    return floats(product(rows, _change(storage)))


def _combination(weights: Floats, terms: Sequence[sp.Expr]) -> sp.Expr:
    exact = (sp.Integer(round(c)) if abs(c) == 1 else sp.Float(c, 4) for c in weights.tolist())
    return sp.Add(*(weight * term for weight, term in zip(exact, terms, strict=True) if weight))
