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


def fourier_transform(values: np.ndarray, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """The positive ω_n that a uniform mesh from τ = 0 to β resolves, and the function there.

    What the poles leave over is noise, and is transformed as it is: a later fit must see its true size.
    """
    steps = len(values) - 1
    tau, energies = np.linspace(0, beta, steps + 1), _pole_grid(beta, steps / (10 * beta))
    kernel = _time_kernel(tau, energies, beta)
    weights = _least_squares(kernel, values)
    noise = (values - np.tensordot(kernel, weights, axes=1)) * np.exp(1j * np.pi * tau / beta)[:, None, None]
    noise[0] = (noise[0] + noise[-1]) / 2
    omega_n = matsubara_frequencies(beta, np.arange(min(steps, max(steps // 10, 8))))
    smooth = np.tensordot(1 / (1j * omega_n[:, None] - energies), weights, axes=1)
    return omega_n, smooth + beta * np.fft.ifft(noise[:-1], axis=0)[: omega_n.size]


def _pole_grid(beta: float, reach: float) -> np.ndarray:
    side = np.sinh(np.arange(_POLE_SPACING / 2, np.arcsinh(beta * reach / 2) + 0.5, _POLE_SPACING)) * 2 / beta
    return np.concatenate([-side[::-1], side])


def _time_kernel(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    return -np.exp(-tau[:, None] * energies - np.logaddexp(0, -beta * energies))


def _least_squares(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
    solution = linalg.lstsq(kernel, values.reshape(len(values), -1), cond=1e-13)[0]
    return solution.reshape(-1, *values.shape[1:])
