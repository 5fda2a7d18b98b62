"""The estimated relative error of Σ(iω), by source, and the lowest frequency at which it is small."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import trapezoid

from ..impurity.impurity import Impurity
from ..scol.self_energy import ERROR_FREQUENCIES, Noise
from ..spectra.self_energy import SelfEnergy
from ..support.hermitian import hermitian_part
from .evidence import Evidence

TOLERANCE = 0.1  # Σ is trusted where its estimated relative error is below this
# The factors that turn each indicator into an error. python_tests/trust/test_calibration.py checks them.
_CONTROL = 1.5  # for the distance to a control calculation
_BATH = 3.0  # for (Δ_discrete − Δ) G
_ENERGY = 0.3  # for the uncertainty of the energy, over ω
# Σ's dynamic part counts as at least this times ω: errors matter little where there is next to none.
_NEGLIGIBLE = 1e-4
# Over the energy scale. Above it the dynamic part decays while the static part's error stays, so the size of
# the dynamic part at this frequency remains the measure.
_HIGH_FREQUENCY = 0.5
_ROUNDING = 1e-11  # over the energy scale: keeps the relative noise finite where Σ has no dynamic part


@dataclass(frozen=True)
class SigmaError:
    """The error of Σ(iω) over its dynamic part, in the worst channel. doc/trust.md lists the sources."""

    omega: np.ndarray
    sources: dict[str, np.ndarray]  # the error at each ω, by the name of its source
    bath: np.ndarray  # |(Δ_discrete − Δ) G| at each ω
    density_shift: float  # the change of the one-body density that the discrete Δ causes
    interacts: bool  # whether Σ has a dynamic part

    @classmethod
    def of(
        cls, impurity: Impurity, solutions: Sequence[Evidence], sigma: SelfEnergy, sampled: bool
    ) -> "SigmaError":
        """Estimate the error of `sigma`, which is the mean over the z shifts that gave the `solutions`."""
        omega = impurity.scale * ERROR_FREQUENCIES
        dynamic = _channel_norms(impurity, sigma.poles(1j * omega))
        sizes = _held(dynamic + _NEGLIGIBLE * omega, omega > _HIGH_FREQUENCY * impurity.scale)
        interacts = bool((dynamic > _NEGLIGIBLE * omega).any()) and bool(impurity.interaction)
        bath, density_shift = _discretisation_errors(impurity, solutions, sigma, omega)

        sources = {"bath": np.zeros_like(omega), "ground state": np.zeros_like(omega)}
        if interacts:
            # The bath's error also moves the density, and with it the static part of Σ.
            static_shift = 2 * max(map(abs, impurity.interaction.values())) * density_shift
            sources["bath"] = _BATH * _from_above(bath) + static_shift / sizes.min(axis=0)
            sources["ground state"] = _ENERGY * max(solution.uncertainty for solution in solutions) / omega

        distances = _distances_to_controls(impurity, solutions, sigma, omega)
        change = _CONTROL * np.max(distances / sizes, axis=(0, 1))
        noise = mean_noise(solutions) if sampled else None
        if noise is None:
            sources["size"] = change
        else:
            sources["sampling"] = np.maximum(change, _relative(noise, impurity.scale))
        return cls(omega, sources, bath, density_shift, interacts)

    @property
    def total(self) -> np.ndarray:
        """The sources added in quadrature, and made to fall with ω: a small value below a large is chance."""
        return _from_above(np.linalg.norm([*self.sources.values()], axis=0))

    @property
    def lowest_frequency(self) -> float | None:
        """The lowest ω at which the total is within the tolerance, or None if there is none."""
        trusted = self.omega[self.total < TOLERANCE]
        return float(trusted[0]) if trusted.size else None

    @property
    def discretisation(self) -> float:
        """The largest |(Δ_discrete − Δ) G| at the trusted frequencies, or at all if none is trusted.

        G is built from the given Δ, so without a dynamic Σ the discrete bath affects only the density. The
        shift of that is then the error.
        """
        if not self.interacts:
            return self.density_shift
        return float(self.bath[self.omega >= (self.lowest_frequency or 0)].max())

    @property
    def limited_by(self) -> str:
        """The largest source at the highest frequency that is not trusted, or else at the lowest of all."""
        untrusted = int(np.sum(self.total >= TOLERANCE))
        index = max(untrusted - 1, 0)
        return max(self.sources, key=lambda name: self.sources[name][index])


def mean_noise(solutions: Sequence[Evidence]) -> Noise | None:
    """Return the noise of the mean over z shifts. Their samples are independent, but their biases are not."""
    noises = [solution.noise for solution in solutions if solution.noise is not None]
    if not noises:
        return None
    return Noise(
        error=np.linalg.norm([noise.error for noise in noises], axis=0) / len(noises),
        bias=np.mean([noise.bias for noise in noises], axis=0),
        size=np.mean([noise.size for noise in noises], axis=0),
    )


def noise_floor(noise: Noise, scale: float) -> float:
    """Return the frequency above which the noise is within the tolerance, or else the highest examined."""
    noisy = int(np.sum(_from_above(_relative(noise, scale)) > TOLERANCE))
    return float(scale * ERROR_FREQUENCIES[min(noisy, ERROR_FREQUENCIES.size - 1)])


def _channel_norms(impurity: Impurity, matrices: np.ndarray) -> np.ndarray:
    """Return the Frobenius norm of each channel's block of the matrices, as (channels, frequencies)."""
    blocks = (matrices[:, channel.orbitals[:, None], channel.orbitals] for channel in impurity.channels)
    return np.array([np.linalg.norm(block, axis=(1, 2)) for block in blocks])


