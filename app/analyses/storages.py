"""Storage functions for Lur'e loops: which to try, and a search that returns only what passed the check."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapkit.output.document import Block
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.claims import Claim
from lyapkit.symbolic.exact import high_precision, read_number
from lyapkit.symbolic.lure import Lure
from lyapkit.symbolic.methods.marginal import GROWTHS
from lyapkit.symbolic.methods.recipe import Recipe
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.linear.frozen import Extremes
from lyapkit.verify.storage import Storage, check_storage

if TYPE_CHECKING:
    from lyapkit.lmi.solvers import Solver

_LARGEST = 70
"""Extra states are added only while the inequality keeps about this many rows."""

_FUNCTIONS = {
    "quadratic": "quadratic {}",
    "circle": "quadratic {} (circle criterion)",
    "piecewise": "piecewise-quadratic {}",
    "zames-falb": "Zames-Falb multipliers",
}


@dataclass(frozen=True)
class StorageProof:
    method: str
    certificate: Certificate
    summary: str

    @property
    def blocks(self) -> Sequence[Block]:
        from lyapkit.output.storage import storage_blocks

        return storage_blocks(self.certificate)


@dataclass(frozen=True, eq=False)
class Checked:
    proof: dict[str, Any]
    upper: str | None
    storage: Storage


def method_of(recipe: Recipe, lure: Lure) -> str:
    return recipe.method if lure.channels else "quadratic"


def summary_of(recipe: Recipe, lure: Lure) -> str:
    function = "storage function" if len(lure.z) else "Lyapunov function"
    delays = f", exact delay by {recipe.order} Legendre moments" if lure.delays else ""
    return _FUNCTIONS[method_of(recipe, lure)].format(function) + delays + ", checked exactly"


def recipes(lure: Lure, linear: Extremes, method: str | None) -> Iterator[Recipe]:
    """From cheap to costly. The first is tried whatever its size."""
    n, m, k, p = lure.sizes
    orders = (2, 4, 7) if k else (0,)
    direct = "circle" if not m or method == "circle" else "piecewise"
    # No strict inequality can hold for a loop that integrates while it saturates.
    marginal = linear.large and linear.large.integrates
    growths = (GROWTHS[::-1] if p else GROWTHS) if marginal else (None,)
    plan = [Recipe(direct, order, (), growth) for order in orders for growth in growths]
    plan = [] if m and method == "zames-falb" else plan
    if m and (method == "zames-falb" or not (method or marginal)):
        plan += [Recipe("zames-falb", 4 if k else 0, filters) for filters in _filters(linear)]
    for index, recipe in enumerate(plan):
        rows = n + k * (recipe.order + 1) + 2 * m * (1 + sum(map(len, recipe.filters))) + p
        if index == 0 or rows <= _LARGEST:
            yield recipe


def _filters(linear: Extremes) -> Iterator[tuple[tuple[str, ...], ...]]:
    """Lags spread over the speeds at which the loop moves, ever more of them."""
    sizes = abs(np.concatenate([loop.poles for loop in (linear.idle, linear.large) if loop]))
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0)]
    low, high = (sizes.min(), sizes.max()) if len(sizes) else (1.0, 1.0)
    middle = math.sqrt(low) * math.sqrt(high)
    yield ((f"{middle:.3g}",),)
    spread = [f"{pole:.3g}" for pole in (min(low, middle / 4), middle, max(high, 4 * middle))]
    yield tuple((pole,) for pole in spread)
    yield tuple((pole,) * 3 for pole in spread)


@high_precision()
def find_storage(
    lure: Lure,
    recipe: Recipe,
    solver: "Solver",
    lower: float = 0.0,
    below: float = math.inf,
    family: tuple[Lure, Callable[[Claim], Claim]] | None = None,
) -> Checked | None:
    """A checked proof of stability or, if the loop has outputs, of the least gain found under `below`.

    With a `family`, the proof holds for all its members, and `lure` is the one that sets the scales.
    """
    from lyapkit.lmi.proposals import Problem, gain_proposals, stability_proposals

    general, cover = family or (lure, None)
    system = recipe.extend(lure)
    claim = partial(recipe.claim, recipe.extend(general) if family else system)
    problem = Problem(system, (lambda to: cover(claim(to))) if cover else claim, solver)
    found: list[Checked] = []

    def best() -> float:
        return min([below, *(float(each.upper or 0) for each in found)])

    for proposal in gain_proposals(problem, lower, best) if len(lure.z) else stability_proposals(problem):
        proof = recipe.to_data() | proposal.proof
        upper = proposal.upper and read_number(proposal.upper, "bound")
        try:
            storage = check_storage(general, proof, upper, cover)
        except Invalid:
            continue
        if upper is None:
            return Checked(proof, None, storage)
        if float(upper) < best():
            found.append(Checked(proof, proposal.upper, storage))
    return found[-1] if found else None
