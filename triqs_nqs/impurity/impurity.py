"""The problem as the stages see it: numbered orbitals in a working basis, in channels, with symmetries.

A channel is a set of orbitals between which G does not vanish: a spin-orbital flavour, in the simplest
case. The basis and the channels are found from the Hamiltonian, never from the names of blocks.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..algebra.charges import Charges
from ..algebra.numbered import terms_of
from ..algebra.strings import String
from ..problem.problem import Problem, numbered_operator
from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.hermitian import conjugate_transpose
from .far_weight import near_band_and_shift, near_levels
from .symmetry.average import Average
from .symmetry.basis import ordered_channels, working_basis
from .symmetry.baths import BathBand, Baths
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
    bands: list[BathBand]


@dataclass(frozen=True, eq=False, kw_only=True)
class Impurity:
    """All is in the working basis, and free of the noise that would break a symmetry."""

    basis: np.ndarray  # the working orbitals as columns, in terms of the given ones
    given_as_real: bool  # whether the Hamiltonian is real in the given orbitals
    levels: np.ndarray  # h_loc0, the one-body terms of h_int, and the shift by far bath weight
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
        atomic_energy = _largest_excitation(levels, interaction)
        parts = [_without_far_band(delta.spectrum, atomic_energy) for delta in problem.delta.values()]
        spectra = [spectrum for spectrum, _ in parts]
        levels = levels + block_diag(*(shift for _, shift in parts))
        baths, unit = Baths.of(spectra, list(problem.blocks.values())), _scale(levels, interaction, spectra)
        matrices = np.concatenate([[levels / unit], baths.span(unit)])
        given = Local.of(matrices, {string: x / unit for string, x in interaction.items()})
        group = Group.of(given)
        basis = working_basis(given, group)
        local, levels = given.in_basis(basis), conjugate_transpose(basis) @ levels @ basis
        baths = baths.mapped(lambda matrices: conjugate_transpose(basis) @ matrices @ basis)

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

    @property
    def has_far_levels(self) -> bool:
        """Whether a given bath has negligible levels far beyond all other energies."""
        atomic_energy = _largest_excitation(self.levels, self.interaction)
        baths = [channel.poles for channel in self.channels]
        return any(near_levels(bath, atomic_energy).energies.size < bath.energies.size for bath in baths)

    def delta(self, z: np.ndarray) -> np.ndarray:
        """(n_z, n, n), on all orbitals."""
        values = np.zeros((z.size, *self.levels.shape), complex)
        for channel in self.channels:
            bands = (
                directions @ band(z) @ conjugate_transpose(directions) for directions, band in channel.bands
            )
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
            return self.average.representatives
        key = tuple(list(colours).index(colour) for colour in colours)
        if key not in self._representatives:
            allowed, twins = np.equal.outer(key, key), self.average.representatives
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


def _largest_excitation(levels: np.ndarray, interaction: dict[String, complex]) -> float:
    """A bound on what it costs to add an electron to the atom, or to take one."""
    felt = np.zeros(len(levels))
    for (created, _), coefficient in interaction.items():
        felt[list(created)] += abs(coefficient)
    return float(np.linalg.norm(levels, 2) + felt.max())


def _without_far_band(bath: Poles | Continuum, atomic_energy: float) -> tuple[Poles | Continuum, np.ndarray]:
    """The bath to solve for, and the shift of the levels that stands in for the rest. Given levels stay."""
    if isinstance(bath, Poles):
        return bath, np.zeros((bath.size, bath.size))
    return near_band_and_shift(bath, atomic_energy)


def _scale(
    levels: np.ndarray, interaction: dict[String, complex], baths: Iterable[Poles | Continuum]
) -> float:
    atomic_energy = _largest_excitation(levels, interaction)
    near = (near_levels(bath, atomic_energy) if isinstance(bath, Poles) else bath for bath in baths)
    coupled = [bath for bath in near if bath.weight.any()]
    couplings = (np.sqrt(np.linalg.norm(bath.weight, 2)) for bath in coupled)
    scale = max([np.linalg.norm(levels, 2), *couplings, *map(abs, interaction.values())]) or 1.0
    # A huge U or a distant level says nothing about the energies that have to be resolved.
    if width := max((bath.width for bath in coupled), default=0.0):
        scale = np.clip(_BATH_WIDTHS * width, 1e-4 * scale, scale)
    return float(scale)


def filled_energy_of(baths: Iterable[Poles | Continuum]) -> float:
    return float(sum(bath.energies.clip(max=0).sum() for bath in baths if isinstance(bath, Poles)))
