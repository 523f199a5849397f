"""Plots of time and frequency responses."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapkit.output.figures import FREQUENCY, panels, plain
from lyapkit.verify.linear.margins import LoopMargins

_PANELS = 4


def plot_signals(
    title: str,
    t: np.ndarray,
    outputs: Mapping[str, np.ndarray],
    inputs: Mapping[str, np.ndarray],
    targets: Mapping[str, float | None],
    ax: Axes | None,
) -> Figure:
    """A panel for each output and one for the inputs. A given `ax` gets the outputs alone."""
    together = ax is not None or len(outputs) > _PANELS
    groups = [outputs] if together else [{name: values} for name, values in outputs.items()]
    groups += [inputs] if inputs and ax is None else []
    figure, axes = panels(ax, len(groups))
    for panel, group in zip(axes, groups, strict=True):
        for name, values in group.items():
            panel.plot(t, values, label=plain(name))
            if (target := targets.get(name)) is not None:
                panel.axhline(target, color="0.5", linestyle=":", linewidth=1)
        if group is inputs:
            panel.axhline(0, color="0.5", linewidth=0.5)
        panel.set_ylabel(plain(", ".join(group)))
        panel.margins(x=0)
        if len(group) > 1:
            panel.legend()
    axes[0].set_title(plain(title))
    axes[-1].set_xlabel("time")
    return figure


def plot_margins(title: str, found: LoopMargins, ax: Axes | None) -> Figure:
    figure, (size, nyquist, phase, sensitivity) = panels(ax, 2, 2)
    low, high = _band(found)
    w = np.union1d(np.geomspace(low, high, 2000), found.frequencies.clip(low, high))
    with np.errstate(all="ignore"):
        L = found.L(1j * w)
        w, L = w[np.isfinite(L)], L[np.isfinite(L)]
        _bode(size, phase, w, L, found)
        _nyquist(nyquist, found)
        sensitivity.semilogx(w, np.abs(1 / (1 + L)))
    sensitivity.set(xlabel=FREQUENCY, ylabel="sensitivity |1 / (1 + L)|", xlim=(low, high))
    if ax is None:
        figure.suptitle(plain(title) + ("" if found.spectrum.stable else " (not stable)"))
    return figure


def _band(found: LoopMargins) -> tuple[float, float]:
    """The frequencies around the crossings that matter."""
    marks = [found.gain, found.gain_lower, *found.critical_phases]
    frequencies = [mark.frequency for mark in marks if mark and 0 < mark.frequency < np.inf]
    frequencies = frequencies or [found.frequencies[0] * 1e4, found.frequencies[-1] / 1e4]
    delayed = any(term.delay for term in found.L.numerator.terms)
    return min(frequencies) / 30, max(frequencies) * (4 if delayed else 30)


def _bode(size: Axes, phase: Axes, w: np.ndarray, L: np.ndarray, found: LoopMargins) -> None:
    angle = np.degrees(np.unwrap(np.angle(L)))
    angle -= 360 * np.ceil((angle[0] - 60) / 360)
    size.semilogx(w, 20 * np.log10(np.abs(L)))
    phase.semilogx(w, angle)
    size.axhline(0, color="0.3", linewidth=0.8)
    phase.axhline(-180, color="0.3", linewidth=0.8)
    for name, margin in (("gain margin", found.gain), ("lower gain margin", found.gain_lower)):
        if margin and w[0] <= margin.frequency <= w[-1]:
            ends = [0, -20 * np.log10(margin.value)]
            size.plot([margin.frequency] * 2, ends, ".-", label=f"{name} {margin.value:.4g}")
    if found.phase:
        lag, frequency = found.phase
        reached = np.interp(frequency, w, angle)
        ends = [360 * np.round((reached + 180) / 360) - 180, reached]
        phase.plot([frequency] * 2, ends, ".-", label=f"phase margin {lag:.4g}°")
    size.set(ylabel="|L| (dB)", xlim=(w[0], w[-1]))
    phase.set(xlabel=FREQUENCY, ylabel="phase of L (degrees)", xlim=(w[0], w[-1]))
    for panel in (size, phase):
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize="small")


def _nyquist(ax: Axes, found: LoopMargins) -> None:
    """The part near -1, which decides stability."""
    delay = max(term.delay for term in found.L.numerator.terms)
    low, high = _band(found)
    w = found.frequencies[found.frequencies <= (max(high, 40 / delay) if delay else np.inf)]
    L = found.L(1j * np.union1d(w, np.geomspace(low, high, 2000)))
    L[np.abs(L) > 50] = np.nan
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, ":", color="0.5", linewidth=1)
    ax.plot(L.real, L.imag, "C0", L.real, -L.imag, "C0--")
    ax.lines[-1].set(linewidth=0.7, alpha=0.6)
    ax.plot(-1, 0, "+", color="C3", markersize=10)
    ax.set(
        xlabel="real part of L",
        ylabel="imaginary part of L",
        xlim=(-3.2, 2.2),
        ylim=(-1.6, 1.6),
        aspect="equal",
    )
