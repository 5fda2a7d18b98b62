"""SCOL's Gram and Hamiltonian matrices from samples of p_a ∝ |<s|O_a|ψ>|², for every operator a.

Both estimators read the same table of φ_b(s) = <s|O_b|ψ>. "pairwise" takes each element from the samples of
p_a or of p_b. "pooled" treats all samples as coming from the mixture of the p_a (Veach and Guibas, SIGGRAPH
1995), which keeps the Gram matrix positive and its null space exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.strings import String, adjoint
from ..fock.hamiltonian import Hamiltonian
from ..fock.strings import Strings
from ..neural.action import action, signs
from ..neural.observables import local_energies
from ..states.wavefunction import Constraints, Draws, Wavefunction, unique
from ..support.team import spread, team_size
from .commutators import expanded_commutators

BLOCKS = 8  # independent parts of the samples, for the jackknife
_OPERATORS_AT_ONCE = 16
_REAL = 1e-4  # phases within this of 0 or π are the rounding of single precision
_PAIRS = 8_000_000  # of configurations and strings at a time; bounds the memory


class Matrices(NamedTuple):
    """<φ_a|φ_b> and <φ_a|H − E|φ_b> along the first axis; Hermitian."""

    blocks: np.ndarray  # (2, BLOCKS, operators, operators): their mean is the estimate
    errors: np.ndarray  # (2, operators, operators): one standard deviation of that mean

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.blocks.mean(axis=1))

    def without(self, block: int) -> np.ndarray:
        return np.asarray((self.blocks.sum(axis=1) - self.blocks[:, block]) / (BLOCKS - 1))


@dataclass(frozen=True, eq=False)
class _Task:
    state: Wavefunction
    h: Hamiltonian
    energy: float | None  # for the direct form; the commutator form needs none
    adjoints: Strings  # of the operators, and then of the other strings in their commutators
    commutators: sparse.csr_array
    norms: np.ndarray
    pooled: bool


class _Samples(NamedTuple):
    """Distinct configurations s, and for each the sum over the samples of [block × operators + a] there."""

    configurations: np.ndarray
    weights: sparse.csr_array
    squares: sparse.csr_array

    def part(self, rows: np.ndarray) -> "_Samples":
        return _Samples(self.configurations[rows], self.weights[rows], self.squares[rows])


def sampled_matrices(
    state: Wavefunction,
    h: Hamiltonian,
    strings: Sequence[String],
    count: int,
    rng: np.random.Generator,
    *,
    pooled: bool,
    energy: float | None = None,
) -> Matrices:
    """From `count` samples for each operator. With an `energy`, H acts directly and not by its commutator."""
    per_block, size = -(-count // BLOCKS), len(strings)
    samples = _drawn(state, Strings.build(strings, h.layout.modes), per_block, rng)
    norms = samples.weights.sum(axis=0).reshape(BLOCKS, size).mean(axis=0)
    listed, commutators = expanded_commutators(h, strings)
    adjoints = Strings.build([adjoint(string) for string in listed], h.layout.modes)
    task = _Task(state, h, energy, adjoints, commutators, norms, pooled)
    shares = [
        samples.part(rows) for rows in np.array_split(np.arange(len(samples.configurations)), team_size())
    ]
    blocks, squares, overlaps = reduce(_added, spread(partial(_sums, task), shares))
    if pooled:
        blocks = (blocks + blocks.conj().swapaxes(2, 3)) / 2
        return Matrices(blocks, blocks.std(axis=1, ddof=1) / np.sqrt(BLOCKS))
    # Samples of p_a can miss the rare s that make φ_b/φ_a large. Those of p_b show what weight lies there.
    missed = (norms[:, None] * overlaps.T - squares[0]).clip(0)
    energy_squares = squares[1].diagonal() / np.where(norms > 0, squares[0].diagonal(), 1)
    squares = squares + np.stack([missed, missed * energy_squares])
    variances = (squares - np.abs(blocks.mean(axis=1)) ** 2).clip(0) / (per_block * BLOCKS)
    own = (variances[0] < variances[0].T) | ((variances[0] == variances[0].T) & np.tri(size, dtype=bool))
    blocks = np.where(own, blocks, blocks.conj().swapaxes(2, 3))
    errors = np.sqrt(np.where(own, variances, variances.swapaxes(1, 2)))
    return Matrices((blocks + blocks.conj().swapaxes(2, 3)) / 2, errors)


def _drawn(state: Wavefunction, strings: Strings, per_block: int, rng: np.random.Generator) -> _Samples:
    size = len(strings)
    batches = np.array_split(np.arange(size), -(-size // _OPERATORS_AT_ONCE))
    tasks = [
        (strings.select(batch), child) for batch, child in zip(batches, rng.spawn(len(batches)), strict=True)
    ]
    parts = spread(partial(_drawn_for, state, per_block), tasks)
    draws = Draws.joined(parts)
    operators = np.concatenate(
        [batch[part.owners // BLOCKS] for batch, part in zip(batches, parts, strict=True)]
    )
    configurations, rows = unique(draws.configurations ^ strings.flipped[operators])
    places, shape = (rows, draws.owners % BLOCKS * size + operators), (len(configurations), BLOCKS * size)
    sums = (
        sparse.csr_array((draws.counts * draws.weights**k / per_block, places), shape=shape) for k in (1, 2)
    )
    return _Samples(configurations, *sums)


def _drawn_for(state: Wavefunction, per_block: int, task: tuple[Strings, np.random.Generator]) -> Draws:
    strings, rng = task
    constraints = Constraints(
        *(np.repeat(mask, BLOCKS, axis=0) for mask in (strings.touched, strings.filled))
    )
    return state.draw(per_block, constraints, rng)


def _added(left: tuple[np.ndarray, ...], right: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return tuple(a + b for a, b in zip(left, right, strict=True))


def _sums(task: _Task, samples: _Samples) -> tuple[np.ndarray, ...]:
    count = len(samples.configurations)
    chunks = np.array_split(np.arange(count), 1 + count * len(task.adjoints) // _PAIRS)
    return reduce(_added, (_chunk_sums(task, samples.part(rows)) for rows in chunks))


def _chunk_sums(task: _Task, samples: _Samples) -> tuple[np.ndarray, ...]:
    """The matrices by block, their second moments, and [a, b]: the weight of φ_a where φ_b is not zero."""
    table, size = _table(task, samples.configurations), task.norms.size
    phi = table[0]
    weights, squares = samples.weights.tocoo(), samples.squares.tocoo()
    block, operator = np.divmod(weights.col, size)
    if task.pooled:
        inverse = np.divide(1, task.norms, out=np.zeros(size), where=task.norms > 0)
        shares = weights.data * inverse[operator] / (np.abs(phi) ** 2 @ inverse)[weights.row]
        by_block = sparse.coo_array((shares, (block, weights.row)), shape=(BLOCKS, len(phi))).toarray()
        parts = [(phi[own > 0].conj().T * own[own > 0]) @ table[:, own > 0] for own in by_block]
        return np.stack(parts, axis=1), np.zeros(0), np.zeros(0)
    own, shape = phi[weights.row, operator], (size, len(phi))
    first = sparse.csr_array(
        (weights.data / own, (weights.col, weights.row)), shape=(BLOCKS * size, len(phi))
    )
    mass = sparse.csr_array((weights.data / BLOCKS, (operator, weights.row)), shape=shape)
    second = sparse.csr_array(
        (squares.data / np.abs(own) ** 2 / BLOCKS, (operator, weights.row)), shape=shape
    )
    return (
        np.stack([(first @ values).reshape(BLOCKS, size, size) for values in table]),
        np.stack([second @ np.abs(values) ** 2 for values in table]),
        mass @ (phi != 0),
    )


def _table(task: _Task, configurations: np.ndarray) -> np.ndarray:
    """[0, s, b] = <s|O_b|ψ> and [1, s, b] = <s|(H − E) O_b|ψ>."""
    found = action(task.adjoints, configurations, signs(task.adjoints, configurations))
    reached, places = unique(found.target)
    psi, size = task.state.amplitudes(reached), task.norms.size
    psi = psi if np.any(np.abs(psi.imag) > _REAL * np.abs(psi.real)) else psi.real
    shape, live = (len(configurations), len(task.adjoints)), (psi != 0)[places]
    entries = (found.source[live], found.string[live])
    values = sparse.csr_array((found.sign[live] * psi[places[live]], entries), shape=shape)
    phi, image = values[:, :size].toarray(), (values @ task.commutators).toarray()
    if task.energy is not None:  # H O ψ = [H, O] ψ + O H ψ
        own = live & (found.string < size)
        needed, which = np.unique(places[own], return_inverse=True)
        excess = np.zeros(phi.shape, complex)
        excess[found.source[own], found.string[own]] = (
            local_energies(task.state, task.h, reached[needed]) - task.energy
        )[which]
        image = image + phi * (excess if np.iscomplexobj(image) else excess.real)
    return np.stack([phi, image])
