"""Training by sweeps. ψ is linear in each cell and in each embedding, so each has an exact best value.

The cell that is being improved is the *centre*. All others are isometries with the indices (outer state,
token, inner state), which makes the centre's problem an ordinary eigenproblem. This is the one-site density
matrix renormalisation group.
"""

import copy

import numpy as np

from ..algebra.charges import Charges
from ..algebra.strings import Terms
from ..states.energy import Energy
from ..states.state import State
from .blocks import Shape, Tensor
from .couplings import sites_for, sites_of
from .embedding import improved
from .environment import Environment, Side, with_channel
from .network import Network
from .objectives import Lowest, Objective, Problem
from .sources import Source
from .start import factorised, reading_order
from .variance import energy_and_variance

_TOKENS = 3.0  # at most, over the root of the most hidden states; a fine bath would otherwise take far more
_STARTING_CONFIGURATIONS = 3000  # the heaviest of the pilot. One sweep gains more than the others would.


class Sweeper:
    """A network in training. Its lists are in the direction of the next sweep, which begins at the centre."""

    def __init__(
        self, pilot: State, charges: Charges, cutoff: float, most: float, rng: np.random.Generator
    ) -> None:
        """Factorise the pilot, and keep at most `most` hidden states, with weights above `cutoff`."""
        h = pilot.hamiltonian
        self.rng, self.layout, self.charges = rng, h.layout, charges
        self.sweeps = 0
        best = pilot.heaviest(_STARTING_CONFIGURATIONS)
        configurations, amplitudes = pilot.configurations[best], pilot.amplitudes[best].astype(h.dtype)
        self.order = reading_order(h.layout, configurations, amplitudes)
        self.sites, self.constant = sites_of(h, charges, self.order, pilot.one_body_densities())
        moves = charges.moves.astype(np.int64)
        self.embeddings, self.cells, self.centre = factorised(
            self.sites, h.layout, configurations, amplitudes, moves, cutoff, most
        )
        self.end = Side.empty(moves, h.dtype)
        # Entry c of `cells` and of `sides` belongs to the cut after place c, and faces the centre.
        self.sides: list[Side] = []
        for place, cell in enumerate(self.cells):
            before = self.sides[-1] if place else self.end
            side, turned = with_channel(before, self.sites[place], self.embeddings[place], cell)
            self.sides.append(side)
            self.cells[place] = turned
            self._pass_on(place, cell, turned)
        self.objective: Objective = Lowest(h.scale, pilot.energy - self.constant)
        self.sources: list[Source] = []
        self.place = len(self.cells)  # of the centre
        self.is_fresh = False  # whether the centre has been improved since it came there
        self._turn()

    @property
    def network(self) -> Network:
        """The network as the last sweep has left it. Later sweeps do not change this copy."""
        return Network(self.layout, self.order, list(self.embeddings), self.centre, list(self.cells))

    @property
    def energy(self) -> float:
        return self.constant + self.objective.energy

    @property
    def forwards(self) -> bool:
        return self.sites[0].channel == self.order[0]

    def sweep(self, cutoff: float, most: float) -> None:
        """Improve each embedding and cell from the centre to the end, and turn."""
        while True:
            environment = self.environment(cutoff)
            if not self.is_fresh or len(self.sites) == 1:
                self._improve(environment, cutoff, most)
            if self.place == len(self.cells):
                break
            self._advance(environment, cutoff, most)
        self.sweeps += 1
        self._turn()

    def copy(self) -> "Sweeper":
        """Return a network that can be trained further without changing this one. Tensors are shared."""
        new = copy.copy(self)
        new.embeddings, new.cells, new.sides = list(self.embeddings), list(self.cells), list(self.sides)
        new.objective, new.rng = copy.copy(self.objective), copy.deepcopy(self.rng)
        return new

    def without_sources(self) -> "Sweeper":
        """Return a copy that no longer refers to the ground state."""
        new = self.copy()
        new.sources = []
        return new

    def energy_and_variance(self, probes: int) -> Energy:
        return energy_and_variance(self.network, self.sites, self.constant, probes, copy.deepcopy(self.rng))

    def source(self, operator: Terms, member: int) -> Source:
        """Return an operator on the impurity, applied to one of this network's states."""
        in_order = self.sites if self.forwards else self.sites[::-1]
        sites = sites_for(operator, self.layout, self.charges, in_order, self.centre.data.dtype)
        return Source(sites, self.network, member, self.end.operators)

    def problem_in_middle(self, cutoff: float) -> Problem:
        """Move the centre from the first place to the middle, and return H and the sources there."""
        self._move_to(self.sites[len(self.sites) // 2].channel, cutoff)
        return self.environment(cutoff).problem(self.embeddings[self.place])

    def _move_to(self, channel: int, cutoff: float) -> None:
        """Move the centre on to a channel, without improving anything."""
        while self.sites[self.place].channel != channel:
            self._advance(self.environment(cutoff), cutoff, np.inf)

    def environment(self, cutoff: float) -> Environment:
        place, total = self.place, self.centre.shape.total
        before = self.sides[place - 1] if place else self.end
        after = self.sides[place] if place < len(self.cells) else self.end
        sources = [
            source.seen_from(self._channels[place : place + 3], self.forwards, total, cutoff)
            for source in self.sources
        ]
        return Environment(before, self.sites[place], after, total, sources, cutoff)

    def driven(
        self, sources: list[Source], objective: Objective, channel: int, shift: int, cutoff: float
    ) -> "Sweeper":
        """Return a network for the response to sources that add `shift` electrons to a channel.

        It starts with the states of this one for all other channels, which hold c†ψ for any mode of it.
        """
        new = self.copy()
        new._move_to(channel, cutoff)
        total = new.centre.shape.total + shift * (np.arange(len(self.sites)) == channel)
        shape = Shape(*new.centre.shape.spaces, total)
        new.centre = Tensor(shape, np.zeros((0, shape.size), self.centre.data.dtype))
        new.drive(sources, objective)
        return new

    def drive(self, sources: list[Source], objective: Objective) -> None:
        """Go on with other sources of the same charge."""
        self.sources, self.objective, self.is_fresh = sources, objective, False
        for _ in range(2):
            for place in range(self.place):
                self._extend_sources(place)
            self._turn()

    @property
    def _channels(self) -> list[int | None]:
        """The channel of each place, with None for what lies beyond the ends."""
        return [None, *(site.channel for site in self.sites), None]

    def _extend_sources(self, place: int) -> None:
        for source in self.sources:
            source.extend(self._channels[place], self.forwards, self.embeddings[place], self.cells[place])

    def _improve(self, environment: Environment, cutoff: float, most: float) -> None:
        old = self.embeddings[self.place]
        surroundings, states, amplitudes = environment.surroundings(
            old, self.centre, cutoff, _TOKENS * np.sqrt(most), self.rng
        )
        new, amplitudes = improved(old, surroundings, amplitudes, self.objective, cutoff, self.rng)
        guess = environment.joined(
            new.space, {n: states[n] @ x.swapaxes(1, 2) for n, x in amplitudes.items()}
        )
        del states
        better = self.objective.improved(environment.problem(new), guess.data, cutoff, is_cheap=False)
        self.embeddings[self.place], self.centre, self.is_fresh = new, Tensor(guess.shape, better), True

    def _advance(self, environment: Environment, cutoff: float, most: float) -> None:
        """Make the centre an isometry, and move its weights on to the next cell."""
        place = self.place
        embedding, following = self.embeddings[place], self.cells[place]
        outer, tokens, inner = following.shape.spaces
        cell = environment.cell_for(embedding, self.centre, cutoff, most, self.rng)
        side, cell = with_channel(environment.before, self.sites[place], embedding, cell)
        total = self.centre.shape.total
        shape = Shape(outer, tokens, side.space, total)
        centre = Tensor(shape, np.zeros((len(self.centre.data), shape.size), cell.data.dtype))
        weights, bases = self.centre.matrices(), following.matrices()
        sectors = inner.index(side.space.charges - total)
        for matrix, basis, k in zip(centre.matrices(), cell.matrices(), sectors, strict=True):
            if k >= 0:
                matrix[:] = bases[k] @ (weights[k].swapaxes(1, 2) @ basis[0].conj())
        self.sides[place], self.cells[place], self.centre = side, cell, centre.transposed(2, 1, 0)
        self._extend_sources(place)
        self.place, self.is_fresh = place + 1, False

    def _pass_on(self, place: int, cell: Tensor, turned: Tensor) -> None:
        """Let the next tensor follow a rotation of the states between it and this cell."""
        is_last = place == len(self.cells) - 1
        flipped = (self.centre if is_last else self.cells[place + 1]).transposed(2, 1, 0)
        for matrix, old, new in zip(flipped.matrices(), cell.matrices(), turned.matrices(), strict=True):
            matrix[:] = matrix @ (old[0].T @ new[0].conj())
        if is_last:
            self.centre = flipped.transposed(2, 1, 0)
        else:
            self.cells[place + 1] = flipped.transposed(2, 1, 0)

    def _turn(self) -> None:
        """Reverse the sequence."""
        self.place = len(self.cells) - self.place
        self.sites = [site.mirrored() for site in reversed(self.sites)]
        for entries in (self.embeddings, self.cells, self.sides):
            entries.reverse()
        self.centre = self.centre.transposed(2, 1, 0)
