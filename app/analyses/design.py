"""Anti-windup design: by the mid-ranging criteria, or by synthesis of static gains."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lyapkit.analyses.gains import Names
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.symbolic.errors import InputError

if TYPE_CHECKING:
    from lyapkit.analyses.synthesis import AntiWindupDesign
    from lyapkit.output.midranging import MidrangingDesign


def design(
    model: ModelSource,
    *,
    inputs: Names = None,
    outputs: Names = None,
    choice: str | None = None,
    step: float | None = None,
    weight: float | None = None,
    horizon: float | None = None,
    goal: str | None = None,
    free: Names = None,
    into: Names = None,
    contain: Sequence[Mapping[str, Any]] = (),
    energy: float | None = None,
    solver: str | None = None,
    timeout: float | None = None,
) -> "MidrangingDesign | AntiWindupDesign":
    """Design a loop's anti-windup. The result's `model` is the designed loop.

    With a [midranging] table, compare the tracking times and boosts that its criteria give, and take
    `choice`: "matched", "gain" or "cost". `step`, `weight` and `horizon` replace the table's.

    Without one, or given `free` or `into`, synthesise static gains for the `goal` "gain" or "region".
    `free` names the parameters that are those gains; `into` names equations to add them to.
    """
    model = read_model(model)
    trial = {"step": step, "weight": weight, "horizon": horizon}
    synthesis = {"goal": goal, "free": free, "into": into, "contain": contain or None, "energy": energy}
    if "midranging" in model.tables and not _given(synthesis):
        from lyapkit.analyses.midranging import design_midranging

        return design_midranging(
            model, choice, inputs=inputs, outputs=outputs, trial=trial, solver=solver, timeout=timeout
        )
    if unused := _given({"choice": choice, **trial}):
        cause = (
            f"--{_given(synthesis)[0]} asks for synthesis. Leave out one of them."
            if "midranging" in model.tables
            else "there is no [midranging] table. For an example see: lyapkit models cooling"
        )
        raise InputError(f"{model.source}: --{unused[0]} belongs to mid-ranging design, but {cause}")
    from lyapkit.analyses.synthesis import design_antiwindup

    return design_antiwindup(
        model,
        goal or "gain",
        free=free or (),
        into=into or (),
        inputs=inputs,
        outputs=outputs,
        contain=contain,
        energy=energy,
        solver=solver,
        timeout=timeout,
    )


def _given(options: Mapping[str, Any]) -> list[str]:
    return [name for name, value in options.items() if value is not None]
