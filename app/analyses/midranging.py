"""Anti-windup for mid-ranging control: the tracking time Tt and the boost Ks, each by its own criterion."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from lyapkit.analyses.findings import TIGHT
from lyapkit.analyses.gains import Gain, Names, l2_gain
from lyapkit.analyses.running.deadline import best_within
from lyapkit.models.midranging import Midranging, Setting, midranging_table, read_midranging
from lyapkit.models.searching import least, scan, three_digits
from lyapkit.output.midranging import CHOICES, Choice, MidrangingDesign
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import names

_TRACKING = np.geomspace(1 / 64, 64, 25)
"""The tracking times to start from, in integral times."""
_BOOSTS = np.geomspace(1, 1000, 13)
"""Of 1 + Ks, the factor on the slow controller's gain."""


def design_midranging(
    model: Model,
    choice: str | None = None,
    *,
    inputs: Names = None,
    outputs: Names = None,
    trial: Mapping[str, float | None] | None = None,
    solver: str | None = None,
    timeout: float | None = None,
) -> MidrangingDesign:
    """Compare the designs for the model's [midranging] table. `trial` replaces entries of it."""
    if choice is not None and choice not in CHOICES:
        raise InputError(f"--choice {quoted(choice)} is not known. {suggestion(choice, CHOICES)}")
    table = midranging_table(model, {})
    if choice == "cost" and "boost" not in table.entries:
        raise InputError(f"{model.source}, [midranging]: --choice cost needs the key boost, as in cooling.")
    channel = model.tables.get("gain", {})
    sources = names(inputs or channel.get("from", ()), "--from")
    targets = names(outputs or channel.get("to", table.name("output")), "--to")
    start = MidrangingDesign(model, choice, sources, targets)
    found, finished = best_within(timeout, partial(_designs, start, trial or {}, solver))
    return replace(start if found is None else found, timed_out=not finished)


def _designs(
    found: MidrangingDesign, trial: Mapping[str, Any], solver: str | None
) -> Iterator[MidrangingDesign]:
    """Ever fuller results: first the quick criteria, then those that need proofs."""
    loop = read_midranging(found.given, trial)

    def judged(setting: Setting) -> Choice:
        cost = loop.cost(loop.response(loop.loop, setting, loop.trial), loop.trial) if loop.trial else None
        return Choice(setting, loop.parameters(setting), loop.is_stable(loop.saturated, setting), cost)

    mismatches = _mismatches(loop)
    choices = {"given": judged(loop.given), "matched": judged(Setting(least(mismatches)))}
    costs = _costs(loop)
    if costs and math.isfinite(min(costs.values())):
        choices["cost"] = judged(Setting(loop.boost_tracking_time, least(costs)))
    found = replace(found, trial=trial, choices=choices, mismatches=mismatches, costs=costs)
    yield (found := replace(found, notes=tuple(_notes(loop, found))))
    if not found.inputs:
        return

    @cache
    def gain(setting: Setting) -> Gain:
        model = found.given.with_parameters(loop.parameters(setting))
        # The costlier methods seldom move the best tracking time, and a search would repeat their cost.
        return l2_gain(model, found.inputs, found.outputs, method="piecewise", solver=solver)

    for name, each in choices.items():
        yield (
            found := replace(found, choices={**found.choices, name: replace(each, gain=gain(each.setting))})
        )
    channels = list(product(found.inputs, found.outputs))
    floors, bounds = _least_gain(
        loop, least(mismatches), channels, lambda Tt: gain(Setting(Tt)).upper or math.inf
    )
    found = replace(found, floors=floors, bounds=bounds)
    if math.isfinite(min(bounds.values())):
        best = Setting(least(bounds))
        found = replace(found, choices={**found.choices, "gain": replace(judged(best), gain=gain(best))})
    else:
        advice = "No tracking time gave a proved gain. lyapkit gain and lyapkit region try further methods."
        found = replace(found, notes=(*found.notes, advice))
    yield found


def _mismatches(loop: Midranging) -> dict[float, float]:
    """An unstable loop has no frequency response to match, so those count only if there is no other."""
    grid = loop.integral_time * _TRACKING
    stable = scan(
        lambda Tt: loop.mismatch(Tt) if loop.is_stable(loop.saturated, Setting(Tt)) else math.inf, grid, 0.002
    )
    return stable if math.isfinite(min(stable.values())) else scan(loop.mismatch, grid, 0.002)


def _costs(loop: Midranging) -> dict[float, float]:
    """J for each boost that was tried."""
    if not (loop.boost and (trial := loop.trial)):
        return {}

    def cost(boost: float) -> float:
        return loop.cost(loop.response(loop.loop, Setting(loop.boost_tracking_time, boost), trial), trial)

    if not loop.response(loop.loop, Setting(loop.boost_tracking_time), trial).values(loop.zone.output).any():
        return {}
    factors = scan(lambda factor: cost(three_digits(factor - 1)), _BOOSTS, 0.01)
    return {three_digits(factor - 1): value for factor, value in factors.items()}


def _least_gain(
    loop: Midranging, matched: float, channels: list[tuple[str, str]], bound: Callable[[float], float]
) -> tuple[dict[float, float], dict[float, float]]:
    """For tracking times, a floor under the gain and the proved bounds.

    The floor is cheap and a proof is not, so none is tried where the floor rules out a better bound.
    """
    floor = cache(lambda Tt: loop.gain_floor(Setting(Tt), channels))
    # Where the floor is flat, the slight tilt prefers the matched time.
    tilted = scan(
        lambda Tt: floor(Tt) * (1 + 1e-6 * abs(math.log(Tt / matched))), loop.integral_time * _TRACKING, 0.002
    )
    given = [] if loop.given.Ks else [loop.given.Tt]
    bounds = {Tt: bound(Tt) for Tt in (least(tilted), matched, *given)}

    def pruned(Tt: float) -> float:
        if Tt not in bounds and TIGHT * floor(Tt) < min(bounds.values()):
            bounds[Tt] = bound(Tt)
        return bounds.get(Tt, math.inf)

    if math.isfinite(min(bounds.values())):
        nearest = [matched * factor for factor in (1 / 4, 1 / 2, 2, 4)]
        scan(pruned, [*bounds, *nearest], 0.2)
    return {Tt: floor(Tt) for Tt in tilted}, bounds


def _notes(loop: Midranging, found: MidrangingDesign) -> Iterator[str]:
    if loop.trial and loop.boost and not found.costs:
        yield f"The step never drives {loop.fast} to a limit, so no boost was chosen. Give a larger --step."
    for name, values in ((loop.tracking_time, found.mismatches), (loop.boost, found.costs)):
        if values and least(values) and least(values) in (min(values), max(values)):
            yield f"The best {name} ends the range searched, {min(values):g} to {max(values):g}."
    if not found.inputs:
        yield "To compare certified gains too, name a disturbance with --from or in a [gain] table."
