"""Tuning rules side by side, each judged on the plant itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from lyapkit.models.antiwindup import integrator_equation
from lyapkit.models.arguments import check_lists, check_numbers, check_texts
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.models.metrics import StepMetrics, response_metrics
from lyapkit.models.plants import Plant
from lyapkit.models.transfer import cut, formula_text, transfer_matrix
from lyapkit.models.tuning import RULES, Pid, half_rule, is_first_order, loop_model, tunings
from lyapkit.output.result import Result
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import names
from lyapkit.verify.linear.margins import LoopMargins, margins_at
from lyapkit.verify.simulator.simulation import Budget, Trajectory, integrate_many
from lyapkit.verify.simulator.waveforms import held

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_IDENTIFIED = [Plant(1, 1, 1, damping).model().equations for damping in (0.5, 2)]
"""The second-order plants that identify writes. A tuned loop keeps their named parameters."""
_MARGINS = ("gain_margin", "phase_margin", "delay_margin", "peak_sensitivity")
_HEADER = [
    line.split(",")
    for line in (
        ",,,,gain,phase,peak,set point,,,load,,",
        "rule,Kc,Ti,Td,margin,margin,|S|,overshoot,settling,IAE,peak,settling,IAE",
    )
]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A tuning with its margins and its responses to unit steps, all without limits."""

    pid: Pid
    margins: LoopMargins | None
    """None in the rare case that the loop's poles cannot be counted."""
    responses: Sequence[Trajectory] = ()
    setpoint: StepMetrics = StepMetrics()
    load: StepMetrics = StepMetrics()

    def figures(self) -> dict[str, Any]:
        m = self.margins
        found = (m.gain, m.phase, m.delay, m.sensitivity) if m else (None,) * len(_MARGINS)
        return {
            **asdict(self.pid),
            "stable": m.spectrum.stable if m else None,
            **{key: margin.value if margin else None for key, margin in zip(_MARGINS, found, strict=True)},
            "setpoint": asdict(self.setpoint),
            "load": asdict(self.load),
        }

    def row(self) -> list[str]:
        found, r, d = self.figures(), self.setpoint, self.load
        gains = [_shown(found[key], 4) for key in ("Kc", "Ti", "Td")]
        if not found["stable"]:
            return [*gains, "UNSTABLE" if self.margins else "unknown"]
        margins = [_shown(found[key]) for key in ("gain_margin", "phase_margin", "peak_sensitivity")]
        overshoot = "-" if r.overshoot is None else f"{r.overshoot:.1f} %"
        return [
            *gains,
            *margins,
            overshoot,
            *map(_shown, (r.settling_time, r.iae, d.peak, d.settling_time, d.iae)),
        ]


def _shown(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{float(f'{value:.{digits}g}'):g}"


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Result):
    plant: Plant
    """What the rules were given."""
    candidates: Mapping[str, Candidate]
    rule: str
    model: Model
    """The loop under that rule, with limits and anti-windup."""
    notes: tuple[str, ...]

    def headline(self) -> str:
        formula, values = self.plant.form
        figures = ", ".join(f"{key} = {value:.5g}" for key, value in values.items())
        return f"Tunings for {formula}, with {figures}"

    def details(self) -> Sequence[Sequence[str]]:
        rows = [[rule + " *" * (rule == self.rule), *each.row()] for rule, each in self.candidates.items()]
        return [*_HEADER, *rows, *([note] for note in self.notes)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "plant": {key: getattr(self.plant, key) for key in ("gain", "time_constant", "delay")},
            "rules": {rule: each.figures() for rule, each in self.candidates.items()},
            "rule": self.rule,
            "parameters": {name: float(value) for name, value in self.model.values().items()},
            "notes": self.notes,
        }

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        from lyapkit.output.figures import panels

        figure, axes = panels(ax, rows=2)
        for i, (panel, cause) in enumerate(zip(axes, ("set-point", "load"), strict=True)):
            for rule, each in self.candidates.items():
                for response in each.responses[i : i + 1]:
                    t, y = response.refined(response.expression("y"), 2_000)
                    panel.plot(t, y, label=rule, linewidth=2.2 if rule == self.rule else 1)
            ends = [(each.setpoint, each.load)[i].settling_time or 0 for each in self.candidates.values()]
            panel.set(xlabel="time", ylabel=f"y after a unit {cause} step", xlim=(0, 1.2 * max(ends) or None))
        axes[1].legend(fontsize="small")
        return figure


