"""Counting electrons on the imaginary axis, which needs no broadening, and steering their number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.integrate import trapezoid

# Changes of the filling below this say little about the slope: noise and the change of Δ mask it.
_SIGNIFICANT_CHANGE = 0.02
_FILLING_TOLERANCE = 1e-4  # a μ that misses the filling by less is kept, so that it does not wander in a gap


def electrons(frequencies: np.ndarray, green: np.ndarray) -> float:
    """Return the number of electrons of both spins, from one spin's G(iω) on a logarithmic mesh of ω > 0.

    With n orbitals, N = n + (2/π) ∫ dω Re tr G(iω). The integral is taken over ln ω.
    """
    trace = np.trace(green, axis1=1, axis2=2).real
    return green.shape[1] + 2 / np.pi * float(trapezoid(trace * frequencies, np.log(frequencies)))


def chemical_potential(filling: Callable[[float], float], target: float, near: float, width: float) -> float:
    """Return a μ with filling(μ) = target.

    That is `near` itself if it will do, as anywhere in a gap. Otherwise the root is bracketed by doubling
    steps away from `near`. `width` is the half-bandwidth, which scales the first step and the precision.
    """

    @cache
    def excess(mu: float) -> float:
        return filling(mu) - target

    initial = excess(near)
    if abs(initial) < _FILLING_TOLERANCE:
        return near
    step = -np.sign(initial) * width / 16
    while excess(near + step) * initial > 0:
        step *= 2
    return float(optimize.brentq(excess, near, near + step, xtol=1e-9 * width))


class FillingPoint(NamedTuple):
    """The impurity's filling and the lattice's μ in one iteration."""

    impurity_filling: float
    lattice_mu: float


@dataclass
class Stiffness:
    """How far Σ rises per electron on the impurity.

    The μ that gives the filling at fixed Σ is only a small step: with several orbitals, the rise of Σ undoes
    most of it. The slope starts as Hartree's, and is refined by secants of the lattice's μ, which follows Σ.
    """

    slope: float
    last: FillingPoint | None = None

    def learn(self, impurity_filling: float, lattice_mu: float) -> None:
        """Refine the slope s with the changes δn and δμ since the last call.

        The new slope is (δn δμ + ε² s) / (δn² + ε²), but at most a factor of two from s. That is the secant
        δμ / δn if δn is well above ε = _SIGNIFICANT_CHANGE, and s if it is well below.
        """
        if self.last is not None:
            added = impurity_filling - self.last.impurity_filling
            rise = lattice_mu - self.last.lattice_mu
            fit = (added * rise + _SIGNIFICANT_CHANGE**2 * self.slope) / (added**2 + _SIGNIFICANT_CHANGE**2)
            self.slope = float(np.median([self.slope / 2, fit, 2 * self.slope]))  # clips for either sign of s
        self.last = FillingPoint(impurity_filling, lattice_mu)
