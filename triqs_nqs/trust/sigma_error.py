"""The estimated relative error of Σ along lines in the complex plane, by source."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import trapezoid

from ..impurity.impurity import Impurity
from ..scol.self_energy import ERROR_FREQUENCIES, Noise
from ..spectra.self_energy import SelfEnergy
from ..support.hermitian import hermitian_part
from .evidence import Evidence

TOLERANCE = 0.1  # Σ(iω) is trusted where its estimated relative error is below this
RAYS = np.array([1 + 0.3j, -1 + 0.3j]) / abs(1 + 0.3j)  # the directions that stand for the real axis
HIGHEST_RESOLUTION = 5  # over the energy scale; the error is examined up to twice this
# The imaginary frequency, over the energy scale, at which Z is read off Σ. It stands in for the limit ω → 0.
SLOPE_FREQUENCY = 1e-4
_POINTS_PER_DECADE = 16  # on the rays, so that a pole's peak, 0.6 wide in ln |z|, gets four
# The error of the slowest cases, Hund's metals, falls as the size to the minus this power. Others fall
# faster.
CONVERGENCE_POWER = 0.5
# The factors that turn each indicator into an error. python_tests/trust/test_calibration.py checks them.
_COMPARISON = 1.1  # for the error that follows from that law and the distance to another calculation
# On the rays, most of the distance comes from poles that are misplaced at random. The errors of two stages
# then add in quadrature, and the later one is only this part of what that law gives.
_ERRATIC = 0.4
_BATH = 3.0  # for (Δ_discrete − Δ) G on the imaginary axis
# For the same on the rays, where it ripples with the levels. Σ is a convolution of three G, and keeps little.
_BATH_ON_RAYS = 0.06
_ENERGY = 0.3  # for the uncertainty of the energy, over |z|
# Σ's dynamic part counts as at least this times ω: errors matter little where there is next to none.
_NEGLIGIBLE = 1e-4
# Over the energy scale. Above it the dynamic part decays while the static part's error stays, so the size of
# the dynamic part at this frequency remains the measure.
_HIGH_FREQUENCY = 0.5
_ROUNDING = 1e-11  # over the energy scale: keeps the relative noise finite where Σ has no dynamic part


@dataclass(frozen=True, eq=False)
class SigmaError:
    """The error of Σ over its dynamic part, in the worst channel. doc/trust.md lists the sources."""

    impurity: Impurity
    solutions: Sequence[Evidence]  # of the z shifts
    sigma: SelfEnergy  # their mean
    comparisons: Sequence[SelfEnergy]  # the same mean from other calculations
    growth: float  # of the size, from the first of these to `sigma`
    sampled: bool

    @property
    def omega(self) -> np.ndarray:
        """The frequencies of the imaginary axis for which the other properties are given."""
        return self.impurity.scale * ERROR_FREQUENCIES

    @property
    def distance_factor(self) -> float:
        """The error over the distance to a comparison: with errors ∝ size^(−p), it is 1 / (growth^p − 1)."""
        return float(_COMPARISON / (self.growth**CONVERGENCE_POWER - 1))

    def sources_along(self, directions: np.ndarray, moduli: np.ndarray) -> dict[str, np.ndarray]:
        """Return the error at z = direction × modulus by source, for the worst of the directions."""
        by_direction = [self._sources(direction, moduli) for direction in directions]
        return {name: np.max([sources[name] for sources in by_direction], axis=0) for name in by_direction[0]}

    def moduli_above(self, resolution: float) -> np.ndarray:
        """Return the |z| at which the accuracy must hold."""
        highest = self.omega[-1]
        return np.geomspace(resolution, highest, int(_POINTS_PER_DECADE * np.log10(highest / resolution)) + 2)

    @property
    def of_quasiparticle_weight(self) -> float | None:
        """The relative error of Z in the worst channel, as far as a comparison shows it."""
        if not self.comparisons:
            return None
        z = 1j * SLOPE_FREQUENCY * self.impurity.scale * np.ones(1)
        sizes = channel_norms(self.impurity, self.sigma.poles(z)) + z.imag
        distances = [
            channel_norms(self.impurity, (other(z) - self.sigma(z)).imag) for other in self.comparisons
        ]
        return float(self.distance_factor * np.max(distances / sizes))

    def above(self, resolution: float) -> dict[str, dict[str, np.ndarray]]:
        """Return the sources on the imaginary axis and on the rays, for |z| from `resolution` upwards."""
        moduli = self.moduli_above(resolution)
        return {
            "imaginary_axis": self.sources_along(np.array([1j]), moduli),
            "rays": self.sources_along(RAYS, moduli),
        }

    @cached_property
    def sources(self) -> dict[str, np.ndarray]:
        """The error at each iω, by the name of its source."""
        return self._sources(1j, self.omega)

    @property
    def total(self) -> np.ndarray:
        """The sources added in quadrature, and made to fall with ω: a small value below a large is chance."""
        return _from_above(in_quadrature(self.sources))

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
        if not self._interacts:
            return self._density_shift
        return float(self._misfit(1j * self.omega[self.omega >= (self.lowest_frequency or 0)]).max())

    @property
    def limited_by(self) -> str:
        """The largest source at the highest frequency that is not trusted, or else at the lowest of all."""
        untrusted = int(np.sum(self.total >= TOLERANCE))
        index = max(untrusted - 1, 0)
        return max(self.sources, key=lambda name: self.sources[name][index])

    def _sources(self, direction: complex, moduli: np.ndarray) -> dict[str, np.ndarray]:
        impurity = self.impurity
        z = direction * moduli
        dynamic = channel_norms(impurity, self.sigma.poles(z))
        sizes = held_at_high_frequencies(dynamic + _NEGLIGIBLE * moduli, moduli / impurity.scale)
        sources = {"bath": np.zeros_like(moduli), "ground state": np.zeros_like(moduli)}
        if self._interacts:
            # The bath's error also moves the density, and with it the static part of Σ.
            static_shift = 2 * max(map(abs, impurity.interaction.values())) * self._density_shift
            smooth = _BATH * _from_above(self._misfit(1j * moduli)) + static_shift / sizes.min(axis=0)
            ripple = 0.0 if direction == 1j else _BATH_ON_RAYS * self._misfit(z)
            sources["bath"] = np.hypot(smooth, ripple)
            sources["ground state"] = (
                _ENERGY * max(solution.uncertainty for solution in self.solutions) / moduli
            )

        if not self.comparisons:  # a first stage
            change = np.ones_like(moduli)
        elif direction == 1j:
            change = self._change(z, sizes)
        else:
            change = on_a_ray(self._change(z, sizes), self._change(1j * moduli, sizes), direction)
        noise = mean_noise(self.solutions) if self.sampled else None
        if noise is None:
            return sources | {"size": change}
        return sources | {
            "sampling": np.maximum(change, np.interp(moduli, self.omega, _relative(noise, impurity.scale)))
        }

    def _change(self, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the relative error that follows from the distance to the farthest comparison."""
        values = self.sigma(z)
        distances = [channel_norms(self.impurity, other(z) - values) for other in self.comparisons]
        return np.asarray(self.distance_factor * np.max(distances / sizes, axis=(0, 1)))

    @cached_property
    def _interacts(self) -> bool:
        """Whether Σ has a dynamic part."""
        dynamic = channel_norms(self.impurity, self.sigma.poles(1j * self.omega))
        return bool((dynamic > _NEGLIGIBLE * self.omega).any()) and bool(self.impurity.interaction)

    def _misfit(self, z: np.ndarray) -> np.ndarray:
        """Return |δΔ G| in the worst channel, where δΔ = Δ_discrete − Δ."""
        delta_error, green = self._delta_error_and_green(z)
        return np.asarray(channel_norms(self.impurity, delta_error @ green).max(axis=0))

    @cached_property
    def _density_shift(self) -> float:
        """The norm of δn, which to first order is the Hermitian part of ∫ G δΔ G dω / π over positive ω."""
        delta_error, green = self._delta_error_and_green(1j * self.omega)
        shift = hermitian_part(trapezoid(green @ delta_error @ green, self.omega, axis=0)) / np.pi
        return float(np.linalg.norm(shift, 2))

    def _delta_error_and_green(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        impurity = self.impurity
        delta = impurity.delta(z)
        discrete = np.mean([solution.delta(z) for solution in self.solutions], axis=0)
        inverse_green = (
            np.multiply.outer(z, np.eye(len(impurity.levels))) - impurity.levels - delta - self.sigma(z)
        )
        return discrete - delta, np.linalg.inv(inverse_green)


def on_a_ray(along_it: np.ndarray, on_imaginary_axis: np.ndarray, direction: complex) -> np.ndarray:
    """Return the error on a ray, from what a comparison gives along it and at the same |z| on the axis.

    A common shift of the poles shows on the imaginary axis. On a ray it counts |z| / Im z times.
    """
    return _ERRATIC * along_it + on_imaginary_axis / direction.imag


def in_quadrature(sources: dict[str, np.ndarray]) -> np.ndarray:
    """Return the root of the sum of the squares."""
    return np.asarray(np.linalg.norm([*sources.values()], axis=0))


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


def channel_norms(impurity: Impurity, matrices: np.ndarray) -> np.ndarray:
    """Return the Frobenius norm of each channel's block of the matrices, as (channels, frequencies)."""
    blocks = (matrices[:, channel.orbitals[:, None], channel.orbitals] for channel in impurity.channels)
    return np.array([np.linalg.norm(block, axis=(1, 2)) for block in blocks])


def _relative(noise: Noise, scale: float) -> np.ndarray:
    """Return √(error² + bias²) over the size of Σ's dynamic part."""
    sizes = held_at_high_frequencies(noise.size, ERROR_FREQUENCIES) + _ROUNDING * scale
    return np.hypot(noise.error, noise.bias) / sizes


def held_at_high_frequencies(sizes: np.ndarray, moduli: np.ndarray) -> np.ndarray:
    """Return the sizes, with those at high `moduli`, over the energy scale, replaced by the first of them."""
    high = moduli > _HIGH_FREQUENCY
    return np.where(high, sizes[..., [np.argmax(high)]], sizes)


def _from_above(values: np.ndarray) -> np.ndarray:
    """Return the largest value at or above each frequency."""
    return np.maximum.accumulate(values[::-1])[::-1]