def tune(
    model: ModelSource | None = None,
    *,
    gain: float | None = None,
    time_constant: float | None = None,
    delay: float | None = None,
    integrating: bool = False,
    source: str | None = None,
    target: str | None = None,
    rule: str = "simc",
    closed_loop_time: float | None = None,
    limits: Sequence[float] | None = None,
    antiwindup: str = "back-calculation",
    tracking_time: float | None = None,
) -> Tuning:
    """Compare the tuning rules on a plant, and build the loop for `rule`.

    The plant is given by its figures, or is what a model puts between `source` and `target`.
    `limits` bound the input's deviation from the operating point.
    """
    check_numbers(gain=gain, time_constant=time_constant, delay=delay)
    check_numbers(closed_loop_time=closed_loop_time, tracking_time=tracking_time)
    check_lists(limits=limits)
    check_texts(rule=rule, antiwindup=antiwindup)
    if rule not in RULES:
        raise InputError(f"{quoted(rule)} is not a tuning rule. {suggestion(rule, RULES)}")
    integrator_equation(antiwindup)
    _check_positive({"--closed-loop-time": closed_loop_time, "--tracking-time": tracking_time})
    if tracking_time and antiwindup != "back-calculation":
        raise InputError(f"--tracking-time belongs to back-calculation, not to --antiwindup {antiwindup}.")
    notes: list[str] = []
    if model is None:
        simple = _given_plant(gain, time_constant, delay, integrating)
        plant = simple.model()
    elif integrating or (gain, time_constant, delay) != (None, None, None):
        raise InputError("Give a model or the plant's figures, not both. --set changes a model's parameter.")
    else:
        simple, plant, notes = _modelled_plant(read_model(model), source, target)
    pids = tunings(simple, closed_loop_time or _closed_loop_time(simple, notes))
    if rule not in pids:
        cause = "no dead time" if simple.delay == 0 else "an integrator"
        raise InputError(
            f"The rule {rule} does not cover a plant with {cause}. Use --rule {' or '.join(pids)}."
        )
    candidates = {name: _judged(plant, simple, pid) for name, pid in pids.items()}
    loop = replace(
        loop_model(plant, pids[rule], _limits(limits, simple, notes), antiwindup, tracking_time),
        name=f"Loop tuned by {rule}",
        description="Signals are deviations from the operating point. r is the set point and d a load.",
    )
    notes.insert(0, "* is the loop that -o writes. The table is for unit steps, with no limit active.")
    return Tuning(simple, candidates, rule, loop, tuple(notes))


def _check_positive(options: Mapping[str, float | None]) -> None:
    for option, value in options.items():
        if value is not None and not 1e-30 < value < 1e30:
            raise InputError(f"{option} must be a positive number, not {value:g}.")


def _given_plant(gain: float | None, lag: float | None, delay: float | None, integrating: bool) -> Plant:
    if gain is None or delay is None or integrating == (lag is not None):
        raise InputError(
            "Give the plant: a model file from identify, or --gain, --delay and either --time-constant "
            "or --integrating."
        )
    if lag == 0:
        raise InputError("The rules need a lag. For a pure dead time, give --time-constant as 1 % of it.")
    _check_positive({"The size of --gain": abs(gain), "--time-constant": lag, "--delay": delay or None})
    return Plant(gain, lag, delay)


