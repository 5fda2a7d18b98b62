"""One branch of a correlator, by summing over configurations.

The sources A_i† make one branch from a state ψ, and their adjoints the other. For d† these are the particle
and the hole excitations.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.strings import String
from ..fock.configurations import distinct
from ..fock.lanczos import EXPANDED_STEPS, lanczos
from ..fock.lists import owners, union
from ..fock.matrix import sparse_matrix
from ..fock.strings import Action, Strings
from ..spectra.poles import Poles
from ..states.state import State
from ..support.crew import Crew, most_members, together
from .commutators import expanded_commutators
from .eigenproblem import generalised_poles, inexactness
from .options import ScolOptions
from .selection import Goal, ranked, ranked_with_chains
from .sources import ALL_CONFIGURATIONS, Sources, Span
from .trail import Response, Trail

# Of the set from one selection to the next; a faster growth would select from too crude a response.
_GROWTH = 3
_FIRST_SELECTION = 30_000  # the most configurations that are selected from the response on the strings' set
_NEARLY_ENOUGH = 0.7  # of the size; a given set with fewer is enlarged by a selection
# The first poles of a solve only shape the goal. They take these steps, and this part of a given set.
_ROUGH_STEPS = 20
_ROUGH_PART = 0.1
# A crew is chosen before its set is known. That has at most about this many configurations for each of the
# state, unless a small sector ends it earlier,
_MOST_PER_CONFIGURATION = 10
_ATTEMPTS_PER_CONFIGURATION = 16  # and without selection one for so many attempts to apply a string


class BranchPoles(NamedTuple):
    """One branch's part of a correlator, before it is weighted."""

    poles: Poles
    adds: bool  # whether the sources act on the state, or their adjoints
    configurations: int = 0  # in which H has propagated them; none if it was sampled
    trail: Trail | None = None


class _Set(NamedTuple):
    """The whole list of configurations in which H propagates the states A_i†ψ, or A_iψ."""

    configurations: np.ndarray
    start_vectors: np.ndarray  # those states as rows, on the first configurations
    by_worth: np.ndarray = np.zeros(
        0, np.int32
    )  # a share of the selected ones' places, the most useful first


class _Part(NamedTuple):
    """What one member of a crew returns."""

    poles: Poles | None  # only the first member has them
    configurations: int
    trail: Trail = Trail()


