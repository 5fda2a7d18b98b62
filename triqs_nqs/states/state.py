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
from ..fock.selected_ci import USEFUL_RESIDUAL, Candidates, Subspace, candidates, grow
from ..support.clock import Clock
from .natural_orbitals import in_bath_orbitals
from .wavefunction import Wavefunction

# The uncertainty of an energy, over its second-order correction. Perturbation theory overrates the cost of
# low-energy bath excitations, so the true error is 4 to 7 times the correction.
_UNDERESTIMATE = 8
# Over the second-order correction: how far two calculations of equivalent states may differ in energy.
_SCATTER = 1.5
# Over the energy scale: exact energies that are closer than this are degenerate.
_DEGENERATE = 1e-9
# Over the energy scale: the gap that is assumed if the eigensolver gave up, which small gaps make it do.
_SMALL_GAP = 1e-2


def hamiltonian_of(model: Model, rotations: Sequence[np.ndarray]) -> Hamiltonian:
    """Return H in the bath orbitals that are the columns of `rotations`, one matrix for each channel."""
    one_body = linalg.block_diag(*map(in_bath_orbitals, model.stars, rotations))
    return Hamiltonian(model.layout, one_body, model.impurity.interaction, model.impurity.scale)


@dataclass(frozen=True, eq=False)
class State:
    """The lowest state of one sector, or several if they are degenerate."""

    occupations: tuple[int, ...]  # electrons in each channel; they name the sector
    rotations: list[np.ndarray]  # for each channel, its bath orbitals as columns, in terms of the star
    hamiltonian: Hamiltonian  # in those orbitals
    subspace: Subspace
    offered: Candidates  # the configurations outside the subspace that H reaches
    energy: float  # variational
    missing_energy: float  # how much lower the exact energy is, by second-order perturbation theory
    excess: float = 0.0  # the same by comparison with a better state, if this is no eigenvector in its set
    in_chains: bool = False  # whether the bath orbitals are Wilson chains, and not natural orbitals

    @classmethod
    def of(
        cls, occupations: tuple[int, ...], rotations: list[np.ndarray], h: Hamiltonian, subspace: Subspace
    ) -> "State":
        """Make a state of the eigenvectors of a subspace, and estimate its errors by perturbation theory."""
        offered = candidates(h, subspace)
        energy = float(subspace.energies.mean())
        missing_energy = float(offered.gains.sum(axis=0).mean())
        return cls(occupations, rotations, h, subspace, offered, energy, missing_energy)

    def replaced_by(self, subspace: Subspace) -> "State":
        """Return the state of another subspace of the same sector, in the same orbitals."""
        state = State.of(self.occupations, self.rotations, self.hamiltonian, subspace)
        return replace(state, in_chains=self.in_chains)

    def grown(self, size: int) -> "State":
        """Return the state after selected CI in up to `size` configurations, which may be fewer than now."""
        return self.replaced_by(grow(self.hamiltonian, self.subspace, size, self.offered))

    def members(self) -> list["State"]:
        """Return each of the degenerate states by itself. They keep the energy and the errors of all."""
        return [
            replace(self, subspace=self.subspace.states(slice(k, k + 1))) for k in range(self.multiplicity)
        ]

    def reselected(self, size: int, clock: Clock) -> "State":
        """Select once more if time allows, to replace configurations chosen when little was known."""
        return self if self.is_exact or clock.expired() else self.grown(size)

    @property
    def configurations(self) -> np.ndarray:
        return self.subspace.configurations

    @property
    def amplitudes(self) -> np.ndarray:
        """The states as orthonormal columns, with a row for each configuration."""
        return self.subspace.amplitudes

    @property
    def variance(self) -> float:
        """<H²> − <H>², averaged over the degenerate states."""
        return float(self.offered.variances.mean())

    @property
    def useful_residual(self) -> float:
        """The |Hψ − Eψ| below which converging an eigenvector in a set like this one gains nothing."""
        return USEFUL_RESIDUAL * float(np.sqrt(self.variance))

    @property
    def discarded_weight(self) -> float:
        """The weight Σ |ψ_s|² that first-order perturbation theory puts outside the configurations."""
        return float(np.sum(np.abs(self.offered.amplitudes) ** 2)) / self.multiplicity

    @property
    def multiplicity(self) -> int:
        """The number of degenerate states."""
        return self.amplitudes.shape[1]

    @property
    def unconverged_residual(self) -> float:
        """|Hψ − Eψ| within the configurations if the eigensolver gave up, and else zero."""
        return 0.0 if self.subspace.converged else float(self.subspace.residuals.max())

    @property
    def _unconverged_energy(self) -> float:
        """The error r² / gap of the energy that the eigensolver's residual r causes. It is at most r."""
        residual = self.unconverged_residual
        return residual**2 / max(residual, _SMALL_GAP * self.hamiltonian.scale)

    @property
    def uncertainty(self) -> float:
        """A generous estimate of how far the energy lies above the exact one."""
        truncation = max(_UNDERESTIMATE * self.missing_energy, self.excess)
        return truncation + self._unconverged_energy + _DEGENERATE * self.hamiltonian.scale

    @property
    def resolution(self) -> float:
        """How far the energies of two equivalent calculations may differ."""
        return _SCATTER * self.missing_energy + _DEGENERATE * self.hamiltonian.scale

    @property
    def lowest_possible_energy(self) -> float:
        return self.energy - self.uncertainty

    @property
    def is_exact(self) -> bool:
        """Whether the error of the energy is too small to hide a splitting of degenerate states."""
        error = _UNDERESTIMATE * self.missing_energy + self._unconverged_energy
        return error < _DEGENERATE * self.hamiltonian.scale

    @cached_property
    def density_matrix(self) -> sparse.csr_array:
        """The impurity's many-body density matrix ρ_ab = Σ_β ψ_aβ ψ*_bβ, averaged over the degenerate states.

        β runs over the configurations of the bath. Bit i of a row or column is the filling of orbital i.
        """
        layout = self.hamiltonian.layout
        rows, signs = layout.impurity_states(unpack(self.configurations, layout.mode_count))
        baths, columns = distinct(self.configurations & ~mask_of(layout.impurity_modes, layout.mode_count))
        shape = (1 << layout.impurity_modes.size, len(baths))
        factor = sparse.hstack(
            [sparse.csr_array((signs * psi, (rows, columns)), shape=shape) for psi in self.amplitudes.T]
        )
        return sparse.csr_array(factor @ factor.conj().T / self.multiplicity)

    def sites(self) -> tuple[Sites, ...]:
        """Return the bath modes of each channel, grouped into sites by their distance from the impurity.

        Natural orbitals form a chain too: the bonding ones first, then pairs of fuller and emptier ones.
        """
        layout = self.hamiltonian.layout
        chains = []
        for channel, electrons in enumerate(self.occupations):
            local = len(layout.orbitals[channel])
            bath = layout.bath(channel)
            index = np.arange(bath.size)
            if self.in_chains:
                distances = index // local
            else:
                first_bonding = electrons - local  # the orbitals before it are full even if the impurity is
                distances = np.abs((index - first_bonding) // local)
            chains.append(
                tuple(tuple(bath[distances == distance].tolist()) for distance in np.unique(distances))
            )
        return tuple(chains)

    def one_body_densities(self) -> list[np.ndarray]:
        """Return <c†_j c_i> for the modes of each channel, in the state's orbitals."""
        return one_body_densities(self.hamiltonian.layout, self.configurations, self.amplitudes)


@dataclass(frozen=True, eq=False)
class SampledState:
    """A state that is known only through samples. It takes the place of a `State` in the later stages."""

    pilot: State  # gives the sector and the orbitals
    wavefunctions: Sequence[Wavefunction]  # one for each degenerate state
    energy: float
    variance: float
    uncertainty: float
    density_matrix: sparse.csr_array
    energy_error: float | None  # one standard deviation, if the energy is from plain samples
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