def _modelled_plant(model: Model, source: str | None, target: str | None) -> tuple[Plant, Model, list[str]]:
    """The plant that the rules see, the true one as `y = tf(G, u)`, and a note if they differ."""
    closed, channel = closed_loop(model), model.tables.get("gain", {})
    only = model.parsed()[0].targets[0].rstrip("'") if len(model.equations) == 1 else "y"
    sources = names(source or ("u" if "u" in closed.signals else channel.get("from", model.inputs)), "--from")
    targets = names(target or channel.get("to", only), "--to")
    if len(sources) != 1 or len(targets) != 1 or not (target or targets[0] in closed.signals):
        raise InputError(f"{model.source}: name the plant's one input and one output with --from and --to.")
    closed.signal(sources[0])
    G = transfer_matrix(closed_loop(cut(model, sources)), sources, targets)[0]
    simple = half_rule(G, f"{model.source}, from {sources[0]} to {targets[0]}")
    if is_first_order(G):
        return simple, simple.model(), []
    plant = Model((f"y = tf({formula_text(G.factor())}, u)",), ("u",))
    if model.equations in _IDENTIFIED:
        plant = model
    return simple, plant, ["The rules see the plant reduced by the half rule; the table uses the full plant."]


def _closed_loop_time(plant: Plant, notes: list[str]) -> float:
    """SIMC's default is the dead time, which needs a substitute when there is none."""
    lag = plant.time_constant
    advice = "Choose the speed with --closed-loop-time, or count the sample time as dead time."
    if plant.delay == 0 and lag is None:
        raise InputError(f"An integrator with no dead time has no natural speed. {advice}")
    if plant.delay == 0 and lag:
        notes += [
            "With no dead time the other rules ask for infinite gain; SIMC aims at a quarter of tau.",
            advice,
        ]
        return lag / 4
    if lag and plant.delay < lag / 100:
        notes.append("The dead time is tiny, so the gains are very high. Slow SIMC with --closed-loop-time.")
    return plant.delay


def _limits(given: Sequence[float] | None, plant: Plant, notes: list[str]) -> tuple[float, float]:
    if given is None:
        limit = float(f"{2 * max(1, 1 / abs(plant.gain)):.2g}")
        notes.append(f"That loop's input is limited to +-{limit:g}. Give your own with --limits LOW,HIGH.")
        return -limit, limit
    if len(given) != 2 or not -math.inf < given[0] < 0 < given[1] < math.inf:
        raise InputError(
            "--limits LOW,HIGH are deviations from the operating point, one below zero and one above. "
            "For a valve of 0 to 100 % that rests at 30 %, give --limits -30,70."
        )
    return given[0], given[1]


def _judged(plant: Model, simple: Plant, pid: Pid) -> Candidate:
    model = loop_model(plant, pid)
    try:
        margins = margins_at(model, "u")
    except NotApplicable:
        return Candidate(pid, None)
    if not margins.spectrum.stable:
        return Candidate(pid, margins)
    loop, step = closed_loop(model), held([0], [1])
    # Integral action ends an error at about the rate Ki K / (1 + Kc K).
    creep = (pid.Ti or 0) * (1 + (1 / (pid.Kc * simple.gain) if simple.time_constant else 0))
    for factor in (1, 4, 16):
        until = factor * 10 * (2 * simple.delay + creep)
        responses = integrate_many(
            loop, until, [({"r": step}, None), ({"d": step}, None)], Budget(implicit_steps=5_000)
        )
        setpoint, load = (
            response_metrics(response, "y", initial=0, target=target if pid.Ti else None)
            for response, target in zip(responses, (1, 0), strict=True)
        )
        times = [setpoint.settling_time, load.settling_time]
        if all(time is not None and time < until / 2 for time in times) or responses[0].exhausted:
            break
    if not pid.Ti:
        # An offset remains, so the error's integrals have no end.
        setpoint, load = (replace(each, iae=None, ise=None) for each in (setpoint, load))
    return Candidate(pid, margins, responses, setpoint, load)
