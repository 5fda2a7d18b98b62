"""The baths of all blocks as one matrix function, which can be rotated and split by channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...spectra.continuum import Continuum, interpolate
from ...spectra.poles import Poles
from ...support.hermitian import conjugate_transpose
from .matrices import NOISE, condensed, irreducible_spaces, real_if_possible

_ROUNDING = 1e-13


class BathBand(NamedTuple):
    """The term directions @ continuum(z) @ directions† of a channel's Δ."""

    directions: np.ndarray
    continuum: Continuum


@dataclass(frozen=True, eq=False)
class Baths:
    """Δ(z) = Σ_k roots_k² / (z − energies_k) + ∫ dx density(x) / (z − x).

    The Hermitian root of a residue does not depend on the order, signs and mixing of degenerate levels.
    """

    energies: np.ndarray  # distinct and rising
    roots: np.ndarray  # (k, n, n)
    mesh: np.ndarray
    density: np.ndarray  # (m, n, n)

    @classmethod
    def of(cls, spectra: Sequence[Poles | Continuum], blocks: Sequence[np.ndarray]) -> "Baths":
        size = sum(map(len, blocks))
        mesh = reduce(np.union1d, [s.mesh for s in spectra if isinstance(s, Continuum)], np.zeros(0))
        density, parts = np.zeros((mesh.size, size, size), complex), [Poles.empty(size)]
        for spectrum, own in zip(spectra, blocks, strict=True):
            if isinstance(spectrum, Poles):
                parts.append(spectrum.transformed(np.eye(size)[:, own]))
            else:
                density[:, own[:, None], own] = interpolate(mesh, spectrum.mesh, spectrum.density)
        levels = _degenerate_levels(Poles.joined(parts))
        roots = np.array([_root(level.vectors) for level in levels]).reshape(-1, size, size)
        return cls(np.array([np.median(level.energies) for level in levels]), roots, mesh, density)

    def mapped(self, linear_map: Callable[[np.ndarray], np.ndarray]) -> "Baths":
        return replace(self, roots=linear_map(self.roots), density=linear_map(self.density))

    def span(self, scale: float) -> np.ndarray:
        """A few matrices with the same symmetries as Δ, on which noise has its usual size."""
        rms = np.linalg.norm(self.density) / np.sqrt(self.density.shape[1]) or 1.0
        return condensed(np.concatenate([self.roots / scale, self.density / rms]))

    def moments(self, scale: float) -> np.ndarray:
        """[i, p] = ∫ dx ρ_ii(x) xᵖ for p = 0, 1, 2, in units of `scale`."""
        discrete = np.sum(np.abs(self.roots) ** 2, axis=2)
        continuous = np.einsum("mii->mi", self.density).real
        halves = np.diff(self.mesh) / 2
        steps = np.pad(halves, (0, 1)) + np.pad(halves, (1, 0))
        weights = np.vstack([discrete, continuous * steps[: self.mesh.size, None]]) / scale**2
        return weights.T @ np.vander(np.append(self.energies, self.mesh) / scale, 3, increasing=True)

    def poles_of(self, orbitals: np.ndarray) -> Poles:
        """One level for each direction that couples; the others are left out."""
        largest = np.linalg.norm(self.roots, axis=(1, 2))
        own = self.roots[:, orbitals[:, None], orbitals]
        couplings, axes = np.linalg.eigh(real_if_possible(own, largest.max(initial=0)))
        level, direction = np.nonzero(couplings > NOISE * largest[:, None])
        return Poles(self.energies[level], axes[level, :, direction].T * couplings[level, direction])

    def bands_of(self, orbitals: np.ndarray) -> list[BathBand]:
        """Split as far as possible: discretised one by one, they keep every symmetry of the continuum."""
        own = self.density[:, orbitals[:, None], orbitals]
        floor = _ROUNDING * np.abs(self.density).max(initial=0)
        if (peak := np.abs(own).max(initial=0)) <= floor:
            return []
        own, spaces = real_if_possible(own, peak), [np.eye(1)]
        if orbitals.size > 1:
            spaces = irreducible_spaces(condensed(own / np.linalg.norm(own)))
        densities = [real_if_possible(conjugate_transpose(space) @ own @ space, peak) for space in spaces]
        return [
            BathBand(space, Continuum(self.mesh, density))
            for space, density in zip(spaces, densities, strict=True)
            if np.abs(density).max() > floor
        ]


def _degenerate_levels(poles: Poles) -> list[Poles]:
    """Groups of levels whose distance is noise next to their energy or their coupling."""
    order = np.argsort(poles.energies)
    poles = poles.select(order[poles.strengths[order] > 0])
    sizes = np.maximum(np.abs(poles.energies), np.sqrt(poles.strengths))
    cuts = np.flatnonzero(np.diff(poles.energies) > NOISE * np.minimum(sizes[1:], sizes[:-1])) + 1
    return [poles.select(group) for group in np.split(np.arange(sizes.size), cuts) if group.size]


def _root(vectors: np.ndarray) -> np.ndarray:
    axes, couplings, _ = np.linalg.svd(vectors, full_matrices=False)
    return (axes * couplings) @ conjugate_transpose(axes)
