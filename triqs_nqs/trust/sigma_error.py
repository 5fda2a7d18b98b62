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

TOLERANCE = 0.1
# What each indicator is multiplied by; python_tests/test_calibration.py checks them.
_CONTROL, _BATH, _ENERGY = 1.5, 3.0, 0.3
_NEGLIGIBLE = 1e-4  # of Σ's dynamic part, over ω: errors matter little where there is next to none


@dataclass(frozen=True)
class SigmaError:
    """Relative to Σ's dynamic part, in the worst channel."""

    omega: np.ndarray
    sources: dict[str, np.ndarray]
    bath: np.ndarray  # of the discrete Δ, relative to G⁻¹
    density_shift: float  # that the discrete Δ causes
    interacts: bool  # whether Σ has a dynamic part

    @classmethod
    def of(
        cls, impurity: Impurity, solutions: Sequence[Evidence], sigma: SelfEnergy, sampled: bool
    ) -> "SigmaError":
        omega = impurity.scale * ERROR_FREQUENCIES
        z = 1j * omega

        def norms(matrices: np.ndarray) -> np.ndarray:
            """(channels, frequencies)."""
            blocks = (matrices[:, own.orbitals[:, None], own.orbitals] for own in impurity.channels)
            return np.array([np.linalg.norm(block, axis=(1, 2)) for block in blocks])

        dynamic = norms(sigma.poles(z))
        sizes = _held(dynamic + _NEGLIGIBLE * omega, omega > impurity.scale / 2)
        interacts = (dynamic > _NEGLIGIBLE * omega).any() and bool(impurity.interaction)
        delta = impurity.delta(z)
        discrete = np.mean([own.delta for own in solutions], axis=0)
        green = impurity.green(z, sigma)
        bath = norms((discrete - delta) @ green).max(axis=0)
        # The bath's error also moves the density, and with it the static part of Σ.
        moved = hermitian_part(trapezoid(green @ (discrete - delta) @ green, omega, axis=0)) / np.pi
        static = 2 * max(map(abs, impurity.interaction.values()), default=0) * np.linalg.norm(moved, 2)
        sources = {
            "bath": interacts * (_BATH * _from_above(bath) + static / sizes.min(axis=0)),
            "ground state": _ENERGY * interacts * max(own.uncertainty for own in solutions) / omega,
        }
        controls = (
            impurity.average.self_energy(SelfEnergy.combine(by_shift, 1 / len(solutions)))
            for by_shift in zip(*(own.controls for own in solutions), strict=True)
        )
        change = _CONTROL * np.max([norms(own(z) - sigma(z)) / sizes for own in controls], axis=(0, 1))
        if sampled and (noise := mean_noise(solutions)):
            sources["sampling"] = np.maximum(change, _relative(noise, impurity.scale))
        else:
            sources["size"] = change
        return cls(omega, sources, bath, float(np.linalg.norm(moved, 2)), bool(interacts))

    @property
    def total(self) -> np.ndarray:
        """It never rises with ω: a small value below a large one is chance."""
        return _from_above(np.linalg.norm([*self.sources.values()], axis=0))

    @property
    def lowest_frequency(self) -> float | None:
        trusted = self.omega[self.total < TOLERANCE]
        return float(trusted[0]) if trusted.size else None

    @property
    def discretisation(self) -> float:
        """G is built from the given Δ, so without a dynamic Σ the discrete bath affects only the density."""
        if not self.interacts:
            return self.density_shift
        return float(self.bath[self.omega >= (self.lowest_frequency or 0)].max())

    @property
    def limited_by(self) -> str:
        """The largest source at the highest frequency that is not trusted, or else at the lowest of all."""
        place = max(int(np.sum(self.total >= TOLERANCE)) - 1, 0)
        return max(self.sources, key=lambda name: self.sources[name][place])


def mean_noise(solutions: Sequence[Evidence]) -> Noise | None:
    """Of the mean over z shifts, whose samples are independent."""
    noises = np.array([solution.noise for solution in solutions if solution.noise is not None])
    if not noises.size:
        return None
    return Noise(np.linalg.norm(noises[:, 0], axis=0) / len(noises), *noises[:, 1:].mean(axis=0))


def noise_floor(noise: Noise, scale: float) -> float:
    """The frequency above which the noise is within the tolerance."""
    noisy = int(np.sum(_from_above(_relative(noise, scale)) > TOLERANCE))
    return float(scale * ERROR_FREQUENCIES[min(noisy, ERROR_FREQUENCIES.size - 1)])


def _relative(noise: Noise, scale: float) -> np.ndarray:
    return np.hypot(noise.error, noise.bias) / (_held(noise.size, ERROR_FREQUENCIES > 0.5) + 1e-11 * scale)


def _held(sizes: np.ndarray, high: np.ndarray) -> np.ndarray:
    """At high frequency only the static part's error is left, and the dynamic part is no measure for it."""
    return np.where(high, sizes[..., [np.argmax(high)]], sizes)


def _from_above(values: np.ndarray) -> np.ndarray:
    """The largest value at or above each frequency."""
    return np.maximum.accumulate(values[::-1])[::-1]