def _discretisation_errors(
    impurity: Impurity, solutions: Sequence[Evidence], sigma: SelfEnergy, omega: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return |δΔ G| at each iω, and the norm of the density's shift δn, where δΔ = Δ_discrete − Δ.

    To first order δn is the Hermitian part of ∫ G δΔ G dω / π, over positive ω.
    """
    z = 1j * omega
    delta_error = np.mean([solution.delta for solution in solutions], axis=0) - impurity.delta(z)
    green = impurity.green(z, sigma)
    relative_error = _channel_norms(impurity, delta_error @ green).max(axis=0)
    density_shift = hermitian_part(trapezoid(green @ delta_error @ green, omega, axis=0)) / np.pi
    return relative_error, float(np.linalg.norm(density_shift, 2))


def _distances_to_controls(
    impurity: Impurity, solutions: Sequence[Evidence], sigma: SelfEnergy, omega: np.ndarray
) -> np.ndarray:
    """Return |Σ_control − Σ| at each iω, as (control calculations, channels, frequencies).

    Each control calculation is averaged over z shifts and symmetries first, as Σ is.
    """
    z = 1j * omega
    distances = []
    for by_shift in zip(*(solution.controls for solution in solutions), strict=True):
        control = impurity.average.self_energy(SelfEnergy.combine(by_shift, 1 / len(solutions)))
        distances.append(_channel_norms(impurity, control(z) - sigma(z)))
    return np.array(distances)


def _relative(noise: Noise, scale: float) -> np.ndarray:
    """Return √(error² + bias²) over the size of Σ's dynamic part."""
    sizes = _held(noise.size, ERROR_FREQUENCIES > _HIGH_FREQUENCY) + _ROUNDING * scale
    return np.hypot(noise.error, noise.bias) / sizes


def _held(sizes: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the sizes, with those at the `high` frequencies replaced by that at the first of them."""
    return np.where(high, sizes[..., [np.argmax(high)]], sizes)


def _from_above(values: np.ndarray) -> np.ndarray:
    """Return the largest value at or above each frequency."""
    return np.maximum.accumulate(values[::-1])[::-1]
