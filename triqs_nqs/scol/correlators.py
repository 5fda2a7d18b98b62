"""The propagators of d and of f = [d, H_int] in a ground state, by SCOL."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..fock.configurations import distinct
from ..fock.strings import String, Strings
from ..ground_state.model import State
from ..options import Options
from ..parallel.team import spread
from ..spectra.poles import Poles
from .eigenproblem import projected_poles
from .lanczos import lanczos_poles
from .operator_set import chain_sites, commutator_strings, interaction_commutator

# A bath electron on top of ψ must have an accurate energy, so it acts on this many times more of ψ.
_SINGLE_OPERATOR_REACH = 2
_VISIBLE = 1e-5  # weight in G


@dataclass(frozen=True, eq=False)
class Correlators:
    poles: Poles  # of [[G, F], [F, I]]
    undershoot: float  # how far the lowest visible excited state lies below the ground state


def correlators(state: State, channel: int, options: Options) -> Correlators:
    """Of one channel, averaged over the degenerate states of the sector."""
    branch = partial(_branch, state, *_operators(state, channel, options), options.lanczos_steps)
    tasks = [(root, adds) for root in range(state.multiplicity) for adds in (True, False)]
    parts = spread(branch, tasks, threads=True)
    undershoot = 0.0
    for (_, adds), part in zip(tasks, parts, strict=True):
        visible = np.sum(np.abs(part.vectors[: part.size // 2]) ** 2, axis=0) > _VISIBLE
        undershoot = (part.energies[visible] * (-1 if adds else 1)).max(initial=undershoot)
    return Correlators(Poles.weighted_sum(parts, [1 / state.multiplicity] * len(tasks)), float(undershoot))


def _branch(
    state: State,
    strings: list[String],
    probes: np.ndarray,
    reach: np.ndarray,
    steps: int,
    task: tuple[int, bool],
) -> Poles:
    """The particle or the hole part, for one of the degenerate states."""
    root, adds = task
    if adds:
        return _excitations(state, root, strings, probes, reach, steps)
    conjugates = [(annihilators[::-1], creators[::-1]) for creators, annihilators in strings]
    holes = _excitations(state, root, conjugates, probes.conj(), reach, steps)
    return Poles(-holes.energies, holes.vectors.conj())


def _operators(state: State, channel: int, options: Options) -> tuple[list[String], np.ndarray, np.ndarray]:
    """The strings, d† and f† as rows of coefficients of them, and how many configurations each acts on."""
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
    probes = np.pad(probes, ((0, 0), (0, len(reach) - len(terms))))
    return list(reach), probes, np.minimum(list(reach.values()), count)


def _excitations(
    state: State, root: int, strings: list[String], probes: np.ndarray, reach: np.ndarray, steps: int
) -> Poles:
    """Poles at the excitation energies, for the probes applied to one ground state."""
    h = state.hamiltonian
    heaviest = np.argsort(-np.abs(state.amplitudes[:, root]), kind="stable")
    action = Strings.build(strings, h.layout.modes).act(state.configurations[heaviest], reach)
    reached, rows = distinct(action.target)
    if not len(reached):
        return Poles.empty(len(probes))
    amplitudes = action.sign * state.amplitudes[heaviest, root][action.source]
    states = sparse.csc_array((amplitudes, (rows, action.string)), shape=(len(reached), len(strings)))
    # Equal lengths keep the relative cutoffs below free of the unit of energy.
    lengths = np.maximum(np.abs(probes).max(axis=1), np.finfo(float).tiny)[:, None]
    start = np.ascontiguousarray((states @ (probes / lengths).T).T)
    half = h.half_matrix(reached, origin=state.subspace.energies[root])
    # The Krylov space lies in the configurations that SCOL's states reach, which contain SCOL's own span.
    poles = (
        lanczos_poles(half, start, steps) if steps else projected_poles(half + half.T.conj(), states, start)
    )
    return Poles(poles.energies, poles.vectors * lengths)
