"""Counting electrons on the imaginary axis, which needs no broadening, and steering their number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize
from scipy.integrate import trapezoid

# Changes of the filling below this say little about the slope: noise and the change of Δ mask it.
_TELLING_CHANGE = 0.02


def electrons(frequencies: np.ndarray, green: np.ndarray) -> float:
    """Of both spins, from the matrices G(iω) on a logarithmic mesh of ω."""
    trace = np.trace(green, axis1=1, axis2=2).real
    return green.shape[1] + 2 / np.pi * float(trapezoid(trace * frequencies, np.log(frequencies)))


def chemical_potential(filling: Callable[[float], float], target: float, near: float, width: float) -> float:
    """The μ at which `filling` is `target`; `near` itself if it will do, as anywhere in a gap."""

    @cache
    def excess(mu: float) -> float:
        return filling(mu) - target

    if abs(initial := excess(near)) < 1e-4:
        return near
    step = -np.sign(initial) * width / 16
    while excess(near + step) * initial > 0:
        step *= 2
    return float(optimize.brentq(excess, near, near + step, xtol=1e-9 * width))


@dataclass
class Stiffness:
    """How far Σ rises per electron on the impurity.

    The μ that gives the filling at fixed Σ is only a small step: with several orbitals, the rise of Σ undoes
    most of it. The slope starts as Hartree's, and is refined by secants of the lattice's μ, which follows Σ.
    """

    slope: float
    last: tuple[float, float] | None = None

    def learn(self, impurity_filling: float, lattice_mu: float) -> None:
        if self.last is not None:
            added, rise = impurity_filling - self.last[0], lattice_mu - self.last[1]
            fit = (added * rise + _TELLING_CHANGE**2 * self.slope) / (added**2 + _TELLING_CHANGE**2)
            self.slope = float(np.median([self.slope / 2, fit, 2 * self.slope]))  # at most a factor of two
        self.last = impurity_filling, lattice_mu
