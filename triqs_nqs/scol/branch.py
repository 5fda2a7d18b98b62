"""The excitations that the sources, or their adjoints, make from one state, in a set of configurations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..fock.configurations import distinct
from ..fock.hamiltonian import Hamiltonian
from ..fock.lanczos import Krylov, lanczos
from ..fock.strings import Strings
from ..spectra.poles import Poles
from ..states.state import State
from .commutators import expanded_commutators
from .eigenproblem import inexactness, noisy_poles
from .options import ScolOptions
from .selection import Goal, reselected
from .sources import ALL_CONFIGURATIONS, Sources, Span


@dataclass(frozen=True, eq=False)
class Branch:
    hamiltonian: Hamiltonian
    origin: float  # the energy of the ground state
    adds: bool  # an electron, or a hole
    configurations: np.ndarray
    sources: np.ndarray  # A†ψ, or Aψ, for each source as rows, on the first configurations
    plain: Poles | None  # from the generalised eigenproblem, where no Lanczos follows

    @classmethod
    def all_of(cls, state: State, sources: Sources, options: ScolOptions) -> Iterator["Branch"]:
        """Particles and holes, for each degenerate state of the sector."""
        h, particles = state.hamiltonian, Span.of(state, sources, options)
        for adds, (strings, probes, reach) in ((True, particles), (False, particles.adjoint())):
            for psi, energy in zip(state.amplitudes.T, state.subspace.energies.tolist(), strict=True):
                heaviest = np.argsort(-np.abs(psi), kind="stable")
                table = (state.configurations[heaviest], psi[heaviest])
                plain = None
                if options.form == "commutator":  # which holds only if the strings act on all of ψ
                    listed, commutators = expanded_commutators(h, strings)
                    reached, every = applied(listed, np.full(len(listed), ALL_CONFIGURATIONS), *table, h)
                    span = every[:, : len(strings)]
                    least = inexactness(state.variance, h.scale)
                    plain = projected_poles(span, every @ commutators, least, probes)
                else:
                    reached, span = applied(strings, reach, *table, h)
                    if not options.lanczos_steps:
                        plain = projected_poles(span, h.matrix(reached, energy) @ span, 0.0, probes)
                first = span[:, : probes.shape[1]]
                start = (first[: first.indices.max(initial=-1) + 1] @ probes.T).T
                yield cls(h, energy, adds, reached, start, plain)

    def poles(self, steps: int | None) -> Poles:
        """Its part of the correlator. `steps` are those of Lanczos, which plain SCOL does not need."""
        if not self.sources.size:
            return Poles.empty(len(self.sources))
        return oriented(self.plain or self._krylov(steps or 0, keep_basis=False).poles, self.adds)

    def reselected(self, steps: int, goal: Goal, size: int) -> tuple[Poles, "Branch"]:
        """The poles, and the branch in the configurations that they show to matter."""
        if not self.sources.size:
            return self.poles(steps), self
        krylov = self._krylov(steps, keep_basis=True)
        poles, response = oriented(krylov.poles, self.adds), goal.response(krylov, self.adds)
        del krylov  # its basis is the largest array of a solve
        kept = self.sources.shape[1]
        selected = reselected(self.hamiltonian, self.origin, self.configurations, response, kept, size)
        return poles, replace(self, configurations=selected)

    @property
    def _start(self) -> np.ndarray:
        return np.pad(self.sources, ((0, 0), (0, len(self.configurations) - self.sources.shape[1])))

    def _krylov(self, steps: int, keep_basis: bool) -> Krylov:
        half = self.hamiltonian.half_matrix(self.configurations, self.origin)
        return lanczos(half, self._start, steps, keep_basis)


def applied(
    strings: list[String], reach: np.ndarray, configurations: np.ndarray, psi: np.ndarray, h: Hamiltonian
) -> tuple[np.ndarray, sparse.csc_array]:
    """The configurations that the strings lead to, and on these each state O_a ψ as a column."""
    action = Strings.build(strings, h.layout.modes).act(configurations, np.minimum(reach, len(psi)))
    reached, rows = distinct(action.target)
    entries = (action.sign * psi[action.source], (rows, action.string))
    return reached, sparse.csc_array(entries, shape=(len(reached), len(strings)))


def projected_poles(
    span: sparse.csc_array, images: sparse.sparray, least_norm: float, probes: np.ndarray
) -> Poles:
    """From the states O_a ψ and their images under H − E."""
    bras = span.conj().T
    return noisy_poles(
        [np.stack([(bras @ span).toarray(), (bras @ images).toarray()])], None, least_norm, probes
    )[0]


def oriented(poles: Poles, adds: bool) -> Poles:
    return poles if adds else Poles(-poles.energies, poles.vectors.conj())
