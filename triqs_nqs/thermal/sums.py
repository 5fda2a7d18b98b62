"""The thermal sums of one model: its density matrix, and the correlators of any source operators A_i†.

    C_ij(z) = Σ_m w_m [ <m| A_i (z − H + E_m)⁻¹ A_j† |m> + <m| A_j† (z + H − E_m)⁻¹ A_i |m> ]

Replica 0 of each sum holds the states that are summed, and each further one an independent set of samples.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..algebra.charges import Sector
from ..algebra.strings import String, Terms, adjoint
from ..fock.configurations import distinct, find, impurity_signs, impurity_states, mask_of
from ..fock.strings import Strings
from ..support.team import spread
from .census import Survey, census, spread_of
from .histogram import Histogram
from .krylov import lanczos
from .lanes import LANES
from .space import Block, Space
from .states import Batch, Sampling, thermal_states

_TASKS = 24  # into which the sectors are dealt; each returns histograms of its own
# Lanczos steps: n of them resolve z = iπT at the foot of a spectrum of width W to about exp(−4n / √(βW)).
_STEPS_PER_ROOT = 1.0
_FEWEST_STEPS = 24
_MOST_STEPS = 200  # at so low a temperature, what counts is that the lowest poles have converged
_WITHOUT_STEPS = 1e-4  # the weight of states whose poles may lie anywhere
_LEAST_SHARE_OF_STEPS = 0.3
_DENSE_STATES = 64  # that are expanded on eigenstates at once, which bounds the memory


class Probe(NamedTuple):
    """Sources whose correlator adds to one of those that are wanted."""

    correlator: object  # its name
    sources: Sequence[Terms]
    share: float


ProbesOf = Callable[[Sector], list[Probe]]  # they stand for the mean over the sector's copies


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over states, by replica. They are not normalised yet."""

    weights: np.ndarray
    energies: np.ndarray  # Σ w E, above the space's origin
    density_matrices: list[sparse.csr_array]  # of the impurity, without the mean over the copies
    histograms: dict[object, Histogram]
    counts: np.ndarray  # of the states

    def __add__(self, other: "Sums") -> "Sums":
        histograms = {**self.histograms, **other.histograms}
        for name in self.histograms.keys() & other.histograms.keys():
            own = self.histograms[name]
            histograms[name] = Histogram(own.unit, own.step, own.moments + other.histograms[name].moments)
        matrices = [a + b for a, b in zip(self.density_matrices, other.density_matrices, strict=True)]
        return Sums(
            self.weights + other.weights,
            self.energies + other.energies,
            matrices,
            histograms,
            self.counts + other.counts,
        )

    def factors(self) -> np.ndarray:
        """Return rows of factors on the replicas that give means: with all, and then without each in turn."""
        rows = np.ones((1, self.weights.size))
        if self.counts[1:].any():
            without_one = (1 - np.eye(LANES)) * LANES / (LANES - 1)
            rows = np.vstack([rows, np.column_stack([np.ones(LANES), without_one])])
        return rows / (rows @ self.weights)[:, None]


def thermal_sums(space: Space, probes_of: ProbesOf, sampling: Sampling) -> tuple[Sums, list[Survey]]:
    """Return the sums over all sectors that have weight, and those sectors."""
    surveys = census(space, sampling.negligible, sampling.seed)
    log_z = float(special.logsumexp([survey.log_weight(space.beta) for survey in surveys]))
    tasks = [surveys[k::_TASKS] for k in range(min(_TASKS, len(surveys)))]
    first, *others = spread(partial(_of_sectors, space, probes_of, sampling, log_z), tasks, threads=True)
    return sum(others, first), surveys


def _of_sectors(
    space: Space, probes_of: ProbesOf, sampling: Sampling, log_z: float, surveys: list[Survey]
) -> Sums:
    replicas = 1 if space.is_dense else 1 + LANES
    atoms = 2**space.model.layout.impurity_modes.size
    matrices = [sparse.csr_array((atoms, atoms)) for _ in range(replicas)]
    sums = Sums(np.zeros(replicas), np.zeros(replicas), matrices, {}, np.zeros(replicas, int))
    for survey in surveys:
        block = space.block(survey.sector)
        batches = list(thermal_states(space, survey, log_z, sampling))
        _add_static(sums, space, block, batches)
        for name, sources, share in probes_of(survey.sector):
            if name not in sums.histograms:
                sums.histograms[name] = Histogram.empty(
                    len(sources), replicas, space.beta, space.model.impurity
                )
            for adds in (True, False):
                acting = (
                    sources
                    if adds
                    else [{adjoint(s): np.conj(x) for s, x in terms.items()} for terms in sources]
                )
                for sector, operators in _by_target(space, survey.sector, acting).items():
                    target = block if sector == survey.sector else space.block(sector)
                    for batch, energies, amplitudes in _transitions(space, block, target, operators, batches):
                        poles = (energies, amplitudes.conj()) if adds else (-energies, amplitudes)
                        sums.histograms[name].add(_replicas(batch), share * batch.weights, *poles)
    return sums


