"""Counting electrons on the imaginary axis, which needs no broadening, and steering their number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

# Changes of the filling below this say little about the slope: noise and the change of Δ mask it.
_SIGNIFICANT_CHANGE = 0.02
_FILLING_TOLERANCE = 1e-4  # a μ that misses the filling by less is kept, so that it does not wander in a gap

# The frequencies on which electrons are counted, over the spectrum's reach. Both tails are negligible.
_LOWEST, _HIGHEST = 1e-7, 1e6
_POINTS = 300  # between them at T = 0, ten for each factor e
_SUMMED = 64  # Matsubara frequencies; taking the rest for an integral errs by 3e-6 electrons for each orbital
_GAUSS_POINTS = 100  # for that integral in ln ω, which then errs less


@dataclass(frozen=True, eq=False)
class MatsubaraSum:
    """A rule for 2πT Σ_n f(ω_n) over the positive Matsubara frequencies, which at T = 0 is ∫ dω f(ω)."""

    frequencies: np.ndarray  # rising
    weights: np.ndarray

    @classmethod
    def of(cls, scale: float, beta: float | None) -> "MatsubaraSum":
        """Return the rule for Green functions whose spectrum reaches about `scale`. None is T = 0."""
        if beta is None or np.pi / beta < _LOWEST * scale:
            frequencies = scale * np.geomspace(_LOWEST, _HIGHEST, _POINTS)
            weights = frequencies * np.log(frequencies[1] / frequencies[0])  # the trapezoid rule in ln ω
            weights[[0, -1]] /= 2
            return cls(frequencies, weights)
        # The first terms are summed. Each later one is the midpoint of its interval, so they are an integral.
        spacing = 2 * np.pi / beta
        start = _SUMMED * spacing
        half_length = np.log(_HIGHEST * (scale + spacing) / start) / 2
        nodes, gauss_weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        tail = start * np.exp(half_length * (nodes + 1))
        return cls(
            np.concatenate([spacing * (np.arange(_SUMMED) + 0.5), tail]),
            np.concatenate([np.full(_SUMMED, spacing), half_length * gauss_weights * tail]),
        )

    def electrons(self, green: np.ndarray) -> float:
        """Return the number of electrons of both spins, from one spin's G(iω) at the `frequencies`.

        With n orbitals, N = n + 4T Σ_n Re tr G(iω_n). This equals 2 ∫ dω tr A(ω) f(ω), with Fermi's f.
        """
        return green.shape[1] + 2 / np.pi * float(self.weights @ np.trace(green, axis1=1, axis2=2).real)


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
