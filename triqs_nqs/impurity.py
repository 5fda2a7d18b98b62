"""The problem as the stages see it: numbered orbitals in a working basis, in channels, with symmetries.

A channel is a set of orbitals between which G does not vanish: a spin-orbital flavour, in the simplest
case. The basis and the channels are found from the Hamiltonian, never from the names of blocks.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .fock.charges import Charges
from .fock.strings import String
from .hermitian import dagger
from .numbered import terms_of
from .problem import Problem, numbered_operator
from .spectra.continuum import Continuum
from .spectra.poles import Poles
from .symmetry.average import Average
from .symmetry.basis import ordered_channels, working_basis
from .symmetry.baths import Band, Baths
from .symmetry.group import Group
from .symmetry.local import Local
from .symmetry.matrices import real_if_possible
from .symmetry.permutations import Permutations

_BATH_WIDTHS = 5  # the most that the energy scale may be


@dataclass(frozen=True, eq=False)
class Channel:
    """Its Δ is the sum of the poles and the bands."""

    orbitals: np.ndarray
    poles: Poles
    bands: list[Band]


@dataclass(frozen=True, eq=False, kw_only=True)
class Impurity:
    """All is in the working basis, and free of the noise that would break a symmetry."""

    basis: np.ndarray  # the working orbitals as columns, in terms of the given ones
    given_as_real: bool  # whether the Hamiltonian is real in the given orbitals
    levels: np.ndarray  # h_loc0 and the one-body terms of h_int
    interaction: dict[String, complex]  # the terms of h_int with four operators or more
    constant: float  # the constant of h_int, and the energy of bath levels that couple to nothing
    channels: list[Channel]
    scale: float  # a typical energy, to which tolerances refer
    permutations: Permutations  # of the channels
    average: Average

    @classmethod
    def from_problem(cls, problem: Problem) -> "Impurity":
        constant, one_body, interaction = split_interaction(problem)
        levels = block_diag(*problem.h_loc0.values()) + one_body
        spectra = [delta.spectrum for delta in problem.delta.values()]
        baths, unit = Baths.of(spectra, list(problem.blocks.values())), _scale(levels, interaction, spectra)
        matrices = np.concatenate([[levels / unit], baths.span(unit)])
        given = Local.of(matrices, {string: x / unit for string, x in interaction.items()})
        group = Group.of(given)
        basis = working_basis(given, group)
        local, levels = given.in_basis(basis), dagger(basis) @ levels @ basis
        baths = baths.mapped(lambda matrices: dagger(basis) @ matrices @ basis)

        orbitals = ordered_channels(local, baths.moments(unit))
        permutations = Permutations(local, orbitals)
        exchanges = [found.matrix for family in permutations.cosets for found in family]
        average = Average.of(group.invariant_matrices(basis, exchanges), orbitals)
        levels, baths = real_if_possible(average(levels), unit), baths.mapped(average)
        channels = [Channel(own, baths.poles_of(own), baths.bands_of(own)) for own in orbitals]

        poles, interaction = [channel.poles for channel in channels], local.terms(unit)
        bands = [band.continuum for channel in channels for band in channel.bands]
        return cls(
            basis=basis,
            given_as_real=given.is_real,
            levels=levels,
            interaction=interaction,
            constant=constant + filled_energy_of(spectra) - filled_energy_of(poles),
            channels=channels,
            scale=_scale(levels, interaction, [*poles, *bands]),
            permutations=permutations,
            average=average,
        )

    @cached_property
    def charges(self) -> Charges:
        return Charges.conserved_by(self.interaction, [channel.orbitals for channel in self.channels])

    def delta(self, z: np.ndarray) -> np.ndarray:
        """(n_z, n, n), on all orbitals."""
        values = np.zeros((z.size, *self.levels.shape), complex)
        for channel in self.channels:
            bands = (directions @ band(z) @ dagger(directions) for directions, band in channel.bands)
            values[:, channel.orbitals[:, None], channel.orbitals] = channel.poles(z) + sum(bands)
        return values

    def green(self, z: np.ndarray, sigma: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        unit = np.eye(len(self.levels))
        return np.linalg.inv(np.multiply.outer(z, unit) - self.levels - self.delta(z) - sigma(z))

    def levels_of(self, channel: int) -> np.ndarray:
        orbitals = self.channels[channel].orbitals
        return self.levels[np.ix_(orbitals, orbitals)]

    @cached_property
    def symmetries(self) -> list[tuple[int, ...]]:
        """Permutations of channels that, with phases, leave the Hamiltonian as it is. They generate all."""
        return [self.permutations.of_units(found) for family in self.permutations.cosets for found in family]

    def representatives(self, colours: Sequence[object] | None = None) -> list[int]:
        """For each channel, the first with the same G in the mean over the ground states.

        With `colours`, the first that it is mapped to by a permutation that keeps them.
        """
        if colours is None:
            return self.average.twins
        key = tuple(list(colours).index(colour) for colour in colours)
        if key not in self._representatives:
            allowed, twins = np.equal.outer(key, key), self.average.twins
            found: list[int] = []
            for channel, twin in enumerate(twins):
                rivals = (first for first in sorted(set(found)) if twins[first] == twin)
                images = (first for first in rivals if self.permutations.taking(channel, first, allowed))
                found.append(next(images, channel))
            self._representatives[key] = found
        return self._representatives[key]

    @cached_property
    def _representatives(self) -> dict[tuple[int, ...], list[int]]:
        return {}


def split_interaction(problem: Problem) -> tuple[float, np.ndarray, dict[String, complex]]:
    """The constant of h_int, its one-body matrix and its other terms, in the given orbitals."""
    terms = terms_of(numbered_operator(problem, "h_int", problem.h_int))
    orbitals = range(sum(map(len, problem.blocks.values())))
    one_body = np.array([[terms.pop(((i,), (j,)), 0.0) for j in orbitals] for i in orbitals])
    return float(terms.pop(((), ()), 0.0).real), one_body, terms


def _scale(
    levels: np.ndarray, interaction: dict[String, complex], baths: Iterable[Poles | Continuum]
) -> float:
    coupled = [bath for bath in baths if bath.weight.any()]
    couplings = (np.sqrt(np.linalg.norm(bath.weight, 2)) for bath in coupled)
    scale = max([np.linalg.norm(levels, 2), *couplings, *map(abs, interaction.values())]) or 1.0
    # A huge U or a distant level says nothing about the energies that have to be resolved.
    if width := max((bath.width for bath in coupled), default=0.0):
        scale = np.clip(_BATH_WIDTHS * width, 1e-4 * scale, scale)
    return float(scale)


def filled_energy_of(baths: Iterable[Poles | Continuum]) -> float:
    return float(sum(bath.energies.clip(max=0).sum() for bath in baths if isinstance(bath, Poles)))
