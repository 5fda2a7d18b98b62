"""One branch of a correlator, by summing over configurations.

The sources A_i† make one branch from a state ψ, and their adjoints the other. For d† these are the particle
and the hole excitations.
"""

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
from .eigenproblem import generalised_poles, inexactness
from .options import ScolOptions
from .selection import Goal, reselected
from .sources import ALL_CONFIGURATIONS, Sources, Span


@dataclass(frozen=True, eq=False)
class Branch:
    """The states A_i†ψ, or A_iψ, and the set of configurations in which H propagates them."""

    hamiltonian: Hamiltonian
    origin: float  # the energy of the ground state
    adds: bool  # whether the sources A† act on the state, or their adjoints
    configurations: np.ndarray
    start_vectors: np.ndarray  # A†ψ, or Aψ, for each source as rows, on the first configurations
    plain: Poles | None  # the poles of plain SCOL's generalised eigenproblem; None if Lanczos follows

    @classmethod
    def all_of(cls, state: State, sources: Sources, options: ScolOptions) -> Iterator["Branch"]:
        """Yield the particle branch of each degenerate member of the state, and then the hole branches."""
        particles = Span.of(state, sources, options)
        for adds, span in ((True, particles), (False, particles.adjoint())):
            for member in range(state.multiplicity):
                yield cls._of_member(state, member, span, adds, options)

    @classmethod
    def _of_member(cls, state: State, member: int, span: Span, adds: bool, options: ScolOptions) -> "Branch":
        """Apply the span's strings to one member of the state. For plain SCOL, also find the poles."""
        h = state.hamiltonian
        energy = float(state.subspace.energies[member])
        heaviest_first = np.argsort(-np.abs(state.amplitudes[:, member]), kind="stable")
        configurations = state.configurations[heaviest_first]
        psi = state.amplitudes[heaviest_first, member]

        plain = None
        if options.form == "commutator":
            # (H − E) O ψ = [H, O] ψ holds only if the strings act on all of ψ.
            all_strings, commutators = expanded_commutators(h, span.strings)
            reach = np.full(len(all_strings), ALL_CONFIGURATIONS)
            reached, all_vectors = applied(all_strings, reach, configurations, psi, h)
            vectors = all_vectors[:, : len(span.strings)]
            least_norm = inexactness(state.variance, h.scale)
            plain = projected_poles(vectors, all_vectors @ commutators, least_norm, span.coefficients)
        else:
            reached, vectors = applied(span.strings, span.reach, configurations, psi, h)
            if not options.lanczos_steps:
                plain = projected_poles(vectors, h.matrix(reached, energy) @ vectors, 0.0, span.coefficients)

        # The strings of the sources come first, and so do the configurations that they reach.
        source_vectors = vectors[:, : span.coefficients.shape[1]]
        rows = source_vectors.indices.max(initial=-1) + 1
        start_vectors = (source_vectors[:rows] @ span.coefficients.T).T
        return cls(h, energy, adds, reached, start_vectors, plain)

    def poles(self, steps: int | None) -> Poles:
        """Return this branch's part of the correlator, from `steps` of Lanczos unless SCOL is plain."""
        if not self.start_vectors.size:
            return Poles.empty(len(self.start_vectors))
        return oriented(self.plain or self._krylov(steps or 0, keep_basis=False).poles, self.adds)

    def reselected(self, steps: int, goal: Goal, size: int) -> tuple[Poles, "Branch"]:
        """Run Lanczos, and return its poles and the branch in the configurations that matter to the goal.

        The new branch has the configurations of the sources, and up to `size` others.
        """
        if not self.start_vectors.size:
            return self.poles(steps), self
        krylov = self._krylov(steps, keep_basis=True)
        poles = oriented(krylov.poles, self.adds)
        response = goal.response(krylov, self.adds)
        del krylov  # its basis is the largest array of a solve
        kept = self.start_vectors.shape[1]
        selected = reselected(self.hamiltonian, self.origin, self.configurations, response, kept, size)
        return poles, replace(self, configurations=selected)

    @property
    def _start(self) -> np.ndarray:
        """The sources, padded with zeros to all configurations of the branch."""
        return np.pad(
            self.start_vectors, ((0, 0), (0, len(self.configurations) - self.start_vectors.shape[1]))
        )

    def _krylov(self, steps: int, keep_basis: bool) -> Krylov:
        """Run block Lanczos with H − E from the sources."""
        half = self.hamiltonian.half_matrix(self.configurations, self.origin)
        return lanczos(half, self._start, steps, keep_basis)


def applied(
    strings: list[String], reach: np.ndarray, configurations: np.ndarray, psi: np.ndarray, h: Hamiltonian
) -> tuple[np.ndarray, sparse.csc_array]:
    """Return the configurations that the strings O_a lead to, and on these each state O_a ψ as a column.

    String a acts only on the first `reach[a]` configurations of ψ.
    """
    action = Strings.build(strings, h.layout.mode_count).act(configurations, np.minimum(reach, len(psi)))
    reached, rows = distinct(action.target)
    entries = (action.sign * psi[action.source], (rows, action.string))
    return reached, sparse.csc_array(entries, shape=(len(reached), len(strings)))


def projected_poles(
    span: sparse.csc_array, images: sparse.sparray, least_norm: float, probes: np.ndarray
) -> Poles:
    """Solve plain SCOL for the states O_a ψ, the columns of `span`, with the `images` (H − E) O_a ψ.

    `least_norm` and `probes` are as in `generalised_poles`.
    """
    bras = span.conj().T
    gram_and_hamiltonian = np.stack([(bras @ span).toarray(), (bras @ images).toarray()])
    return generalised_poles([gram_and_hamiltonian], None, least_norm, probes)[0]


def oriented(poles: Poles, adds: bool) -> Poles:
    """Turn the poles of (z − H + E)⁻¹ into those of the correlator: for holes, ε → −ε and v → v*."""
    return poles if adds else Poles(-poles.energies, poles.vectors.conj())