@dataclass(frozen=True, eq=False)
class Branch:
    """The work on one branch, in a form that can be sent to another rank."""

    state: State  # with a single member
    sources: Sources
    adds: bool  # whether the sources A† act on the state, or their adjoints
    options: ScolOptions
    trail: Trail | None = None
    goal: Goal | None = None  # needed if configurations are selected
    leaves_trail: bool = False
    leaves_response: bool = False  # in that trail, since a larger run may follow

    def solved(self) -> BranchPoles:
        """Return this branch's part of the correlator."""
        if not self.options.uses_lanczos:
            return self._plain()
        if self.options.excited_configurations is None:
            span = self._span()
            return self._by_crew(
                partial(self._in_span, span, self.options.lanczos_steps or 0), self._reach(span)
            )
        trail = self.trail
        given = trail.best(trail.selected) if trail and not trail.responses else None
        return self._by_crew(partial(self._without_lists()._in_selection, given), self._selected_rows)

    def rough_poles(self) -> Poles:
        """Return poles that cost little, and suffice to shape the goal of the selection."""
        if self.trail is None:
            span = self._span()
            return self._by_crew(partial(self._in_span, span, _ROUGH_STEPS), self._reach(span)).poles
        best = self.trail.best(int(_ROUGH_PART * self.trail.selected))
        rows = len(best) + len(self.state.configurations)
        return self._by_crew(partial(self._without_lists()._in_rough_set, best), rows).poles

    def on_ranks(self, ranks: Sequence[int]) -> "Branch":
        """Return the branch with its trail on those of these ranks that will be its crew."""
        crew = ranks[: most_members(self._selected_rows)]
        return replace(self, trail=self.trail.on_ranks(crew)) if self.trail and crew else self

    @property
    def _energy(self) -> float:
        return float(self.state.subspace.energies[0])

    def _span(self, span: Span | None = None) -> Span:
        """Return the given span of the sources, or else that of all strings, as it acts in this branch."""
        span = span or Span.of(self.state, self.sources, self.options)
        return span if self.adds else span.adjoint()

    @property
    def _selected_rows(self) -> int:
        """About the number of configurations in the selected set. The sources reach twice those of ψ."""
        count = len(self.state.configurations)
        return min(self.options.excited_configurations or 0, _MOST_PER_CONFIGURATION * count) + 2 * count

    def _reach(self, span: Span) -> int:
        """Estimate the number of configurations that the span's strings reach."""
        return int(span.reach.clip(max=len(self.state.configurations)).sum()) // _ATTEMPTS_PER_CONFIGURATION

    def _without_lists(self) -> "Branch":
        """Return the branch with no more of its trail than the response, for sending to its crew."""
        return replace(self, trail=Trail(responses=self.trail.responses) if self.trail else None)

    def _by_crew(self, work: Callable[[Crew], _Part], rows: int) -> BranchPoles:
        parts = together(work, rows)
        poles, configurations, _ = parts[0]
        assert poles is not None
        trail = Trail.joined([part.trail for part in parts])
        return BranchPoles(poles, self.adds, configurations, trail if trail.deposits else None)

    # The following methods are run by all members of a crew.

    def _in_span(self, span: Span, steps: int, crew: Crew) -> _Part:
        return self._propagated(crew, self._reached_by(crew, span), steps)

    def _in_rough_set(self, best: np.ndarray, crew: Crew) -> _Part:
        return self._propagated(crew, _joined(crew, self._sources_alone(crew), best, len(best)), _ROUGH_STEPS)

    def _in_selection(self, given: np.ndarray | None, crew: Crew) -> _Part:
        """Propagate in the selected set. `given` is the list of a trail that has no response."""
        space = self._selected(crew, given)
        steps = self.options.lanczos_steps or 0
        if not self.leaves_trail or not space.start_vectors.size:
            return self._propagated(crew, space, steps)
        poles, response = self._run(crew, space, steps, self.goal if self.leaves_response else None)
        best = space.configurations.take(space.by_worth, axis=0)
        return _Part(poles, len(space.configurations), Trail.of_member(best, response))

    def _sources_alone(self, crew: Crew) -> _Set:
        return self._reached_by(
            crew, self._span(Span.of_sources(self.state.hamiltonian.layout, self.sources))
        )

    def _applied(
        self, crew: Crew, strings: list[String], reach: np.ndarray
    ) -> tuple[np.ndarray, sparse.csc_array]:
        configurations, psi = self.state.configurations, self.state.amplitudes[:, 0]
        if reach.min() < len(psi):
            heaviest_first = crew.argsort(crew.joined(-np.abs(crew.of(psi))), stable=True)
            configurations, psi = crew.taken(configurations, heaviest_first), crew.taken(psi, heaviest_first)
        masks = crew.once(partial(Strings.build, strings, self.state.hamiltonian.layout.mode_count))
        return _applied(crew, masks, reach, configurations, psi)

    def _reached_by(self, crew: Crew, span: Span) -> _Set:
        """Return the configurations that the span's strings reach from ψ."""
        reached, vectors = self._applied(crew, span.strings, span.reach)
        # The strings of the sources come first, and so do the configurations that they reach.
        source_vectors = vectors[:, : span.coefficients.shape[1]]
        rows = source_vectors.indices.max(initial=-1) + 1
        start_vectors = crew.joined(source_vectors[:rows] @ span.coefficients.T).T
        return _Set(crew.joined(reached[:rows], reached[rows:]), start_vectors)

    def _selected(self, crew: Crew, given: np.ndarray | None) -> _Set:
        """Return the configurations of the sources and the wanted others, selected in one or more rounds."""
        size = self.options.excited_configurations
        assert size is not None and self.goal is not None
        sources = self._sources_alone(crew)
        if not sources.start_vectors.size:
            return sources
        share = self.options.chain_share
        rank = partial(ranked_with_chains, share=share) if share else ranked
        sizes = [size]
        if self.trail is None:
            response = self._response_in(crew, self._reached_by(crew, crew.once(self._span)))
            while len(sizes) < 2 or sizes[0] > _FIRST_SELECTION:
                sizes.insert(0, max(sizes[0] // _GROWTH, 1))
        elif given is None:
            response = self.trail.response(crew)
        elif len(given) > _NEARLY_ENOUGH * size:
            return _joined(crew, sources, given, size)
        else:
            response = self._response_in(crew, _joined(crew, sources, given, size))
        for count in sizes:
            wanted = count + len(sources.configurations)
            best = rank(crew, self.state.hamiltonian, self._energy, *response, wanted)
            chosen = _joined(crew, sources, best, count)
            if count < size:
                response = self._response_in(crew, chosen)
        return chosen

    def _response_in(self, crew: Crew, space: _Set) -> Response:
        """Return the whole response for the goal, from as few steps as a selection needs."""
        _, response = self._run(crew, space, min(self.options.lanczos_steps or 0, EXPANDED_STEPS), self.goal)
        assert response is not None
        return Response(*map(crew.joined, response))

    def _propagated(self, crew: Crew, space: _Set, steps: int) -> _Part:
        if not space.start_vectors.size:
            return _Part(Poles.empty(len(space.start_vectors)), 0)
        return _Part(self._run(crew, space, steps, None)[0], len(space.configurations))

    def _run(
        self, crew: Crew, space: _Set, steps: int, goal: Goal | None
    ) -> tuple[Poles | None, Response | None]:
        """Run block Lanczos with H − E from the sources. With a goal, return a share of the response too."""
        combination = partial(goal.responses, self.adds, self.options.chain_share > 0) if goal else None
        h = self.state.hamiltonian
        run = lanczos(crew, h, space.configurations, self._energy, space.start_vectors, steps, combination)
        poles = None if run.poles is None else oriented(run.poles, self.adds)
        if goal is None:
            return poles, None
        order = np.argsort(run.places)
        return poles, Response(space.configurations.take(run.places[order], axis=0), run.states[order])

    def _plain(self) -> BranchPoles:
        """Solve plain SCOL's generalised eigenproblem in the span of the strings."""
        h = self.state.hamiltonian
        span = self._span()
        if self.options.form == "commutator":
            # (H − E) O ψ = [H, O] ψ holds only if the strings act on all of ψ.
            all_strings, commutators = expanded_commutators(h, span.strings)
            reached, all_vectors = self._applied(
                Crew(), all_strings, np.full(len(all_strings), ALL_CONFIGURATIONS)
            )
            vectors, images = all_vectors[:, : len(span.strings)], all_vectors @ commutators
            least_norm = inexactness(self.state.variance, h.scale)
        else:
            reached, vectors = self._applied(Crew(), span.strings, span.reach)
            images = sparse_matrix(h, reached, self._energy) @ vectors
            least_norm = 0.0
        if not vectors[:, : span.coefficients.shape[1]].nnz:
            return BranchPoles(Poles.empty(len(span.coefficients)), self.adds)
        poles = projected_poles(vectors, images, least_norm, span.coefficients)
        return BranchPoles(oriented(poles, self.adds), self.adds, len(reached))


def _joined(crew: Crew, sources: _Set, best: np.ndarray, size: int) -> _Set:
    """Add the first `size` of the `best` configurations that are not among those of the sources."""
    count = len(sources.configurations) + size
    configurations, by_worth = union(crew, sources.configurations, best, count)
    return _Set(configurations, sources.start_vectors, by_worth[by_worth < count])


def _applied(
    crew: Crew, strings: Strings, reach: np.ndarray, configurations: np.ndarray, psi: np.ndarray
) -> tuple[np.ndarray, sparse.csc_array]:
    """Return this member's configurations among those that the strings O_a lead to, and each O_a ψ on them.

    The states are columns. String a acts only on the first `reach[a]` configurations of ψ.
    """
    reach = np.minimum(reach, len(psi))
    if crew.size == 1:
        action = strings.act(configurations, reach)
    else:
        action = Action(*map(np.concatenate, zip(*_owned(crew, strings, reach, configurations), strict=True)))
    reached, rows = distinct(action.target)
    entries = (action.sign * psi[action.source], (rows, action.string))
    return reached, sparse.csc_array(entries, shape=(len(reached), len(strings)))


def _owned(crew: Crew, strings: Strings, reach: np.ndarray, configurations: np.ndarray) -> Iterator[Action]:
    """Yield what leads to this member's configurations, for a few strings at a time, to bound the memory."""
    for batch in np.array_split(np.arange(len(strings)), min(crew.size, len(strings))):
        action = strings.select(batch).act(configurations[: reach[batch].max()], reach[batch])
        is_owned = owners(crew, action.target) == crew.index
        action = Action(*(field.compress(is_owned, axis=0) for field in action))
        yield action._replace(string=action.string + np.int32(batch[0]))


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