def _replicas(batch: Batch) -> np.ndarray:
    return (1 + np.arange(batch.weights.size)) * batch.is_sampled


def _add_static(sums: Sums, space: Space, block: Block, batches: list[Batch]) -> None:
    """Add the weights, the energies and ρ_ab = Σ_m w_m Σ_β ψ_aβ ψ*_bβ, where β runs over the bath."""
    layout = space.model.layout
    atoms = impurity_states(layout, block.configurations).astype(np.intp)
    signs = impurity_signs(layout, block.configurations)
    _, baths = distinct(block.configurations & ~mask_of(layout.impurity_modes, layout.mode_count))
    by_bath = sparse.csr_array((signs, (np.arange(block.size), baths)))
    pairs = sparse.coo_array(by_bath @ by_bath.T)  # of configurations with the same bath, with their sign
    rows, columns = pairs.coords
    products = np.zeros((len(sums.weights), pairs.nnz), np.result_type(space.hamiltonian.dtype, float))
    for batch in batches:
        for replica, weight, energy, psi in zip(
            _replicas(batch), batch.weights, batch.energies, batch.vectors.T, strict=True
        ):
            sums.weights[replica] += weight
            sums.energies[replica] += weight * energy
            sums.counts[replica] += 1
            psi = np.ascontiguousarray(psi)
            products[replica] += weight * psi[rows] * psi[columns].conj()
    for replica in np.flatnonzero(products.any(axis=1)):
        entries = (pairs.data * products[replica], (atoms[rows], atoms[columns]))
        sums.density_matrices[replica] += sparse.csr_array(entries, shape=sums.density_matrices[0].shape)


def _by_target(space: Space, sector: Sector, operators: Sequence[Terms]) -> Mapping[Sector, Sequence[Terms]]:
    """Split the operators into the parts that lead to each sector."""
    channel_of = {
        i: channel for channel, orbitals in enumerate(space.model.layout.orbitals) for i in orbitals
    }

    @cache
    def target(added: tuple[int, ...], removed: tuple[int, ...]) -> Sector:
        return space.sector(
            np.bincount(added, minlength=len(sector)) - np.bincount(removed, minlength=len(sector)) + sector
        )

    parts: dict[Sector, list[dict[String, complex]]] = defaultdict(lambda: [{} for _ in operators])
    for k, terms in enumerate(operators):
        for string, coefficient in terms.items():
            parts[target(*(tuple(sorted(channel_of[i] for i in some)) for some in string))][k][string] = (
                coefficient
            )
    return parts


def _transitions(
    space: Space, block: Block, target: Block, operators: Sequence[Terms], batches: list[Batch]
) -> Iterator[tuple[Batch, np.ndarray, np.ndarray]]:
    """Yield states m with the energies E_p − E_m as [m, p], and <p|operator|m> as [m, p, operator]."""
    if not target.size:
        return
    layout = space.model.layout
    terms = [(k, string, x) for k, operator in enumerate(operators) for string, x in operator.items()]
    owners, strings, coefficients = zip(*terms, strict=True)
    action = Strings.build([layout.on_modes(string) for string in strings], layout.mode_count).act(
        block.configurations
    )
    rows = (
        find(action.target, target.configurations) * np.int64(len(operators))
        + np.array(owners)[action.string]
    )
    entries = (action.sign * np.array(coefficients)[action.string], (rows, action.source))
    matrix = sparse.csr_array(entries, shape=(target.size * len(operators), block.size))

    for batch in _in_parts(batches, _DENSE_STATES if target.matrix is None else LANES):
        count = batch.weights.size
        images = (matrix @ batch.vectors).reshape(target.size, len(operators), count)
        if target is block:
            # What stays in the state has no energy, even if the state's own energy is not sharp.
            means = np.einsum("rm,rkm->km", batch.vectors.conj(), images)
            images -= batch.vectors[:, None] * means
            yield batch, np.zeros((count, 1)), means.T[:, None]
        if target.matrix is None:
            assert target.states is not None
            amplitudes = np.tensordot(target.states.conj(), images, (0, 0)).transpose(2, 0, 1)
            yield batch, target.energies - batch.energies[:, None], amplitudes
            continue
        steps = _FEWEST_STEPS + round(_STEPS_PER_ROOT * math.sqrt(space.beta * spread_of(target.matrix)))
        # The error falls exponentially with the steps, so light states need fewer for the same share of it.
        share = max(
            1 - math.log(batch.weights.sum() + 1e-300) / math.log(_WITHOUT_STEPS), _LEAST_SHARE_OF_STEPS
        )
        energies, amplitudes = lanczos(target.matrix, images, round(min(share, 1) * min(steps, _MOST_STEPS)))
        yield batch, energies - batch.energies[:, None], amplitudes


def _in_parts(batches: list[Batch], most: int) -> Iterator[Batch]:
    for vectors, energies, weights, is_sampled in batches:
        for first in range(0, weights.size, most):
            some = slice(first, first + most)
            yield Batch(vectors[:, some], energies[some], weights[some], is_sampled)
