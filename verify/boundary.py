"""A proved region, tested by simulation of the user's own equations from its boundary."""

from contextlib import suppress

import numpy as np

from lyapkit.symbolic.errors import Contradiction, NotApplicable
from lyapkit.symbolic.exact import Floats
from lyapkit.symbolic.levelset import LevelSet, explicit_rates
from lyapkit.symbolic.loop import Loop
from lyapkit.verify.searches.rays import directions, edge, height_of, landscape
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate_many

_BUDGET = Budget(steps=20_000, implicit_steps=150, switches=100, growth=1e30)


def boundary_starts(region: LevelSet, frame: Floats, count: int) -> Floats:
    """Deviations on the boundary or, if the region is the whole space, at several distances."""
    rays = directions(frame.shape[1], count) @ frame.T
    if not region.level.is_finite:
        return rays * np.geomspace(0.5, 20, len(rays))[:, None]
    reach = edge(height_of(region.V, region.centre), rays, region.height)
    return (rays * reach[:, None] * (1 - 1e-9))[np.isfinite(reach)]


def settling_time(loop: Loop, region: LevelSet, starts: Floats, decay: float) -> float:
    """Long enough to see the starts settle: by the linearisation's `decay` or, without one, by V's."""
    if decay:
        return 8 / decay
    with suppress(NotApplicable):
        land = landscape(region.V, explicit_rates(loop), region.centre)
        return float(np.clip(30 * np.median(land.V(starts) / -land.rate(starts)), 1e-90, 1e90))
    return 1.0


def free_runs(
    loop: Loop, region: LevelSet, starts: Floats, until: float, budget: Budget = _BUDGET
) -> list[Trajectory]:
    return integrate_many(loop, until, [(None, region.origin + start) for start in starts], budget)


def confirm_region(loop: Loop, region: LevelSet, starts: Floats, until: float) -> None:
    """Raise `Contradiction` if a run from one of the starts diverges, or V rises along it."""
    height = height_of(region.V, region.centre)
    for run in free_runs(loop, region, starts, until):
        V = height(run.x - region.origin)
        # The integrator's error is relative to the states, not to their deviations.
        blur = 1e-6 * abs(run.x).max(axis=0) * np.eye(len(region.centre))
        noise = 1e-5 * V[0] + np.nansum(abs(height(run.x[0] - region.origin + blur) - V[0]))
        rise = (V - np.minimum.accumulate(V)).max()
        if not rise <= noise or (run.diverged and not V[-1] < V[0]):
            raise Contradiction(
                f"{loop.model.title}: a region passed its check, but V does not fall along a simulation in it"
            )
