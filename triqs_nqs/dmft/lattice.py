"""The lattice half of the self-consistency: from Σ to the next Δ. Functions of ζ = ω + μ − Σ are matrices."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..problem.hybridization import Hybridization
from ..spectra.continuum import Continuum
from ..support.errors import AccuracyWarning, InputError, finite_array, frequency_mesh
from .symmetry import LatticeSymmetry, probes

# Both are fractions of the maximum of a tabulated density of states.
_NEGATIVE_NOISE = 1e-3  # negative values up to this are taken for noise, and set to zero
_CUT_OFF = 0.1  # if its two ends differ by more, the table seems to stop inside the band
# In standard deviations of the band. Farther out, as near a pole of Σ, ζ − 1/G would cancel, and Δ is taken
# from its asymptotic form.
_FAR_FROM_BAND = 600


class Lattice(ABC):
    """Paramagnetic bands, seen from one site.

    Each ζ = ω + μ − Σ is a stack of matrices, of shape (frequencies, n, n), along a path of frequencies.
    `job_lattice.py` lists the kinds of lattice that a job file can ask for.
    """

    @property
    @abstractmethod
    def levels(self) -> np.ndarray:
        """The local Hamiltonian."""

    @property
    @abstractmethod
    def weight(self) -> np.ndarray:
        """The spectral weight of Δ, which is the sum of H_R H_R† over all other sites R."""

    @property
    @abstractmethod
    def symmetry(self) -> LatticeSymmetry:
        """Which elements of a local matrix are equal, and which vanish."""

    @abstractmethod
    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """Return Δ = ζ − levels − G_loc⁻¹."""

    def green(self, zeta: np.ndarray) -> np.ndarray:
        """Return G_loc = (ζ − levels − Δ)⁻¹."""
        return np.linalg.inv(zeta - self.levels - self.hybridization(zeta))

    @property
    def orbitals(self) -> int:
        return len(self.levels)

    @property
    def centre(self) -> float:
        """The mean energy of the bands."""
        return float(np.trace(self.levels).real) / self.orbitals

    @property
    def half_bandwidth(self) -> float:
        """D = 2 √(tr weight / n), the half-width of the semicircle that has the orbitals' mean variance."""
        return 2 * float(np.sqrt(np.trace(self.weight).real / self.orbitals))


@dataclass(frozen=True, eq=False)
class Band(Lattice):
    """Orbitals without hopping between them, each given by its density of states."""

    greens: tuple[Continuum, ...]  # without interaction, of weight 1
    crystal_field: tuple[float, ...] = (0.0,)  # shifts each of them

    @classmethod
    def bethe(cls, half_bandwidth: float) -> "Band":
        """Return one orbital with the semicircular density of states of the Bethe lattice."""
        semicircle = Hybridization.semicircle(half_bandwidth, 1.0).spectrum
        assert isinstance(semicircle, Continuum)
        return cls((semicircle,))

    @classmethod
    def tabulated(cls, energies: ArrayLike, density: ArrayLike) -> "Band":
        """Return one orbital with this density of states, which is linear between the points and gets weight
        1.
        """
        mesh = frequency_mesh("The density of states' mesh", energies, least=2)
        values = finite_array("The density of states", density, real=True)
        if values.min() < -_NEGATIVE_NOISE * values.max() or values.max() <= 0:
            raise InputError(
                f"The density of states is not positive: {values.min():g} at {mesh[values.argmin()]:g}."
            )
        order = np.argsort(mesh)
        if abs(values[order[0]] - values[order[-1]]) > _CUT_OFF * values.max():
            end = max(order[[0, -1]], key=lambda k: values[k])
            message = f"The density of states is still {values[end]:.3g} where it ends, at {mesh[end]:g}."
            warnings.warn(f"{message} Is it cut off?", AccuracyWarning, stacklevel=2)
        shape = Continuum.from_samples(mesh[order], values[order].clip(0)[:, None, None])
        return cls((Continuum(shape.mesh, shape.density / shape.weight),))

    @classmethod
    def shell(cls, bands: Sequence["Band"], crystal_field: Sequence[float] | None = None) -> "Band":
        """Join bands of one orbital each into one shell, and shift each by its crystal field."""
        return cls(tuple(band.greens[0] for band in bands), tuple(crystal_field or [0.0] * len(bands)))

    @cached_property
    def levels(self) -> np.ndarray:
        return np.diag(np.add([_mean_energy(green) for green in self.greens], self.crystal_field))

    @cached_property
    def weight(self) -> np.ndarray:
        return np.diag([_moment(green, origin=_mean_energy(green), power=2) for green in self.greens])

    @cached_property
    def symmetry(self) -> LatticeSymmetry:
        zeta = np.multiply.outer(probes(self.centre, self.half_bandwidth), np.eye(self.orbitals))
        delta = self.hybridization(zeta)
        return LatticeSymmetry.of(np.concatenate([[self.levels], delta]), self.half_bandwidth)

    def green(self, zeta: np.ndarray) -> np.ndarray:
        """Return the diagonal G_aa = ∫ dε ρ_a(ε) / (ζ_aa − crystal_field_a − ε)."""
        values = np.zeros(zeta.shape, complex)
        for a, (green, shift) in enumerate(zip(self.greens, self.crystal_field, strict=True)):
            values[:, a, a] = green(zeta[:, a, a] - shift)[:, 0, 0]
        return values

    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """Return Δ_aa = ζ_aa − level_a − 1 / G_aa, which tends to variance / (ζ_aa − level_a)."""
        green = self.green(zeta)
        delta = np.zeros_like(green)
        for a, variance in enumerate(self.weight.diagonal()):
            shifted = zeta[:, a, a] - self.levels[a, a]
            far = np.abs(shifted) > _FAR_FROM_BAND * np.sqrt(variance)
            delta[:, a, a] = shifted - 1 / green[:, a, a]
            delta[far, a, a] = variance / shifted[far]
        return delta


def _mean_energy(green: Continuum) -> float:
    return _moment(green, origin=0.0, power=1)


def _moment(green: Continuum, origin: float, power: int) -> float:
    """Return ∫ dε ρ(ε) (ε − origin)^power / ∫ dε ρ(ε).

    Simpson's rule is exact for a piecewise linear ρ up to the second power.
    """
    x = green.mesh - origin
    rho = green.density[:, 0, 0]
    ends = rho * x**power
    middles = (rho[1:] + rho[:-1]) / 2 * ((x[1:] + x[:-1]) / 2) ** power
    return float(np.diff(x) @ (ends[1:] + 4 * middles + ends[:-1]) / 6 / green.weight[0, 0])
