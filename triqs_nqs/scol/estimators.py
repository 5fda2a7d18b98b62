"""SCOL's Gram and Hamiltonian matrices from samples of p_a ∝ |<s|O_a|ψ>|², for every operator a.

Both estimators read the same table of φ_b(s) = <s|O_b|ψ>. "pairwise" takes each element from the samples of
p_a or of p_b. "pooled" treats all samples as coming from the mixture of the p_a (Veach and Guibas, SIGGRAPH
1995), which keeps the Gram matrix positive and its null space exact.
"""

import math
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
from ..support.deadline import check_deadline
from ..support.team import spread, team_size
from .commutators import expanded_commutators

BLOCKS = 8  # independent parts of the samples, for the jackknife
_REAL = 1e-4  # phases within this of 0 or π are the rounding of single precision
# Each batch of operators has a random stream to itself, so the samples do not depend on the number of ranks.
_OPERATORS_AT_ONCE = 16
_PAIRS = 8_000_000  # of configurations and strings at a time; bounds the memory


class Matrices(NamedTuple):
    """The Hermitian matrices <φ_a|φ_b> and <φ_a|H − E|φ_b>, stacked along the first axis."""

    blocks: np.ndarray  # (2, BLOCKS, operators, operators): their mean is the estimate
    errors: np.ndarray  # (2, operators, operators): one standard deviation of that mean

    @property
    def mean(self) -> np.ndarray:
        """The estimate from all samples."""
        return np.asarray(self.blocks.mean(axis=1))

    def without(self, block: int) -> np.ndarray:
        """Return the estimate from all blocks but one, a replica for the jackknife."""
        return np.asarray((self.blocks.sum(axis=1) - self.blocks[:, block]) / (BLOCKS - 1))


@dataclass(frozen=True, eq=False)
class _Task:
    """What a rank needs to evaluate the matrices on its share of the samples."""

    state: Wavefunction
    h: Hamiltonian
    energy: float | None  # for the direct form; the commutator form needs none
    adjoints: Strings  # of the operators, and then of the other strings in their commutators
    commutators: sparse.csr_array  # as from `expanded_commutators`
    norms: np.ndarray  # the estimate of <φ_a|φ_a> for each operator
    pooled: bool


class _Samples(NamedTuple):
    """The samples of all operators. Column block × operators + a holds those of p_a in that block."""

    configurations: np.ndarray  # the distinct s, one for each row
    weights: sparse.csr_array  # the sum of the weights of the samples at s, over the samples in a block
    squares: sparse.csr_array  # the same for the squares of the weights

    def part(self, rows: np.ndarray) -> "_Samples":
        """Return the samples on some of the configurations."""
        return _Samples(self.configurations[rows], self.weights[rows], self.squares[rows])


class _Sums(NamedTuple):
    """Sums over some of the samples. The pooled estimator leaves all but the first empty."""

    blocks: np.ndarray  # as in `Matrices`, but not yet Hermitian
    second_moments: np.ndarray  # (2, operators, operators): the mean of |one sample's estimate|²
    shared_weight: np.ndarray  # [a, b]: the weight of φ_a on the configurations where φ_b is not zero

    def plus(self, other: "_Sums") -> "_Sums":
        """Return the sums over both sets of samples."""
        return _Sums(*(left + right for left, right in zip(self, other, strict=True)))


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
    """Estimate both matrices from `count` samples for each of the operators `strings`.

    With the state's `energy` E, H − E acts directly. Without, (H − E) O ψ is replaced by [H, O] ψ.
    """
    per_block = math.ceil(count / BLOCKS)
    samples = _drawn(state, Strings.build(strings, h.layout.mode_count), per_block, rng)
    norms = samples.weights.sum(axis=0).reshape(BLOCKS, len(strings)).mean(axis=0)

    all_strings, commutators = expanded_commutators(h, strings)
    adjoints = Strings.build([adjoint(string) for string in all_strings], h.layout.mode_count)
    task = _Task(state, h, energy, adjoints, commutators, norms, pooled)
    rows_by_rank = np.array_split(np.arange(len(samples.configurations)), team_size())
    shares = [samples.part(rows) for rows in rows_by_rank]
    sums = reduce(_Sums.plus, spread(partial(_sums, task), shares))

    if pooled:
        blocks = _made_hermitian(sums.blocks)
        return Matrices(blocks, blocks.std(axis=1, ddof=1) / np.sqrt(BLOCKS))
    variances = _pairwise_variances(sums, norms, per_block * BLOCKS)
    return _from_quieter_side(sums.blocks, variances)


