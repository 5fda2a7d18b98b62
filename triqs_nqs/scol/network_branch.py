"""One branch of the correlator of (d†, f†), in the space of a multilinear network.

The network is trained for the responses to the sources. With all its cells but one held fixed it spans an
orthonormal basis, in which Lanczos runs as it does on a list of configurations. So Σ is causal here too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.numbered import operator_of, terms_of
from ..algebra.strings import Terms, adjoint
from ..fock.lanczos import recursion
from ..multilinear.objectives import Responses
from ..multilinear.state import NetworkState, Truncation
from ..multilinear.sweeps import Sweeper
from ..spectra.poles import Poles
from ..states.density_matrix import expectation
from ..support.crew import Crew
from ..support.team import Deposit
from .branch import Branch, BranchPoles, oriented
from .selection import Goal
from .trail import Trail

_NO_WEIGHT = 1e-8  # of a branch in G; the network of a full or an empty orbital would have no state at all
# Over the energy scale: H is applied in single precision, so a shorter direction is rounding.
_DEFLATION = 1e-5
# Up to this many numbers in all, the Lanczos vectors are kept and reorthogonalised, so small spaces close.
_REORTHOGONALISED = 500_000


@dataclass(frozen=True, eq=False)
class NetworkBranch:
    """The work on one branch, with the methods of `Branch`."""

    listed: Branch  # the same branch of the pilot
    state: NetworkState
    member: int
    channel: int
    goal: Goal | None = None

    def rough_poles(self) -> Poles:
        return replace(self.listed, trail=None).rough_poles()

    def on_ranks(self, ranks: Sequence[int]) -> "NetworkBranch":
        """Return the branch with its last network on the first of these ranks, which alone works on it."""
        trail = self.listed.trail
        if not (trail and ranks):
            return self
        return replace(self, listed=replace(self.listed, trail=trail.on_ranks(ranks[:1])))

    def solved(self) -> BranchPoles:
        """Return this branch's part of the correlator."""
        assert self.goal is not None and self.listed.options.excited_configurations
        adds, ground = self.listed.adds, self.state.sweeper
        truncation = Truncation.like_list_of(self.listed.options.excited_configurations)
        operators = [terms if adds else _adjoint(terms) for terms in self.listed.sources.operators]
        weight = sum(self._squared_length(terms) for terms in operators[: len(operators) // 2])
        if weight < _NO_WEIGHT:
            return BranchPoles(Poles.empty(len(operators)), adds)

        present = [number for number, terms in enumerate(operators) if terms]
        sources = [ground.source(operators[number], self.member) for number in present]
        z, combinations = self.goal.as_columns(adds)
        scale, energy = self.state.hamiltonian.scale, self.state.energy - ground.constant
        objective = Responses(scale, energy, z, combinations[present] / np.sqrt(min(2 * weight, 1)))
        if self.listed.trail and self.listed.trail.responses:
            sweeper = self.listed.trail.responses[0].value.copy()
            sweeper.drive(sources, objective)
        else:
            sweeper = ground.driven(sources, objective, self.channel, 1 if adds else -1, self.state.cutoff)
            sweeper.sweep(*truncation)  # this one begins at the channel, and so covers only a part
        sweeper.sweep(*truncation)

        trail = (
            Trail(responses=(Deposit.of(sweeper.without_sources()),)) if self.listed.leaves_response else None
        )
        poles, size = self._poles(sweeper, truncation.cutoff)
        vectors = np.zeros((len(operators), poles.energies.size), poles.vectors.dtype)
        vectors[present] = poles.vectors
        return BranchPoles(oriented(Poles(poles.energies, vectors), adds), adds, size, trail)

    def _squared_length(self, terms: Terms) -> float:
        """Return |Aψ|², as a mean over the degenerate states."""
        product = terms_of(operator_of(_adjoint(terms)) * operator_of(terms))
        return float(np.real(expectation(self.state.density_matrix, product)))

    def _poles(self, sweeper: Sweeper, cutoff: float) -> tuple[Poles, int]:
        """Run Lanczos in the basis of the middle cell, which is the largest. Also return its size."""
        problem = sweeper.problem_in_middle(cutoff)
        energy, steps = sweeper.objective.energy, self.listed.options.lanczos_steps or 0

        def apply_h(vectors: np.ndarray, images: np.ndarray) -> None:
            for vector, image in zip(vectors, images, strict=True):
                image[:] = problem.times(vector) - energy * vector

        shortest = _DEFLATION * self.state.hamiltonian.scale
        is_small = steps * problem.sources.size <= _REORTHOGONALISED
        krylov = recursion(Crew(), apply_h, problem.sources, steps, shortest, is_small)
        return krylov.eigenstates()[0], problem.diagonal.size


def _adjoint(terms: Terms) -> Terms:
    return {adjoint(string): np.conj(coefficient) for string, coefficient in terms.items()}
