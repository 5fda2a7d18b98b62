"""Between Matsubara frequencies, imaginary time and Legendre coefficients.

A function with a spectrum in ±`reach` is, to rounding, a sum of a few hundred fixed poles with weights of
either sign, as in the discrete Lehmann representation (Kaye, Chen and Parcollet, PRB 105, 235115). Each
pole is known in closed form on every mesh, so no tail has to be fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

_POLE_SPACING = 0.12  # in log ω


def matsubara_frequencies(beta: float, indices: np.ndarray) -> np.ndarray:
    return (2 * indices + 1) * np.pi / beta


@dataclass(frozen=True, eq=False)
class PoleExpansion:
    beta: float
    energies: np.ndarray
    weights: np.ndarray  # (poles, n, n)

    @classmethod
    def of_function(
        cls, function: Callable[[np.ndarray], np.ndarray], beta: float, reach: float
    ) -> "PoleExpansion":
        """Of a matrix function of complex z that decays as 1/z."""
        energies = _pole_grid(beta, reach)
        indices = np.unique(np.geomspace(1, 1e3 * (1 + beta * reach), 3 * energies.size).astype(int) - 1)
        z = 1j * matsubara_frequencies(beta, np.concatenate([-1 - indices, indices]))
        # Times z, so that the tail counts: it sets the values at τ = 0 and β.
        kernel = z[:, None] / (z[:, None] - energies)
        return cls(beta, energies, _least_squares(kernel, z[:, None, None] * function(z)))

    @classmethod
    def of_samples_in_time(cls, values: np.ndarray, beta: float) -> "PoleExpansion":
        """Of values on a uniform mesh from τ = 0 to β, which limits the energies that they can resolve."""
        energies = _pole_grid(beta, len(values) / (10 * beta))
        kernel = _time_kernel(np.linspace(0, beta, len(values)), energies, beta)
        return cls(beta, energies, _least_squares(kernel, values))

    def at(self, z: np.ndarray) -> np.ndarray:
        """At Matsubara frequencies only."""
        return np.tensordot(1 / (z[:, None] - self.energies), self.weights, axes=1)

    def in_time(self, count: int) -> np.ndarray:
        """On `count` uniform points from 0 to β."""
        kernel = _time_kernel(np.linspace(0, self.beta, count), self.energies, self.beta)
        return np.tensordot(kernel, self.weights, axes=1)

    def legendre(self, count: int) -> np.ndarray:
        """G_l = √(2l + 1) ∫ dτ P_l(2τ/β − 1) G(τ)."""
        order, x = np.arange(count)[:, None], self.beta * self.energies / 2
        bessel = np.sqrt(np.pi / (2 * np.abs(x))) * special.ive(order + 0.5, np.abs(x))
        kernel = (
            -self.beta
            * np.sqrt(2 * order + 1)
            * (-np.sign(x)) ** order
            * bessel
            / (1 + np.exp(-2 * np.abs(x)))
        )
        return np.tensordot(kernel, self.weights, axes=1)


def _pole_grid(beta: float, reach: float) -> np.ndarray:
    side = np.sinh(np.arange(_POLE_SPACING / 2, np.arcsinh(beta * reach / 2) + 0.5, _POLE_SPACING)) * 2 / beta
    return np.concatenate([-side[::-1], side])


def _time_kernel(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    return -np.exp(-tau[:, None] * energies - np.logaddexp(0, -beta * energies))


def _least_squares(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
    solution = linalg.lstsq(kernel, values.reshape(len(values), -1), cond=1e-13)[0]
    return solution.reshape(-1, *values.shape[1:])