def _pairwise_variances(sums: _Sums, norms: np.ndarray, count: int) -> np.ndarray:
    """Return the variance of each element [a, b] of both matrices, as estimated from `count` samples of p_a.

    Those samples can miss the rare s that make φ_b/φ_a large. The second moment of the Gram matrix is
    <φ_a|φ_a> times the weight of φ_b where φ_a is not zero, so the samples of p_b show how much was missed.
    That of the Hamiltonian matrix misses as much, times the mean square of φ_b's local energy.
    """
    gram_moments, hamiltonian_moments = sums.second_moments
    missed = (norms[:, None] * sums.shared_weight.T - gram_moments).clip(0)
    squared_energies = hamiltonian_moments.diagonal() / np.where(norms > 0, gram_moments.diagonal(), 1)
    second_moments = sums.second_moments + np.stack([missed, missed * squared_energies])
    return np.asarray((second_moments - np.abs(sums.blocks.mean(axis=1)) ** 2).clip(0) / count)


def _from_quieter_side(blocks: np.ndarray, variances: np.ndarray) -> Matrices:
    """Take each element [a, b] from the samples of p_a or of p_b, whichever gives the better Gram matrix."""
    gram_variances = variances[0]
    is_lower_triangle = np.tri(len(gram_variances), dtype=bool)  # which breaks the ties
    is_tie = gram_variances == gram_variances.T
    from_row = (gram_variances < gram_variances.T) | (is_tie & is_lower_triangle)
    blocks = np.where(from_row, blocks, blocks.conj().swapaxes(2, 3))
    errors = np.sqrt(np.where(from_row, variances, variances.swapaxes(1, 2)))
    return Matrices(_made_hermitian(blocks), errors)


def _made_hermitian(blocks: np.ndarray) -> np.ndarray:
    """Return (M + M†) / 2 for both matrices of every block."""
    return (blocks + blocks.conj().swapaxes(2, 3)) / 2


