"""The states that are found for a discrete model, with the estimates of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..bath.layout import Sites
from ..bath.model import Model
from ..fock.configurations import distinct, mask_of, unpack
from ..fock.hamiltonian import Hamiltonian, one_body_densities
from ..fock.selected_ci import Candidates, Subspace, candidates, grow
from ..support.clock import Clock
from .natural_orbitals import in_bath_orbitals
from .wavefunction import Wavefunction

# Perturbation theory overrates the cost of low-energy bath excitations. It misses 4 to 7 times its own size.
_UNDERESTIMATE = 8
# Exact energies closer than this, over the energy scale, are degenerate.
_DEGENERATE = 1e-9
# Over the energy scale: the gap that is assumed where the eigensolver gave up, as it does beside small ones.
_SMALL_GAP = 1e-2


def hamiltonian_of(model: Model, rotations: Sequence[np.ndarray]) -> Hamiltonian:
    """In the bath orbitals that are the columns of `rotations`, one matrix for each channel."""
    one_body = linalg.block_diag(*map(in_bath_orbitals, model.stars, rotations))
    return Hamiltonian(model.layout, one_body, model.impurity.interaction, model.impurity.scale)


@dataclass(frozen=True, eq=False)
class State:
    """The lowest state of one sector, or several if they are degenerate."""

    occupations: tuple[int, ...]  # electrons in each channel; they name the sector
    rotations: list[np.ndarray]  # for each channel, its bath orbitals as columns, in terms of the star
    hamiltonian: Hamiltonian  # in those orbitals
    subspace: Subspace
    offered: Candidates
    energy: float  # variational
    missing_energy: float  # how much lower the exact energy is, by second-order perturbation theory
    excess: float = 0.0  # the same by comparison with a better state, if this is no eigenvector in its set
    in_chains: bool = False  # whether the bath orbitals are Wilson chains, and not natural orbitals

    @classmethod
    def of(
        cls, occupations: tuple[int, ...], rotations: list[np.ndarray], h: Hamiltonian, subspace: Subspace
    ) -> "State":
        """The eigenvectors of a subspace, with their error estimates."""
        offered = candidates(h, subspace)
        energy, missing = float(subspace.energies.mean()), float(offered.gains.sum(axis=0).mean())
        return cls(occupations, rotations, h, subspace, offered, energy, missing)

    def replaced_by(self, subspace: Subspace) -> "State":
        """Another solution of the same sector, in the same orbitals."""
        state = State.of(self.occupations, self.rotations, self.hamiltonian, subspace)
        return replace(state, in_chains=self.in_chains)

    def grown(self, size: int) -> "State":
        return self.replaced_by(grow(self.hamiltonian, self.subspace, size, self.offered))

    def members(self) -> list["State"]:
        """Each of the degenerate states by itself, with the error estimates of all."""
        return [
            replace(self, subspace=self.subspace.states(slice(k, k + 1))) for k in range(self.multiplicity)
        ]

    def reselected(self, size: int, clock: Clock) -> "State":
        """A second pass, which replaces configurations that were chosen when little was known."""
        return self if self.is_exact or clock.expired() else self.grown(size)

    @property
    def configurations(self) -> np.ndarray:
        return self.subspace.configurations

    @property
    def amplitudes(self) -> np.ndarray:
        """(configurations, states), with orthonormal columns."""
        return self.subspace.amplitudes

    @property
    def variance(self) -> float:
        return float(self.offered.variances.mean())

    @property
    def useful_residual(self) -> float:
        """Converging an eigenvector in a set like this one any further gains nothing."""
        return 1e-2 * float(np.sqrt(self.variance))

    @property
    def discarded_weight(self) -> float:
        """What first-order perturbation theory puts outside the configurations."""
        return float(np.sum(np.abs(self.offered.amplitudes) ** 2)) / self.multiplicity

    @property
    def multiplicity(self) -> int:
        return self.amplitudes.shape[1]

    @property
    def unconverged_residual(self) -> float:
        """|Hψ − Eψ| within the configurations if the eigensolver gave up, and else zero."""
        return 0.0 if self.subspace.converged else float(self.subspace.residuals.max())

    @property
    def _unconverged_energy(self) -> float:
        """A residual r costs about r²/gap."""
        residual = self.unconverged_residual
        return residual**2 / max(residual, _SMALL_GAP * self.hamiltonian.scale)

    @property
    def uncertainty(self) -> float:
        """A generous bound on the error of the energy."""
        truncation = max(_UNDERESTIMATE * self.missing_energy, self.excess)
        return truncation + self._unconverged_energy + _DEGENERATE * self.hamiltonian.scale

    @property
    def resolution(self) -> float:
        """How far the energies of two equivalent calculations may differ."""
        return 1.5 * self.missing_energy + _DEGENERATE * self.hamiltonian.scale

    @property
    def lowest_possible_energy(self) -> float:
        return self.energy - self.uncertainty

    @property
    def is_exact(self) -> bool:
        error = _UNDERESTIMATE * self.missing_energy + self._unconverged_energy
        return error < _DEGENERATE * self.hamiltonian.scale

    @cached_property
    def density_matrix(self) -> sparse.csr_array:
        """The impurity's many-body density matrix. Bit i of a row or column is the filling of orbital i."""
        layout = self.hamiltonian.layout
        rows, signs = layout.impurity_states(unpack(self.configurations, layout.modes))
        baths, columns = distinct(self.configurations & ~mask_of(layout.impurity, layout.modes))
        shape = (1 << layout.impurity.size, len(baths))
        factor = sparse.hstack(
            [sparse.csr_array((signs * psi, (rows, columns)), shape=shape) for psi in self.amplitudes.T]
        )
        return sparse.csr_array(factor @ factor.conj().T / self.amplitudes.shape[1])

    def sites(self) -> tuple[Sites, ...]:
        """The bath of each channel, outwards.

        Natural orbitals form a chain too: the bonding ones first, then pairs of fuller and emptier ones.
        """
        layout, chains = self.hamiltonian.layout, []
        for channel, (own, electrons) in enumerate(zip(layout.orbitals, self.occupations, strict=True)):
            bath = layout.bath(channel)
            index = np.arange(bath.size)
            distance = index // len(own) if self.in_chains else np.abs((index - electrons) // len(own) + 1)
            chains.append(tuple(tuple(bath[distance == d].tolist()) for d in np.unique(distance)))
        return tuple(chains)

    def one_body_densities(self) -> list[np.ndarray]:
        return one_body_densities(self.hamiltonian.layout, self.configurations, self.amplitudes)


@dataclass(frozen=True, eq=False)
class SampledState:
    """In the place of a State, where no list of configurations is made."""

    pilot: State  # gives the sector and the orbitals
    wavefunctions: Sequence[Wavefunction]
    energy: float
    variance: float
    uncertainty: float
    density_matrix: sparse.csr_array
    energy_error: float | None
    density_error: float  # the largest error bar of an element

    @property
    def occupations(self) -> tuple[int, ...]:
        return self.pilot.occupations

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.pilot.hamiltonian

    @property
    def multiplicity(self) -> int:
        return len(self.wavefunctions)

    def sites(self) -> tuple[Sites, ...]:
        return self.pilot.sites()
