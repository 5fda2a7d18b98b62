"""The particle or the hole excitations of one ground state, in a set of configurations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..fock.configurations import distinct
from ..fock.hamiltonian import Hamiltonian
from ..fock.strings import String, Strings
from ..ground_state.model import State
from ..options import Options
from ..spectra.poles import Poles
from .eigenproblem import projected_poles
from .lanczos import Krylov, lanczos
from .operator_set import chain_sites, commutator_strings, interaction_commutator
from .selection import Goal, reselected

# A bath electron on top of ψ must have an accurate energy, so it acts on this many times more of ψ.
_SINGLE_OPERATOR_REACH = 2
_VISIBLE = 1e-5  # weight in G


class Operators(NamedTuple):
    strings: list[String]  # first those of d† and f†
    probes: np.ndarray  # d† and f† = [H_int, d†], as rows of coefficients of these first strings
    reach: np.ndarray  # on how many of the heaviest configurations each string acts

    @classmethod
    def of(cls, state: State, channel: int, options: Options) -> "Operators":
        h, layout = state.hamiltonian, state.hamiltonian.layout
        seeds: list[String] = [((orbital,), ()) for orbital in layout.orbitals[channel]]
        local: list[dict[String, complex]] = [{seed: 1.0} for seed in seeds]
        local += [interaction_commutator(h.interaction, seed) for seed in seeds]
        terms = list(dict.fromkeys(string for probe in local for string in probe))
        generated = commutator_strings(
            layout,
            tuple(h.interaction.items()),
            chain_sites(layout, state.occupations),
            channel,
            segments=options.scol_segments,
            depth=options.scol_depth,
            longest=options.scol_string_length,
        )
        count = len(state.configurations)
        # The strings of d† and f† act on all of ψ, which makes the sum rules exact.
        reach = {layout.place(string): count for string in terms}
        for mode in layout.bath(channel):
            reach[(int(mode),), ()] = _SINGLE_OPERATOR_REACH * options.scol_configurations
        for string in generated:
            reach.setdefault(string, options.scol_configurations)
        probes = np.array([[probe.get(string, 0.0) for string in terms] for probe in local])
        return cls(list(reach), probes, np.minimum(list(reach.values()), count))

    def adjoint(self) -> "Operators":
        strings = [(annihilators[::-1], creators[::-1]) for creators, annihilators in self.strings]
        return Operators(strings, self.probes.conj(), self.reach)


@dataclass(frozen=True, eq=False)
class Branch:
    hamiltonian: Hamiltonian
    origin: float  # the energy of the ground state
    adds: bool  # an electron, or a hole
    configurations: np.ndarray
    sources: np.ndarray  # d†ψ and f†ψ (or dψ and fψ) as rows, on the first configurations
    span: sparse.csc_array | None  # the states O_a ψ, for plain SCOL

    @classmethod
    def all_of(cls, state: State, channel: int, options: Options) -> Iterator["Branch"]:
        """Particles and holes, for each degenerate state of the sector."""
        h, particles = state.hamiltonian, Operators.of(state, channel, options)
        for adds, (strings, probes, reach) in ((True, particles), (False, particles.adjoint())):
            masks = Strings.build(strings, h.layout.modes)
            for psi, energy in zip(state.amplitudes.T, state.subspace.energies, strict=True):
                heaviest = np.argsort(-np.abs(psi), kind="stable")
                action = masks.act(state.configurations[heaviest], reach)
                reached, rows = distinct(action.target)
                entries = (action.sign * psi[heaviest][action.source], (rows, action.string))
                span = sparse.csc_array(entries, shape=(len(reached), len(strings)))
                needed = rows[action.string < probes.shape[1]].max(initial=-1) + 1
                sources = (span[:needed, : probes.shape[1]] @ probes.T).T
                yield cls(h, float(energy), adds, reached, sources, None if options.lanczos_steps else span)

    def poles(self, steps: int) -> Poles:
        """Its part of [[G, F], [F, I]]."""
        if not self.sources.size:
            return Poles.empty(len(self.sources))
        if self.span is None:
            return self._oriented(self._krylov(steps, keep_basis=False).poles)
        matrix = self.hamiltonian.matrix(self.configurations, self.origin)
        return self._oriented(projected_poles(matrix, self.span, self._start))

    def reselected(self, steps: int, goal: Goal) -> tuple[Poles, "Branch"]:
        """The poles, and the branch in the configurations that they show to matter."""
        if not self.sources.size:
            return self.poles(steps), self
        krylov = self._krylov(steps, keep_basis=True)
        poles, response = self._oriented(krylov.poles), goal.response(krylov, self.adds)
        del krylov  # its basis is the largest array of a solve
        kept = self.sources.shape[1]
        selected = reselected(self.hamiltonian, self.origin, self.configurations, response, kept, goal.size)
        return poles, replace(self, configurations=selected)

    def undershoot(self, poles: Poles) -> float:
        """How far the lowest visible of its poles lies below the ground state."""
        visible = np.sum(np.abs(poles.vectors[: poles.size // 2]) ** 2, axis=0) > _VISIBLE
        return float((poles.energies[visible] * (-1 if self.adds else 1)).max(initial=0))

    @property
    def _start(self) -> np.ndarray:
        return np.pad(self.sources, ((0, 0), (0, len(self.configurations) - self.sources.shape[1])))

    def _krylov(self, steps: int, keep_basis: bool) -> Krylov:
        half = self.hamiltonian.half_matrix(self.configurations, self.origin)
        return lanczos(half, self._start, steps, keep_basis)

    def _oriented(self, poles: Poles) -> Poles:
        return poles if self.adds else Poles(-poles.energies, poles.vectors.conj())
