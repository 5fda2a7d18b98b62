"""The spectral function and the bare bands along a path in k, from the last iteration of a loop."""

from dataclasses import dataclass

import numpy as np

from ..pipeline.result import Result, total_filling
from .cell_means import cell_means
from .hoppings import Hoppings
from .k_path import KPath
from .loop import Loop
from .update import Update

# The cells of frequency are even where quasiparticles are sharp, and grow with |ω| as their damping does.
_EVEN_RANGE = 0.25  # over the half-bandwidth
_RELATIVE_WIDTH = 0.015  # of a cell, over |ω|; finer than Σ over the bands, and makes about 750 cells


@dataclass(frozen=True, eq=False)
class PathSpectrum:
    """A(k, ω) = −Im tr [ω + μ − H(k) − Σ(ω)]⁻¹ / π of one spin, and the bands without interaction."""

    path: KPath
    edges: np.ndarray  # of the cells of ω; one of them is 0
    means: np.ndarray  # of A over each cell, as [point of the path, cell]
    mu: float
    bare_bands: np.ndarray  # the eigenvalues of H(k) − bare_mu, as [point of the path, band]
    bare_mu: float  # gives the bare bands the same filling
    filling: float


def path_spectrum(loop: Loop, hoppings: Hoppings, path: KPath, result: Result, mu: float) -> PathSpectrum:
    """Return the spectrum of the lattice whose impurity has the solution `result` at `mu`.

    Σ and μ are those that the loop puts into its sum over k. H(k) comes straight from the `hoppings`, so
    neither that sum's mesh nor its smoothing touches the bands.
    """
    update = Update(loop.band, loop.kanamori, loop.filling, loop.beta)
    lattice_mu = update.lattice_mu(result, mu)
    sigma = result._broadened_sigma.on(result.problem.blocks["up"])

    def symmetric_sigma(z: np.ndarray) -> np.ndarray:
        return loop.band.symmetry(sigma(z))

    h = hoppings.at(path.points)
    edges = _cell_edges(loop.band.half_bandwidth, reach=result.omega.max())
    filling = total_filling(result) if loop.filling is None else loop.filling
    hartree = np.trace(sigma.static).real / loop.band.orbitals
    bare_mu = update.bare_mu(filling, near=lattice_mu - hartree)
    return PathSpectrum(
        path=path,
        edges=edges,
        means=cell_means(h, lattice_mu, symmetric_sigma, edges),
        mu=lattice_mu,
        bare_bands=np.linalg.eigvalsh(h) - bare_mu,
        bare_mu=bare_mu,
        filling=filling,
    )


def _cell_edges(half_bandwidth: float, reach: float) -> np.ndarray:
    """Return the edges ω_j = a sinh(j × _RELATIVE_WIDTH) that cover ±`reach`, with a the even range."""
    even_range = _EVEN_RANGE * half_bandwidth
    cells_per_side = np.ceil(np.arcsinh(reach / even_range) / _RELATIVE_WIDTH)
    return even_range * np.sinh(_RELATIVE_WIDTH * np.arange(-cells_per_side, cells_per_side + 1))
