"""The many-body states of a small model: every state of the impurity, times the likely ones of the bath.

The impurity's operators never lead out of such a space. H within it is a model in its own right, so its Σ is
causal and obeys the sum rules, however few states the bath keeps.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from ..algebra.charges import Sector
from ..algebra.strings import members
from ..bath.compression import compressed
from ..bath.layout import Layout
from ..bath.model import Model
from ..fock.configurations import distinct, find, mask_of, pack, sum_over_filled
from ..fock.hamiltonian import Hamiltonian
from ..fock.matrix import sparse_matrix
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..states.state import hamiltonian_of
from ..support.hermitian import hermitian_part
from .bundles import BundleMatrix

DENSE_MODES = 12  # up to this many, of impurity and bath together, every sector is diagonalised
_DENSE_SECTOR = 250  # in a larger space, only sectors up to this size are; Lanczos is faster beyond
_POLES_PER_ORBITAL = 32  # of Σ, for the bath's density; they keep Σ(iω) far better than that needs
# The factor on Σ's poles for the bath's orbitals, and the multiple of Im Σ(iπT) that a pole at zero adds.
# They change only how fast the stages converge, and save a factor of up to 10 in size for a Hund's metal.
_STRONGER = 2.0
_POLE_AT_ZERO = 2.0
_SHARE_OF_BANDS = 0.5  # of the configurations; with less, the Hubbard bands of a metal have ripples
_LEAST_PROBABILITY = 1e-14  # that an orbital is excited; less is rounding
_SAME_COST = 1e-3  # states of the bath that are this close are kept or dropped together, as symmetry asks
_KEPT_ROWS = 600_000  # of the blocks that a rank keeps for the next task, at some 300 bytes each
# Single precision serves while its rounding of H stays below this fraction of the temperature.
_ROUNDING_OVER_TEMPERATURE = 2e-3


@dataclass(frozen=True, eq=False)
class Block:
    """H − origin in one sector. It is either diagonalised, or ready to act on bundles."""

    configurations: np.ndarray
    energies: np.ndarray | None = None
    states: np.ndarray | None = None
    matrix: BundleMatrix | None = None

    @property
    def size(self) -> int:
        return len(self.configurations)


class Space:
    """A model with the configurations of its bath that are kept."""

    def __init__(self, model: Model, beta: float, size: int, sigmas: Sequence[SelfEnergy] | None) -> None:
        """Keep about `size` configurations of the bath. `sigmas`, by channel, say which are likely."""
        self.model = model
        self.beta = beta
        layout = model.layout
        self.is_complete = 2 ** sum(layout.bath_sizes) <= size
        self.is_dense = self.is_complete and layout.mode_count <= DENSE_MODES
        if self.is_complete:  # then the star is best, in which H has the fewest elements
            rotations = [np.eye(count) for count in layout.bath_sizes]
            fillings = [special.expit(-beta * bath.energies) for bath in model.baths]
        else:
            assert sigmas is not None, "a first stage has a complete space"
            natural = {
                channel: _natural_orbitals(model.stars[channel], sigmas[channel], beta)
                for channel in set(model.impurity.representatives())
            }
            fillings, rotations = map(
                list, zip(*map(natural.get, model.impurity.representatives()), strict=True)
            )
        self.hamiltonian: Hamiltonian = hamiltonian_of(model, rotations)
        self.baths, self.discarded_weight = _chosen(layout, np.concatenate(fillings), size)
        # Near the thermal energies, which single precision then resolves best.
        self.origin = float(self.hamiltonian.diagonal(self.baths[0] | self._atoms).min())
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._blocks: dict[Sector, Block] = {}
        self._lock = threading.Lock()

    def sector(self, occupations: Sequence[int] | np.ndarray) -> Sector:
        return self.model.impurity.charges.sector(occupations)

    def all_sectors(self) -> list[Sector]:
        totals = np.array(list(self._baths_by_sector))[:, None] + np.array(list(self._atoms_by_sector))
        labels = self.model.impurity.charges.reduce(totals.reshape(-1, totals.shape[-1]))
        return [tuple(label) for label in np.unique(labels, axis=0).tolist()]

    def configurations(self, sector: Sector) -> np.ndarray:
        """List the configurations of a sector. Those that share a bath follow one another."""
        charges = self.model.impurity.charges
        rests = charges.reduce(np.subtract(sector, list(self._atoms_by_sector))).tolist()
        parts = [self.baths[:0]]
        for rest, atoms in zip(rests, self._atoms_by_sector.values(), strict=True):
            baths = self._baths_by_sector.get(tuple(rest), self.baths[:0])
            parts.append((baths[:, None] | atoms).reshape(-1, baths.shape[1]))
        return np.concatenate(parts)

    def block(self, sector: Sector) -> Block:
        with self._lock:
            block = self._blocks.pop(sector, None)
        block = block or self._built(self.configurations(sector))
        with self._lock:
            self._blocks[sector] = block
            while sum(kept.size for kept in self._blocks.values()) > max(_KEPT_ROWS, block.size):
                del self._blocks[next(iter(self._blocks))]
        return block

    def _built(self, configurations: np.ndarray) -> Block:
        size = len(configurations)
        matrix = (
            sparse_matrix(self.hamiltonian, configurations, self.origin) if size else sparse.csr_array((0, 0))
        )
        if self.is_dense or size <= _DENSE_SECTOR:
            return Block(configurations, *np.linalg.eigh(matrix.toarray()))
        rounding = np.finfo(np.float32).eps * np.abs(matrix.diagonal()).max()
        precision = np.float32 if self.beta * rounding < _ROUNDING_OVER_TEMPERATURE else np.float64
        return Block(configurations, matrix=BundleMatrix.of(matrix, precision))

    @cached_property
    def _atoms(self) -> np.ndarray:
        """Every configuration of the impurity, with an empty bath."""
        layout = self.model.layout
        orbitals = layout.impurity_modes.size
        filled = np.zeros((2**orbitals, layout.mode_count), bool)
        filled[:, layout.impurity_modes] = members(np.arange(2**orbitals), orbitals)
        return pack(filled)

    @cached_property
    def _atoms_by_sector(self) -> dict[Sector, np.ndarray]:
        return self._by_sector(self._atoms)

    @cached_property
    def _baths_by_sector(self) -> dict[Sector, np.ndarray]:
        # In the order of their bits, in which H reads its vectors nearly in turn.
        return self._by_sector(self.baths[np.lexsort(self.baths.T)])

    def _by_sector(self, configurations: np.ndarray) -> dict[Sector, np.ndarray]:
        layout = self.model.layout
        indicators = (
            np.bincount(modes, minlength=layout.mode_count).astype(float) for modes in layout.channels
        )
        electrons = np.column_stack([sum_over_filled(configurations, ones) for ones in indicators])
        labels = self.model.impurity.charges.reduce(electrons.astype(int))
        order = np.lexsort(labels.T)
        firsts = np.flatnonzero(np.diff(labels[order], axis=0, prepend=np.nan).any(axis=1))
        groups = np.split(configurations[order], firsts[1:])
        return dict(zip(map(tuple, labels[order[firsts]].tolist()), groups, strict=True))


def _natural_orbitals(star: np.ndarray, sigma: SelfEnergy, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and the eigenvectors of the thermal density of a channel's bath.

    Each pole of Σ acts as one more level. That enlarged model is free and has the same G, so the density is
    the Fermi function of its Hamiltonian.
    """
    static, poles = _more_correlated(sigma, beta)
    local, size = len(static), len(star)
    h = linalg.block_diag(star, np.diag(poles.energies)).astype(np.result_type(star, static, poles.vectors))
    h[:local, :local] += static
    h[size:, :local] = poles.vectors.conj().T  # eigh reads only the lower triangle
    energies, orbitals = np.linalg.eigh(h)
    density = (orbitals[local:size] * special.expit(-beta * energies)) @ orbitals[local:size].conj().T
    fillings, rotation = np.linalg.eigh(density if np.iscomplexobj(star) else density.real)
    return fillings, rotation


