"""The problem as the stages see it: numbered orbitals, split into channels, with their symmetries.

A channel is a set of orbitals between which G does not vanish: a spin-orbital flavour, in the simplest
case. Channels are found from the Hamiltonian, never from the names of blocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import trapezoid
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from .fock.charges import Charges
from .fock.strings import String
from .operators import Operator, from_terms
from .problem import Problem, numbered_operator
from .spectra.continuum import Continuum
from .spectra.poles import Poles

# Couplings and differences this much smaller than the energy scale are noise. Dropping them keeps
# rounding errors from growing over DMFT iterations.
_NOISE = 1e-8
_BATH_WIDTHS = 5  # the most that the energy scale may be


def terms_of(operator: Operator) -> dict[String, complex]:
    """An operator on numbered orbitals, as coefficients of strings."""
    return {
        (
            tuple(int(indices[0]) for creates, indices in monomial if creates),
            tuple(int(indices[0]) for creates, indices in monomial if not creates),
        ): coefficient
        for monomial, coefficient in operator
    }


def operator_of(terms: dict[String, complex]) -> Operator:
    """The inverse of `terms_of`."""
    return from_terms(
        ([*((True, [i]) for i in creators), *((False, [i]) for i in annihilators)], coefficient)
        for (creators, annihilators), coefficient in terms.items()
    )


@dataclass(frozen=True, eq=False)
class Channel:
    orbitals: np.ndarray
    baths: list[Poles | Continuum]  # Δ is block diagonal, with one of these for each block that it meets


@dataclass(frozen=True, eq=False)
class Impurity:
    levels: np.ndarray  # h_loc0 and the one-body terms of h_int
    interaction: dict[String, complex]  # the terms of h_int with four operators or more
    constant: float  # the constant of h_int, and the energy of bath levels that couple to nothing
    channels: list[Channel]
    scale: float  # a typical energy, to which tolerances refer

    @classmethod
    def from_problem(cls, problem: Problem) -> "Impurity":
        terms = terms_of(numbered_operator(problem, "h_int", problem.h_int))
        levels = block_diag(*problem.h_loc0.values()).astype(complex)
        for (creators, annihilators), coefficient in terms.items():
            if len(creators) == 1:
                levels[creators[0], annihilators[0]] += coefficient
        spectra = [delta.spectrum for delta in problem.delta.values()]
        couplings = block_diag(*map(_coupling_strengths, spectra))
        interaction = {string: x for string, x in terms.items() if len(string[0]) > 1}
        scale = max(np.abs(levels).max(), np.sqrt(couplings.max()), *map(abs, interaction.values())) or 1.0
        # A huge U or a distant level says nothing about the energies that have to be resolved.
        if width := max((spectrum.width for spectrum in spectra if spectrum.weight.any()), default=0.0):
            scale = np.clip(_BATH_WIDTHS * width, 1e-4 * scale, scale)
        interaction = {string: x for string, x in interaction.items() if abs(x) > _NOISE * scale}
        linked = (np.abs(levels) > _NOISE * scale) | (couplings > _NOISE * couplings.max())
        channels = []
        for orbitals in _channel_orbitals(linked, interaction):
            own = [np.flatnonzero(np.isin(block, orbitals)) for block in problem.blocks.values()]
            baths = [s.restrict(rows) for s, rows in zip(spectra, own, strict=True) if rows.size]
            channels.append(Channel(orbitals, baths))
        idle = [s.energies[s.strengths == 0].clip(max=0).sum() for s in spectra if isinstance(s, Poles)]
        constant = float(terms.get(((), ()), 0.0).real + sum(idle))
        if np.abs(levels.imag).max() < _NOISE * scale:
            levels = levels.real
        return cls(levels, interaction, constant, channels, float(scale))

    @cached_property
    def charges(self) -> Charges:
        return Charges.conserved_by(self.interaction, [channel.orbitals for channel in self.channels])

    def levels_of(self, channel: int) -> np.ndarray:
        orbitals = self.channels[channel].orbitals
        return self.levels[np.ix_(orbitals, orbitals)]

    @cached_property
    def symmetries(self) -> list[tuple[int, ...]]:
        """Permutations of channels that leave the Hamiltonian as it is, and generate all that do."""
        count = len(self.channels)
        starts = [(*range(fixed), image) for fixed in range(count) for image in range(fixed + 1, count)]
        found = (next(self._completions(start, [0] * count), None) for start in starts)
        return [permutation for permutation in found if permutation]

    def representatives(self, colours: Sequence[object] | None = None) -> list[int]:
        """For each channel, the first that a symmetry maps it to, among symmetries that keep `colours`."""
        count = len(self.channels)
        key = tuple(colours or [0] * count)
        if key not in self._representatives:
            self._representatives[key] = [
                next(image for image in range(channel + 1) if self._maps(channel, image, key))
                for channel in range(count)
            ]
        return self._representatives[key]

    @cached_property
    def _representatives(self) -> dict[tuple[object, ...], list[int]]:
        return {}

    def _maps(self, channel: int, image: int, colours: Sequence[object]) -> bool:
        return channel == image or any(self._completions((), colours, (channel, image)))

    def _completions(
        self, start: tuple[int, ...], colours: Sequence[object], required: tuple[int, int] | None = None
    ) -> Iterator[tuple[int, ...]]:
        """The symmetries whose first images are `start`, by backtracking."""
        if any(colours[a] != colours[b] or not self._alike[a, b] for a, b in enumerate(start)):
            return
        if required and any((a == required[0]) != (b == required[1]) for a, b in enumerate(start)):
            return
        if not self._keeps_interaction(start):
            return
        if len(start) == len(self.channels):
            yield start
        for image in range(len(self.channels)):
            if image not in start:
                yield from self._completions((*start, image), colours, required)

    def _keeps_interaction(self, images: tuple[int, ...]) -> bool:
        """Whether the terms within the first channels map onto terms with the same coefficient."""
        moved = {
            int(i): int(j)
            for channel, image in enumerate(images)
            for i, j in zip(self.channels[channel].orbitals, self.channels[image].orbitals, strict=True)
        }
        mapped = {
            (tuple(moved[i] for i in creators), tuple(moved[i] for i in annihilators)): x
            for (creators, annihilators), x in self.interaction.items()
            if all(i in moved for i in creators + annihilators)
        }
        return all(
            abs(x - self.interaction.get(string, 0)) <= _NOISE * self.scale
            for string, x in terms_of(operator_of(mapped)).items()
        )

    @cached_property
    def _alike(self) -> np.ndarray:
        """Which pairs of channels have the same levels and the same bath."""

        def alike(a: int, b: int) -> bool:
            first, second = self.channels[a].baths, self.channels[b].baths
            return (
                len(first) == len(second)
                and all(map(_same_bath, first, second))
                and np.abs(self.levels_of(a) - self.levels_of(b)).max() <= _NOISE * self.scale
            )

        return np.array([[alike(a, b) for b in range(len(self.channels))] for a in range(len(self.channels))])


def _coupling_strengths(spectrum: Poles | Continuum) -> np.ndarray:
    """∫ |ρ_ij| dω: unlike the weight, it cannot cancel."""
    if isinstance(spectrum, Poles):
        return np.abs(spectrum.vectors) @ np.abs(spectrum.vectors).T
    return np.asarray(trapezoid(np.abs(spectrum.density), spectrum.mesh, axis=0))


def _channel_orbitals(linked: np.ndarray, interaction: dict[String, complex]) -> list[np.ndarray]:
    """Orbitals joined by hopping, or between which the interaction can move a single electron."""
    count, labels = connected_components(linked, directed=False)
    charges = Charges.conserved_by(interaction, [np.flatnonzero(labels == label) for label in range(count)])
    sectors = [charges.sector(one_electron) for one_electron in np.eye(count, dtype=int)[labels]]
    return [np.flatnonzero([own == sector for own in sectors]) for sector in dict.fromkeys(sectors)]


def _same_bath(first: Poles | Continuum, second: Poles | Continuum) -> bool:
    def close(a: np.ndarray, b: np.ndarray) -> bool:
        return a.shape == b.shape and np.abs(a - b).max(initial=0) <= _NOISE * np.abs(a).max(initial=0)

    if isinstance(first, Poles) and isinstance(second, Poles):
        return close(first.energies, second.energies) and close(first.vectors, second.vectors)
    if isinstance(first, Continuum) and isinstance(second, Continuum):
        return close(first.mesh, second.mesh) and close(first.density, second.density)
    return False
