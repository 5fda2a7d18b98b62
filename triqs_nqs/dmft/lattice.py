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


class Lattice(ABC):
    """Paramagnetic bands, seen from one site. Each ζ is a stack of matrices, along a path of frequencies."""

    @property
    @abstractmethod
    def levels(self) -> np.ndarray:
        """The local Hamiltonian."""

    @property
    @abstractmethod
    def weight(self) -> np.ndarray:
        """That of Δ: the sum of H_R H_R† over all other sites."""

    @property
    @abstractmethod
    def symmetry(self) -> LatticeSymmetry: ...

    @abstractmethod
    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """Δ = ζ − levels − G_loc⁻¹."""

    def green(self, zeta: np.ndarray) -> np.ndarray:
        return np.linalg.inv(zeta - self.levels - self.hybridization(zeta))

    @property
    def orbitals(self) -> int:
        return len(self.levels)

    @property
    def centre(self) -> float:
        return float(np.trace(self.levels).real) / self.orbitals

    @property
    def half_bandwidth(self) -> float:
        """That of the semicircle with the orbitals' mean variance."""
        return 2 * float(np.sqrt(np.trace(self.weight).real / self.orbitals))


@dataclass(frozen=True, eq=False)
class Band(Lattice):
    """Orbitals without hopping between them, each given by its density of states."""

    greens: tuple[Continuum, ...]  # without interaction, of weight 1
    crystal_field: tuple[float, ...] = (0.0,)  # shifts each of them

    @classmethod
    def bethe(cls, half_bandwidth: float) -> "Band":
        semicircle = Hybridization.semicircle(half_bandwidth, 1.0).spectrum
        assert isinstance(semicircle, Continuum)
        return cls((semicircle,))

    @classmethod
    def tabulated(cls, energies: ArrayLike, density: ArrayLike) -> "Band":
        """Linear between the points, and normalised here."""
        mesh = frequency_mesh("The density of states' mesh", energies, least=2)
        values = finite_array("The density of states", density, real=True)
        if values.min() < -1e-3 * values.max() or values.max() <= 0:
            raise InputError(
                f"The density of states is not positive: {values.min():g} at {mesh[values.argmin()]:g}."
            )
        order = np.argsort(mesh)
        if abs(values[order[0]] - values[order[-1]]) > 0.1 * values.max():
            end = max(order[[0, -1]], key=lambda k: values[k])
            message = f"The density of states is still {values[end]:.3g} where it ends, at {mesh[end]:g}."
            warnings.warn(f"{message} Is it cut off?", AccuracyWarning, stacklevel=2)
        shape = Continuum.from_samples(mesh[order], values[order].clip(0)[:, None, None])
        return cls((Continuum(shape.mesh, shape.density / shape.weight),))

    @classmethod
    def shell(cls, bands: Sequence["Band"], crystal_field: Sequence[float] | None = None) -> "Band":
        """Several orbitals, from bands of one orbital each."""
        return cls(tuple(band.greens[0] for band in bands), tuple(crystal_field or [0.0] * len(bands)))

    @cached_property
    def levels(self) -> np.ndarray:
        return np.diag(np.add([_moment(green, 0.0, 1) for green in self.greens], self.crystal_field))

    @cached_property
    def weight(self) -> np.ndarray:
        return np.diag([_moment(green, _moment(green, 0.0, 1), 2) for green in self.greens])

    @cached_property
    def symmetry(self) -> LatticeSymmetry:
        delta = self.hybridization(
            np.multiply.outer(probes(self.centre, self.half_bandwidth), np.eye(self.orbitals))
        )
        return LatticeSymmetry.of(np.concatenate([[self.levels], delta]), self.half_bandwidth)

    def green(self, zeta: np.ndarray) -> np.ndarray:
        values = np.zeros(zeta.shape, complex)
        for a, (green, shift) in enumerate(zip(self.greens, self.crystal_field, strict=True)):
            values[:, a, a] = green(zeta[:, a, a] - shift)[:, 0, 0]
        return values

    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        delta = self.green(zeta)
        for a, variance in enumerate(self.weight.diagonal()):
            shifted = zeta[:, a, a] - self.levels[a, a]
            far = np.abs(shifted) > 600 * np.sqrt(variance)  # near a pole of Σ the difference would cancel
            delta[:, a, a] = shifted - 1 / delta[:, a, a]
            delta[far, a, a] = variance / shifted[far]
        return delta


def _moment(green: Continuum, origin: float, power: int) -> float:
    """By Simpson's rule, which is exact for a piecewise linear density."""
    x, rho = green.mesh - origin, green.density[:, 0, 0]
    ends, middles = rho * x**power, (rho[1:] + rho[:-1]) / 2 * ((x[1:] + x[:-1]) / 2) ** power
    return float(np.diff(x) @ (ends[1:] + 4 * middles + ends[:-1]) / 6 / green.weight[0, 0])