def _more_correlated(sigma: SelfEnergy, beta: float) -> tuple[np.ndarray, Poles]:
    """Return the static part and the poles of a Σ that scatters more, but has the same Re Σ(iπT).

    A bath that is held near one Fermi sea damps the impurity's slow fluctuations, and Σ comes out too small.
    The orbitals of a more strongly correlated model make up for much of that.
    """
    poles = compressed(sigma.poles, _POLES_PER_ORBITAL * len(sigma.static))
    lowest = poles(np.array([1j * np.pi / beta]))[0]
    rates, axes = np.linalg.eigh(hermitian_part(1j * lowest))
    at_zero = Poles(np.zeros(rates.size), axes * np.sqrt(_POLE_AT_ZERO * np.pi / beta * rates.clip(min=0)))
    stronger = Poles(poles.energies, np.sqrt(_STRONGER) * poles.vectors)
    return sigma.static - (_STRONGER - 1) * hermitian_part(lowest), Poles.joined([stronger, at_zero])


def _chosen(layout: Layout, fillings: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """Return at most `size` configurations of the bath, the likeliest first, and the weight of all others.

    Some are the likeliest. The others take the very likeliest, and add a particle or a hole in any orbital,
    however unlikely that is: the Hubbard bands consist of such states.
    """
    modes = np.concatenate([layout.bath(channel) for channel in range(len(layout.channels))])
    if 2**modes.size <= size:
        return _likeliest(layout, modes, fillings, size)
    likely, discarded = _likeliest(layout, modes, fillings, math.ceil((1 - _SHARE_OF_BANDS) * size))
    cores, _ = _likeliest(layout, modes, fillings, math.ceil(_SHARE_OF_BANDS * size / modes.size))
    flips = pack(np.eye(layout.mode_count, dtype=bool)[modes])
    excited, _ = distinct((cores[:, None] ^ flips).reshape(-1, flips.shape[1]))
    return np.concatenate([likely, excited[find(excited, likely) < 0]]), discarded


def _likeliest(
    layout: Layout, modes: np.ndarray, fillings: np.ndarray, size: int
) -> tuple[np.ndarray, float]:
    """Return the likeliest configurations of the `modes`, and the weight of all others.

    The orbitals count as independent, so exciting one with the filling p costs |ln(p / (1 − p))|.
    """
    orbital_costs = np.abs(special.logit(fillings.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)))
    configurations = mask_of(modes[fillings > 0.5], layout.mode_count)[None]
    costs = np.zeros(1)
    ceiling = np.inf
    for k in np.argsort(orbital_costs):
        flipped = configurations ^ mask_of(modes[k : k + 1], layout.mode_count)
        configurations, costs = (
            np.concatenate([configurations, flipped]),
            np.append(costs, costs + orbital_costs[k]),
        )
        if np.sum(costs < ceiling) > size:
            ceiling = max(np.partition(costs, size)[size] - _SAME_COST, _SAME_COST)
        configurations, costs = configurations[costs < ceiling], costs[costs < ceiling]
    kept_weight = np.exp(special.logsumexp(-costs) - np.logaddexp(0, -orbital_costs).sum())
    return configurations, max(1 - float(kept_weight), 0.0)
