"""Which equations hold next: a change of mode, or sliding motion.

No derivative test decides it. The integrator tries a regime; if a guard breaks at once, the next one is
tried. A switch that is sent back and forth without time passing is pressed onto its surface from both
sides, and the state slides along it with Filippov's convex combination of the two vector fields.
"""

from typing import NamedTuple

import numpy as np

from lyapkit.verify.simulator.dynamics import Dynamics, Modes, changed


class Regime(NamedTuple):
    corners: tuple[Modes, ...]
    """The modes on each side of the surfaces that are slid along; one entry if there are none."""
    sliding: tuple[int, ...] = ()


class Exit(NamedTuple):
    """In this corner, this element must take the mode `target`."""

    corner: int
    element: int
    target: int


class Switching:
    """Follows the regime through one simulation."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.regime = Regime(((),))
        self.slack = 1.0
        """Widens the guards' tolerance when rounding leaves no regime that lasts."""
        self._tried: dict[Regime, Exit] = {}
        self._downstream = [dynamics.downstream(k) for k in range(len(dynamics.elements))]

    def restart(self, point: np.ndarray) -> None:
        """Choose the modes afresh, as signals may have jumped."""
        self.regime = Regime((self.dynamics.settle(point),))
        self.moved()

    def moved(self) -> None:
        self._tried.clear()
        self.slack = 1.0

    def leave(self, exit: Exit, point: np.ndarray) -> None:
        # A jump of the vector field may end the sliding, or make the surface repel, so it is found anew.
        jumps = self.dynamics.is_switch[exit.element] and exit.element not in self.regime.sliding
        anew = jumps and not self._tried
        self._tried[self.regime] = exit
        self.regime = self._after(self.regime, exit, point)
        if anew:
            self.regime = Regime((self.regime.corners[exit.corner],))
        if self.regime not in self._tried:
            return
        tried = list(self._tried)
        for regime in reversed(tried[tried.index(self.regime) :]):
            element = self._tried[regime].element
            if self.dynamics.is_switch[element] and element not in regime.sliding:
                sliding = self._sliding(regime, element, point)
                if sliding not in self._tried:
                    self.regime = sliding
                    return
        self._tried.clear()
        self.slack *= 30

    def _after(self, regime: Regime, exit: Exit, point: np.ndarray) -> Regime:
        corner, element, target = exit
        if not self.dynamics.gates:
            return Regime((changed(regime.corners[0], element, target),))
        if element in regime.sliding:
            corners = tuple(modes for modes in regime.corners if modes[element] == target)
            return Regime(corners, tuple(other for other in regime.sliding if other != element))
        alone = any(element in self._downstream[other] for other in regime.sliding)
        corners = tuple(
            modes if alone and k != corner else self._set(modes, element, target, regime.sliding, point)
            for k, modes in enumerate(regime.corners)
        )
        return Regime(corners, regime.sliding)

    def _sliding(self, regime: Regime, element: int, point: np.ndarray) -> Regime:
        sliding = tuple(sorted((*regime.sliding, element)))
        corners = (self._set(m, element, side, sliding, point) for m in regime.corners for side in (-1, 1))
        return Regime(tuple(sorted(corners)), sliding)

    def _set(self, modes: Modes, element: int, mode: int, held: tuple[int, ...], point: np.ndarray) -> Modes:
        modes = changed(modes, element, mode)
        return self.dynamics.settle(point, modes, [k for k in self._downstream[element] if k not in held])
