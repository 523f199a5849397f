"""Minimising a costly function of one positive number."""

import math
from collections.abc import Callable, Iterable

_GOLDEN = (3 - math.sqrt(5)) / 2


def scan(function: Callable[[float], float], grid: Iterable[float], resolution: float) -> dict[float, float]:
    """The function on the grid, and where golden sections close in on its least value there.

    They stop at a relative width of `resolution`. Infinite values are allowed. Every point has three
    digits, so that what was judged is what a user types in.
    """
    found = {x: function(x) for x in sorted(set(map(three_digits, grid)))}
    while math.isfinite(found[best := least(found)]):
        below = max((x for x in found if x < best), default=best)
        above = min((x for x in found if x > best), default=best)
        far = above if above / best > best / below else below
        x = three_digits(best * (far / best) ** _GOLDEN)
        if x in found or above / below < 1 + resolution:
            break
        found[x] = function(x)
    return dict(sorted(found.items()))


def least(values: dict[float, float]) -> float:
    return min(values, key=values.__getitem__)


def three_digits(x: float) -> float:
    return float(f"{x:.3g}")
