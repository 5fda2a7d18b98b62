"""The energy and the impurity's density matrix, from samples of any `Wavefunction`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..algebra.charges import Charges
from ..algebra.strings import members
from ..bath.layout import Layout
from ..fock.configurations import impurity_signs, impurity_states, mask_of, pack, words_for
from ..fock.hamiltonian import Hamiltonian
from ..states.energy import Energy
from ..states.wavefunction import Constraints, Draws, Wavefunction, unique
from ..support.team import spread, team_size
from .action import action, signs

_PAIRS_PER_BATCH = 4_000_000  # of a configuration and a term of H; this bounds the memory that is needed


def draw_freely(state: Wavefunction, layout: Layout, count: int, rng: np.random.Generator) -> Draws:
    """Draw `count` independent samples from |ψ|², with no constraint."""
    return state.draw(count, Constraints.none(words_for(layout.mode_count)), rng)


def local_energies(
    state: Wavefunction,
    h: Hamiltonian,
    configurations: np.ndarray,
    weak: float = 0.0,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """Return E_loc(s) = <s|H|ψ> / <s|ψ> for each configuration s.

    If `weak` is not zero, `rng` must be given too. An off-diagonal term with a coefficient |c| < weak is then
    taken with the probability |c| / weak, and is divided by that probability, which keeps the mean.
    """
    strings, _, _ = h.terms
    batches = np.array_split(configurations, 1 + len(configurations) * len(strings) // _PAIRS_PER_BATCH)
    return np.concatenate([_local_energies_of_batch(state, h, batch, weak, rng) for batch in batches])


def _local_energies_of_batch(
    state: Wavefunction,
    h: Hamiltonian,
    configurations: np.ndarray,
    weak: float,
    rng: np.random.Generator | None,
) -> np.ndarray:
    strings, coefficients, _ = h.terms
    count = len(configurations)
    is_diagonal = ~strings.moves
    sign_table = signs(strings, configurations)
    diagonal = sign_table[:, is_diagonal] @ coefficients[is_diagonal].real

    sign_table = np.where(is_diagonal, 0, sign_table)
    chances = np.minimum(np.abs(coefficients) / weak, 1) if weak else np.ones(coefficients.size)
    if weak and rng:
        is_skipped = rng.random(sign_table.shape, np.float32) >= chances
        sign_table[is_skipped] = 0
    moves = action(strings, configurations, sign_table)

    reached, indices = unique(np.concatenate([configurations, moves.target]))
    psi, psi_at_targets = np.split(state.amplitudes(reached)[indices], [count])
    # The strings act on |s> and give <s'|H|s>, of which <s|H|s'> is the conjugate.
    terms = (coefficients / chances).conj()[moves.string] * moves.sign * psi_at_targets
    # A sparse column adds up the entries of each row, and unlike `np.bincount` it takes complex ones.
    column = sparse.coo_array((terms, (moves.source, np.zeros_like(moves.source))), shape=(count, 1))
    return diagonal + column.toarray()[:, 0] / psi


def sampled_energy(state: Wavefunction, h: Hamiltonian, count: int, rng: np.random.Generator) -> Energy:
    """Return the mean of E_loc over `count` independent samples, with its variance and its error bar."""
    draws = draw_freely(state, h.layout, count, rng)
    energies = over_ranks(partial(local_energies, state, h), draws.configurations)
    return Energy.of_samples(energies, draws.counts)


def over_ranks(function: Callable[[np.ndarray], np.ndarray], configurations: np.ndarray) -> np.ndarray:
    """Return function(configurations), with each rank computing a share of the rows."""
    shares = np.array_split(configurations, min(team_size(), len(configurations)))
    return np.concatenate(spread(function, shares))


def sampled_density_matrix(
    state: Wavefunction, draws: Draws, layout: Layout, charges: Charges
) -> sparse.csr_array:
    """Estimate the impurity's many-body density matrix, ρ_ij = Σ_b ψ(i, b) ψ*(j, b), from free `draws`.

    Here i and j are states of the impurity, b is one of the bath, and the impurity's creators stand first.
    A sample (j, b) contributes ψ(i, b) / ψ(j, b) to column j, for each i with the same charges as j. The
    result is the Hermitian part of the mean.
    """
    impurity_fillings, sector_labels = _impurity_states(layout, charges)
    impurity_state = impurity_states(layout, draws.configurations).astype(int)
    sample_signs = impurity_signs(layout, draws.configurations)
    sample, rows = np.nonzero(sector_labels[impurity_state, None] == sector_labels)
    columns = impurity_state[sample]

    baths = draws.configurations & ~mask_of(layout.impurity_modes, layout.mode_count)
    partners = baths[sample] | impurity_fillings[rows]
    partner_signs = impurity_signs(layout, partners)
    numerators = over_ranks(state.amplitudes, partners) * partner_signs
    frequencies = draws.counts / draws.counts.sum()
    factors = frequencies * sample_signs / state.amplitudes(draws.configurations)

    size = len(sector_labels)
    estimate = sparse.csr_array((numerators * factors[sample], (rows, columns)), shape=(size, size))
    return sparse.csr_array((estimate + estimate.conj().T) / 2)


def _impurity_states(layout: Layout, charges: Charges) -> tuple[np.ndarray, np.ndarray]:
    """Return each state of the impurity as a configuration with an empty bath, and a label of its charges."""
    orbitals = layout.impurity_modes.size
    filled = np.zeros((2**orbitals, layout.mode_count), bool)
    filled[:, layout.impurity_modes] = members(np.arange(2**orbitals), orbitals)
    electrons = np.stack([filled[:, modes].sum(axis=1) for modes in layout.channels], axis=1)
    _, labels = np.unique(charges.reduce(electrons), axis=0, return_inverse=True)
    return pack(filled), labels.ravel()
