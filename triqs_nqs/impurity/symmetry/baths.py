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

# A band below this fraction of the largest density is the rounding error of a rotation, and is dropped.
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
        """Join the `spectra` of the blocks, whose orbitals are `blocks`, on the union of their meshes."""
        size = sum(map(len, blocks))
        meshes = [spectrum.mesh for spectrum in spectra if isinstance(spectrum, Continuum)]
        mesh = reduce(np.union1d, meshes, np.zeros(0))
        density = np.zeros((mesh.size, size, size), complex)
        discrete = [Poles.empty(size)]
        for spectrum, orbitals in zip(spectra, blocks, strict=True):
            if isinstance(spectrum, Poles):
                discrete.append(spectrum.transformed(np.eye(size)[:, orbitals]))
            else:
                density[:, orbitals[:, None], orbitals] = interpolate(mesh, spectrum.mesh, spectrum.density)
        multiplets = _degenerate_levels(Poles.joined(discrete))
        energies = np.array([np.median(multiplet.energies) for multiplet in multiplets])
        roots = np.array([_root(multiplet.vectors) for multiplet in multiplets]).reshape(-1, size, size)
        return cls(energies, roots, mesh, density)

    def mapped(self, linear_map: Callable[[np.ndarray], np.ndarray]) -> "Baths":
        """Return the baths with a rotation or an average applied to the roots and to the density."""
        return replace(self, roots=linear_map(self.roots), density=linear_map(self.density))

    def span(self, scale: float) -> np.ndarray:
        """Return a few matrices with the symmetries of Δ, scaled so that `NOISE` is their noise too."""
        rms = np.linalg.norm(self.density) / np.sqrt(self.density.shape[1]) or 1.0
        return condensed(np.concatenate([self.roots / scale, self.density / rms]))

    def moments(self, scale: float) -> np.ndarray:
        """Return ∫ dx ρ_ii(x) xᵖ as [i, p] for p = 0, 1, 2, in units of `scale`. The poles count too."""
        discrete = np.sum(np.abs(self.roots) ** 2, axis=2)
        continuous = np.einsum("mii->mi", self.density).real
        half_steps = np.diff(self.mesh) / 2
        trapezoid_weights = np.pad(half_steps, (0, 1)) + np.pad(half_steps, (1, 0))
        weights = np.vstack([discrete, continuous * trapezoid_weights[: self.mesh.size, None]]) / scale**2
        powers = np.vander(np.append(self.energies, self.mesh) / scale, 3, increasing=True)
        return weights.T @ powers

    def poles_of(self, orbitals: np.ndarray) -> Poles:
        """Return the discrete bath of a channel's `orbitals`, with a level per direction that couples."""
        largest = np.linalg.norm(self.roots, axis=(1, 2))
        roots = self.roots[:, orbitals[:, None], orbitals]
        couplings, axes = np.linalg.eigh(real_if_possible(roots, largest.max(initial=0)))
        level, direction = np.nonzero(couplings > NOISE * largest[:, None])
        return Poles(self.energies[level], axes[level, :, direction].T * couplings[level, direction])

    def bands_of(self, orbitals: np.ndarray) -> list[BathBand]:
        """Return the continuous bath of a channel's `orbitals`, split into as many bands as possible.

        Bands that are discretised one by one keep every symmetry of the continuum.
        """
        density = self.density[:, orbitals[:, None], orbitals]
        rounding = _ROUNDING * np.abs(self.density).max(initial=0)
        peak = np.abs(density).max(initial=0)
        if peak <= rounding:
            return []
        density = real_if_possible(density, peak)
        spaces = [np.eye(1)]
        if orbitals.size > 1:
            spaces = irreducible_spaces(condensed(density / np.linalg.norm(density)))
        bands = []
        for space in spaces:
            band_density = real_if_possible(conjugate_transpose(space) @ density @ space, peak)
            if np.abs(band_density).max() > rounding:
                bands.append(BathBand(space, Continuum(self.mesh, band_density)))
        return bands


def _degenerate_levels(poles: Poles) -> list[Poles]:
    """Group the coupled levels whose distance is noise next to their energy or their coupling."""
    order = np.argsort(poles.energies)
    poles = poles.select(order[poles.strengths[order] > 0])
    sizes = np.maximum(np.abs(poles.energies), np.sqrt(poles.strengths))
    is_distinct = np.diff(poles.energies) > NOISE * np.minimum(sizes[1:], sizes[:-1])
    cuts = np.flatnonzero(is_distinct) + 1
    return [poles.select(group) for group in np.split(np.arange(sizes.size), cuts) if group.size]


def _root(vectors: np.ndarray) -> np.ndarray:
    """Return the positive Hermitian root of the residue V V†, for the couplings V = `vectors`."""
    axes, couplings, _ = np.linalg.svd(vectors, full_matrices=False)
    return (axes * couplings) @ conjugate_transpose(axes)
