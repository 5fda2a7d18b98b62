"""The energy and the impurity's density matrix, from samples."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ..algebra.charges import Charges
from ..algebra.strings import members
from ..bath.layout import Layout
from ..fock.configurations import mask_of, pack, unpack, words_for
from ..fock.hamiltonian import Hamiltonian
from ..states.energy import Energy
from ..states.wavefunction import Constraints, Draws, Wavefunction, unique
from ..support.team import spread, team_size
from .action import action, signs

_PAIRS = 4_000_000  # of configurations and terms at a time; bounds the memory


def draw_freely(state: Wavefunction, layout: Layout, count: int, rng: np.random.Generator) -> Draws:
    return state.draw(count, Constraints.none(words_for(layout.modes)), rng)


def local_energies(
    state: Wavefunction,
    h: Hamiltonian,
    configurations: np.ndarray,
    weak: float = 0.0,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """<s|H|ψ> / <s|ψ>. Terms below `weak` are taken at random, as often as keeps their mean."""
    strings, coefficients, _ = h.terms
    moves, parts = strings.moves, []
    chances = np.minimum(np.abs(coefficients) / weak, 1) if weak else np.ones(coefficients.size)
    for own in np.array_split(configurations, 1 + len(configurations) * len(strings) // _PAIRS):
        table = signs(strings, own)
        diagonal = table[:, ~moves] @ coefficients[~moves].real
        table = table * moves
        if weak and rng:
            table[rng.random(table.shape, np.float32) >= chances] = 0
        found = action(strings, own, table)
        reached, places = unique(np.concatenate([own, found.target]))
        psi = state.amplitudes(reached)[places]
        terms = (coefficients / chances).conj()[found.string] * found.sign * psi[len(own) :]
        sums = sparse.coo_array((terms, (found.source, 0 * found.source)), shape=(len(own), 1)).toarray()
        parts.append(diagonal + sums[:, 0] / psi[: len(own)])
    return np.concatenate(parts)


def sampled_energy(state: Wavefunction, h: Hamiltonian, count: int, rng: np.random.Generator) -> Energy:
    draws = draw_freely(state, h.layout, count, rng)
    return Energy.of_samples(
        over_ranks(partial(local_energies, state, h), draws.configurations), draws.counts
    )


def over_ranks(function: Callable[[np.ndarray], np.ndarray], configurations: np.ndarray) -> np.ndarray:
    shares = np.array_split(configurations, min(team_size(), len(configurations)))
    return np.concatenate(spread(function, shares))


def sampled_density_matrix(
    state: Wavefunction, draws: Draws, layout: Layout, charges: Charges
) -> sparse.csr_array:
    """ρ_ij is the mean, over the samples with the impurity in state j, of ψ(i, bath) / ψ(j, bath)."""
    size = layout.impurity.size
    local = np.zeros((1 << size, layout.modes), bool)
    local[:, layout.impurity] = members(np.arange(1 << size), size)
    fillings = np.stack([local[:, modes].sum(axis=1) for modes in layout.channels], axis=1)
    sectors = np.unique(charges.reduce(fillings), axis=0, return_inverse=True)[1].ravel()
    columns, own_signs = layout.impurity_states(unpack(draws.configurations, layout.modes))
    sample, rows = np.nonzero(sectors[columns, None] == sectors)
    partners = (draws.configurations & ~mask_of(layout.impurity, layout.modes))[sample] | pack(local)[rows]
    signed = (
        over_ranks(state.amplitudes, partners) * layout.impurity_states(unpack(partners, layout.modes))[1]
    )
    shares = draws.counts / draws.counts.sum() * own_signs / state.amplitudes(draws.configurations)
    estimate = sparse.csr_array((signed * shares[sample], (rows, columns[sample])), shape=(1 << size,) * 2)
    return sparse.csr_array((estimate + estimate.conj().T) / 2)