def _drawn(state: Wavefunction, strings: Strings, per_block: int, rng: np.random.Generator) -> _Samples:
    """Draw `per_block` samples of p_a for each block and each operator a.

    A string maps configurations one to one. So p_a is sampled by drawing from |ψ|² where the string acts, and
    applying it.
    """
    size = len(strings)
    batches = np.array_split(np.arange(size), math.ceil(size / _OPERATORS_AT_ONCE))
    streams = rng.spawn(len(batches))
    tasks = [(strings.select(batch), stream) for batch, stream in zip(batches, streams, strict=True)]
    parts = spread(partial(_drawn_for, state, per_block), tasks)

    draws = Draws.joined(parts)
    operators = np.concatenate(
        [batch[part.owners // BLOCKS] for batch, part in zip(batches, parts, strict=True)]
    )
    configurations, rows = unique(draws.configurations ^ strings.flipped[operators])
    columns = (draws.owners % BLOCKS) * size + operators

    def summed(values: np.ndarray) -> sparse.csr_array:
        entries = (draws.counts * values / per_block, (rows, columns))
        return sparse.csr_array(entries, shape=(len(configurations), BLOCKS * size))

    return _Samples(configurations, summed(draws.weights), summed(draws.weights**2))


def _drawn_for(state: Wavefunction, per_block: int, task: tuple[Strings, np.random.Generator]) -> Draws:
    """Draw from |ψ|² where each string of a batch acts. A sample's owner is string × BLOCKS + block."""
    check_deadline()
    strings, rng = task
    touched = np.repeat(strings.touched, BLOCKS, axis=0)
    filled = np.repeat(strings.filled, BLOCKS, axis=0)
    return state.draw(per_block, Constraints(touched, filled), rng)


def _sums(task: _Task, samples: _Samples) -> _Sums:
    """Sum over one rank's share of the samples, in chunks that fit the memory."""
    count = len(samples.configurations)
    chunks = np.array_split(np.arange(count), 1 + count * len(task.adjoints) // _PAIRS)
    sums_of = _pooled_sums if task.pooled else _pairwise_sums
    return reduce(_Sums.plus, (sums_of(task, samples.part(rows)) for rows in chunks))


def _pooled_sums(task: _Task, samples: _Samples) -> _Sums:
    """Estimate Σ_s φ*_a(s) X_b(s), for X = φ and X = (H − E) φ, from the samples of all operators.

    Each sample counts with one over the mixture Σ_c p_c(s), where p_c(s) = |φ_c(s)|² / <φ_c|φ_c>.
    """
    table = _table(task, samples.configurations)
    phi = table[0]
    size = task.norms.size
    weights = samples.weights.tocoo()
    block, operator = np.divmod(weights.col, size)

    inverse_norms = np.divide(1, task.norms, out=np.zeros(size), where=task.norms > 0)
    mixture = np.abs(phi) ** 2 @ inverse_norms
    importance = weights.data * inverse_norms[operator] / mixture[weights.row]
    by_block = sparse.coo_array((importance, (block, weights.row)), shape=(BLOCKS, len(phi))).toarray()
    blocks = []
    for block_importance in by_block:
        drawn = block_importance > 0
        blocks.append((phi[drawn].conj().T * block_importance[drawn]) @ table[:, drawn])
    return _Sums(np.stack(blocks, axis=1), np.zeros(0), np.zeros(0))


def _pairwise_sums(task: _Task, samples: _Samples) -> _Sums:
    """Estimate Σ_s φ*_a(s) X_b(s) as <φ_a|φ_a> times the mean of X_b(s) / φ_a(s) over the samples of p_a."""
    table = _table(task, samples.configurations)
    phi = table[0]
    size = task.norms.size
    weights = samples.weights.tocoo()
    squares = samples.squares.tocoo()  # its entries are in the same order
    operator = weights.col % size
    phi_a = phi[weights.row, operator]  # at each sample, of the operator that it was drawn for

    def by_operator(values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values / BLOCKS, (operator, weights.row)), shape=(size, len(phi)))

    ratios = sparse.csr_array(
        (weights.data / phi_a, (weights.col, weights.row)), shape=(BLOCKS * size, len(phi))
    )
    squared_ratios = by_operator(squares.data / np.abs(phi_a) ** 2)
    return _Sums(
        blocks=np.stack([(ratios @ values).reshape(BLOCKS, size, size) for values in table]),
        second_moments=np.stack([squared_ratios @ np.abs(values) ** 2 for values in table]),
        shared_weight=by_operator(weights.data) @ (phi != 0),
    )


def _table(task: _Task, configurations: np.ndarray) -> np.ndarray:
    """Return the table with [0, s, b] = <s|O_b|ψ> and [1, s, b] = <s|(H − E) O_b|ψ>."""
    check_deadline()
    size = task.norms.size
    # <s|O|ψ> = ±ψ(t), where t is the configuration to which O† takes s.
    moves = action(task.adjoints, configurations, signs(task.adjoints, configurations))
    reached, indices = unique(moves.target)
    psi = task.state.amplitudes(reached)
    if not np.any(np.abs(psi.imag) > _REAL * np.abs(psi.real)):
        psi = psi.real
    nonzero = (psi != 0)[indices]
    values = sparse.csr_array(
        (moves.sign[nonzero] * psi[indices[nonzero]], (moves.source[nonzero], moves.string[nonzero])),
        shape=(len(configurations), len(task.adjoints)),
    )
    phi = values[:, :size].toarray()
    image = (values @ task.commutators).toarray()

    if task.energy is not None:
        # (H − E) O ψ = [H, O] ψ + O (H − E) ψ, and the last term is φ(s) (E_loc(t) − E).
        of_operators = nonzero & (moves.string < size)
        needed, which = np.unique(indices[of_operators], return_inverse=True)
        local_excess = local_energies(task.state, task.h, reached[needed]) - task.energy
        excess = np.zeros(phi.shape, complex)
        excess[moves.source[of_operators], moves.string[of_operators]] = local_excess[which]
        image = image + phi * (excess if np.iscomplexobj(image) else excess.real)
    return np.stack([phi, image])
