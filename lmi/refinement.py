"""Further planes for a partition on which no storage function, or no tight one, was found."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lyapkit.symbolic.cones import independent
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, floats, product, read_number, signals
from lyapkit.symbolic.partition import Partition

_MOST_CUTS = 16
_MOST_WORK = 2_500
"""Of cells times the entries of one inequality: a solve then takes a second or two."""


def refinements(coarse: Partition) -> Iterator[tuple[Partition, Matrix]]:
    """The partition, and then ever finer ones, each with all the cuts that made it."""
    finer, first = coarse, len(coarse.arrangement.planes)
    most = min(_MOST_WORK // sum(coarse.system.sizes) ** 2, 100)
    while True:
        yield finer, finer.arrangement.planes[first:]
        previous = finer
        for plane in _candidates(previous) if first else ():
            try:
                trial = finer.refined(plane[None])
            except NotApplicable:
                break
            if len(trial.arrangement.cells) > most or len(trial.arrangement.planes) > first + _MOST_CUTS:
                break
            finer = trial
            if len(finer.arrangement.cells) >= max(2 * len(previous.cells), 8):
                break
        if len(finer.arrangement.cells) < 1.2 * len(previous.cells):
            return


def _candidates(partition: Partition) -> Iterator[Matrix]:
    """The planes without their inputs; where fields turn back from them; then the widest corners, halved."""
    x, _, one = signals(*partition.system.sizes)
    of_state = product(np.vstack([x, one]).T, np.vstack([x, one]))
    planes = product(partition.arrangement.planes, of_state)
    yield from planes
    turns = [product(planes, x.T, mode.rate, x.T, x) for mode in dict.fromkeys(partition.own)]
    rows = np.vstack([product(planes, x.T, x), *turns])
    yield from (rows[k] for k in independent(rows) if k >= len(planes))
    # A loop that looks the same at every size gains nothing from a cut that misses the origin.
    has_size = planes[:, -1].any() or any(mode.rate[:, -1].any() for mode in partition.own)
    corners = []
    for cell in partition.cells:
        facets = product(cell.face.cone.facets, of_state)
        for a, b in combinations(
            [facet for facet in facets if facet[:-1].any() or (has_size and facet.any())], 2
        ):
            u, v = floats(a), floats(b)
            ratio = np.linalg.norm(u) / np.linalg.norm(v)
            corners.append((-(u @ v) / (u @ u) * ratio, a - b * read_number(f"{ratio:.2g}", "ratio")))
    yield from (plane for _, plane in sorted(corners, key=lambda corner: corner[0]))
