"""Transforms between Matsubara frequencies, imaginary time and Legendre coefficients.

A function with a spectrum in ±`reach` is, to rounding, a sum of a few hundred fixed poles with weights of
either sign, as in the discrete Lehmann representation (Kaye, Chen and Parcollet, PRB 105, 235115). Each
pole is known in closed form on every mesh, so no tail has to be fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

# The fixed poles are evenly spaced in arcsinh(βω/2), which is log ω above the temperature.
_POLE_SPACING = 0.12  # close enough to represent any pole between them
_POLE_MARGIN = 0.5  # how far they go beyond the spectrum, so that its ends are covered too
# Neighbouring poles are nearly dependent. Singular values below this fraction of the largest are rounding.
_SINGULAR_CUTOFF = 1e-13
# The fit samples ω_n up to this multiple of 1 + β × reach in n, where the function is its 1/z tail.
_TAIL_REACH = 1e3
_SAMPLES_PER_POLE = 3  # on each half of the axis, so that the fit is overdetermined
# A mesh in τ resolves an energy if its decay time 1/ε spans this many steps. It is also the number of steps
# for each frequency that is returned.
_STEPS_PER_DECAY = 10
_FEWEST_FREQUENCIES = 8  # are returned even from a coarse mesh, so that there is something to fit


def matsubara_frequencies(beta: float, indices: np.ndarray) -> np.ndarray:
    """Return the fermionic ω_n = (2n + 1) π / β for each n in `indices`."""
    return (2 * indices + 1) * np.pi / beta


@dataclass(frozen=True, eq=False)
class PoleExpansion:
    """G(iω_n) = Σ_k weights_k / (iω_n − energies_k), at the inverse temperature `beta`."""

    beta: float
    energies: np.ndarray
    weights: np.ndarray  # (poles, n, n), of either sign

    @classmethod
    def of_function(
        cls, function: Callable[[np.ndarray], np.ndarray], beta: float, reach: float
    ) -> "PoleExpansion":
        """Fit a matrix function of complex z that decays as 1/z and has its spectrum within ±`reach`."""
        energies = _pole_grid(beta, reach)
        samples = np.geomspace(1, _TAIL_REACH * (1 + beta * reach), _SAMPLES_PER_POLE * energies.size)
        indices = np.unique(samples.astype(int) - 1)
        z = 1j * matsubara_frequencies(beta, np.concatenate([-1 - indices, indices]))
        # Both sides are multiplied by z, so that the tail counts: it sets the values at τ = 0 and β.
        kernel = z[:, None] / (z[:, None] - energies)
        weights = _least_squares(kernel, z[:, None, None] * function(z))
        return cls(beta, energies, weights)

    def in_time(self, count: int) -> np.ndarray:
        """Return G(τ) on `count` uniform points from 0 to β."""
        kernel = _time_kernel(np.linspace(0, self.beta, count), self.energies, self.beta)
        return np.tensordot(kernel, self.weights, axes=1)

    def legendre(self, count: int) -> np.ndarray:
        """Return G_l = √(2l + 1) ∫ dτ P_l(2τ/β − 1) G(τ) for l from 0 to `count` − 1.

        With x = βε/2, a pole gives −β √(2l + 1) (−sgn x)^l i_l(|x|) / (2 cosh x), where i_l is the modified
        spherical Bessel function. Numerator and denominator are scaled by exp(−|x|) to avoid overflow.
        """
        order = np.arange(count)[:, None]
        x = self.beta * self.energies / 2
        scaled_bessel = np.sqrt(np.pi / (2 * np.abs(x))) * special.ive(order + 0.5, np.abs(x))
        scaled_cosh = 1 + np.exp(-2 * np.abs(x))
        signs = (-np.sign(x)) ** order
        kernel = -self.beta * np.sqrt(2 * order + 1) * signs * scaled_bessel / scaled_cosh
        return np.tensordot(kernel, self.weights, axes=1)


def fourier_transform(values: np.ndarray, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Transform `values`, G(τ) on a uniform mesh from 0 to β, to G(iω_n) = ∫ dτ exp(iω_n τ) G(τ).

    Returns the positive ω_n that the mesh resolves, and G there. The smooth part is fitted by poles. What
    they leave over is noise, and is transformed by the trapezoid rule: a later fit must see its true size.
    """
    steps = len(values) - 1
    tau = np.linspace(0, beta, steps + 1)
    energies = _pole_grid(beta, steps / (_STEPS_PER_DECAY * beta))
    kernel = _time_kernel(tau, energies, beta)
    weights = _least_squares(kernel, values)

    count = min(steps, max(steps // _STEPS_PER_DECAY, _FEWEST_FREQUENCIES))
    omega_n = matsubara_frequencies(beta, np.arange(count))
    smooth = np.tensordot(1 / (1j * omega_n[:, None] - energies), weights, axes=1)

    noise = values - np.tensordot(kernel, weights, axes=1)
    # The factor exp(iω_0 τ) turns the fermionic frequencies into those of the FFT.
    periodic_noise = noise * np.exp(1j * np.pi * tau / beta)[:, None, None]
    periodic_noise[0] = (periodic_noise[0] + periodic_noise[-1]) / 2
    return omega_n, smooth + beta * np.fft.ifft(periodic_noise[:-1], axis=0)[:count]


def _pole_grid(beta: float, reach: float) -> np.ndarray:
    """Return the energies of the fixed poles for a spectrum within ±`reach`. None of them is zero."""
    end = np.arcsinh(beta * reach / 2) + _POLE_MARGIN
    positive = np.sinh(np.arange(_POLE_SPACING / 2, end, _POLE_SPACING)) * 2 / beta
    return np.concatenate([-positive[::-1], positive])


def _time_kernel(tau: np.ndarray, energies: np.ndarray, beta: float) -> np.ndarray:
    """Return −exp(−τε) / (1 + exp(−βε)) as [τ, ε], which is G(τ) of a pole at ε."""
    return -np.exp(-tau[:, None] * energies - np.logaddexp(0, -beta * energies))


def _least_squares(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the stack of matrices w for which Σ_k kernel[i, k] w_k is closest to values[i]."""
    solution = linalg.lstsq(kernel, values.reshape(len(values), -1), cond=_SINGULAR_CUTOFF)[0]
    return solution.reshape(-1, *values.shape[1:])
