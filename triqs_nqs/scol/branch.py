"""The particle or the hole excitations of one ground state, in a set of configurations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..fock.configurations import distinct
from ..fock.hamiltonian import Hamiltonian
from ..fock.strings import String, Strings, adjoint
from ..ground_state.model import SampledState, State
from ..options import Options
from ..spectra.poles import Poles
from .commutators import expanded_commutators
from .eigenproblem import inexactness, noisy_poles
from .lanczos import Krylov, lanczos
from .operator_set import commutator_strings, interaction_commutator
from .selection import Goal, reselected

# A bath electron on top of ψ must have an accurate energy, so it acts on this many times more of ψ.
_SINGLE_OPERATOR_REACH = 2
_ALL = 2**62
_VISIBLE = 1e-5  # weight in G


class Operators(NamedTuple):
    strings: list[String]  # first those of d† and f†
    probes: np.ndarray  # d† and f† = [H_int, d†], as rows of coefficients of these first strings
    reach: np.ndarray  # on how many of the heaviest configurations each string acts

    @classmethod
    def of(cls, state: State | SampledState, channel: int, options: Options) -> "Operators":
        h, layout = state.hamiltonian, state.hamiltonian.layout
        seeds: list[String] = [((orbital,), ()) for orbital in layout.orbitals[channel]]
        local: list[dict[String, complex]] = [{seed: 1.0} for seed in seeds]
        local += [interaction_commutator(h.interaction, seed) for seed in seeds]
        terms = list(dict.fromkeys(string for probe in local for string in probe))
        generated = commutator_strings(
            layout,
            tuple(h.interaction.items()),
            state.sites(options.basis),
            channel,
            segments=options.scol_segments,
            depth=options.scol_depth,
            longest=options.scol_string_length,
        )
        # The strings of d† and f† act on all of ψ, which makes the sum rules exact.
        reach = {layout.place(string): _ALL for string in terms}
        for mode in layout.bath(channel):
            reach[(int(mode),), ()] = _SINGLE_OPERATOR_REACH * options.scol_configurations
        for string in generated:
            reach.setdefault(string, options.scol_configurations)
        probes = np.array([[probe.get(string, 0.0) for string in terms] for probe in local])
        return cls(list(reach), probes, np.array(list(reach.values())))

    def adjoint(self) -> "Operators":
        return Operators([adjoint(string) for string in self.strings], self.probes.conj(), self.reach)


@dataclass(frozen=True, eq=False)
class Branch:
    hamiltonian: Hamiltonian
    origin: float  # the energy of the ground state
    adds: bool  # an electron, or a hole
    configurations: np.ndarray
    sources: np.ndarray  # d†ψ and f†ψ (or dψ and fψ) as rows, on the first configurations
    plain: Poles | None  # from the generalised eigenproblem, where no Lanczos follows

    @classmethod
    def all_of(cls, state: State, channel: int, options: Options) -> Iterator["Branch"]:
        """Particles and holes, for each degenerate state of the sector."""
        h, particles = state.hamiltonian, Operators.of(state, channel, options)
        for adds, (strings, probes, reach) in ((True, particles), (False, particles.adjoint())):
            for psi, energy in zip(state.amplitudes.T, state.subspace.energies.tolist(), strict=True):
                heaviest = np.argsort(-np.abs(psi), kind="stable")
                table = (state.configurations[heaviest], psi[heaviest])
                plain = None
                if options.scol_form == "commutator":  # which holds only if the strings act on all of ψ
                    listed, commutators = expanded_commutators(h, strings)
                    reached, every = applied(listed, np.full(len(listed), _ALL), *table, h)
                    span = every[:, : len(strings)]
                    least = inexactness(state.variance, h.scale)
                    plain = projected_poles(span, every @ commutators, least, probes)
                else:
                    reached, span = applied(strings, reach, *table, h)
                    if not options.lanczos_steps:
                        plain = projected_poles(span, h.matrix(reached, energy) @ span, 0.0, probes)
                first = span[:, : probes.shape[1]]
                sources = (first[: first.indices.max(initial=-1) + 1] @ probes.T).T
                yield cls(h, energy, adds, reached, sources, plain)

    def poles(self, steps: int) -> Poles:
        """Its part of [[G, F], [F, I]]."""
        if not self.sources.size:
            return Poles.empty(len(self.sources))
        return oriented(self.plain or self._krylov(steps, keep_basis=False).poles, self.adds)

    def reselected(self, steps: int, goal: Goal) -> tuple[Poles, "Branch"]:
        """The poles, and the branch in the configurations that they show to matter."""
        if not self.sources.size:
            return self.poles(steps), self
        krylov = self._krylov(steps, keep_basis=True)
        poles, response = oriented(krylov.poles, self.adds), goal.response(krylov, self.adds)
        del krylov  # its basis is the largest array of a solve
        kept = self.sources.shape[1]
        selected = reselected(self.hamiltonian, self.origin, self.configurations, response, kept, goal.size)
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


def undershoot(poles: Poles, adds: bool) -> float:
    """How far the lowest visible pole of a branch lies below the ground state."""
    visible = np.sum(np.abs(poles.vectors[: poles.size // 2]) ** 2, axis=0) > _VISIBLE
    return float((poles.energies[visible] * (-1 if adds else 1)).max(initial=0))
