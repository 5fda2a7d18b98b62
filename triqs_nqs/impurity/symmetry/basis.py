"""The working basis: the rotation of the impurity orbitals that makes the problem cheapest.

Any unitary is exact, so a poor choice costs only time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.hermitian import hermitian_part
from .diagonal import most_diagonal, most_diagonal_along
from .group import Group, generators_of
from .local import Local
from .matrices import generic_diagonal, isotypic_spaces, projected, random_unitary, real_if_possible
from .permutations import Permutations
from .phases import real_gauge

# The search for the simplest interaction finds local optima, so it has this many random starts.
_STARTS = 4
# Energies over the energy scale are compared to this many decimals, so that noise decides nothing.
_DECIMALS = 5


class _Cost(NamedTuple):
    """What a solve costs in some basis. Less is better, and an earlier field counts more."""

    green_elements: int  # the elements of G that need not vanish, which are few if the channels are small
    is_complex: bool
    terms: int  # of the interaction


class _Complexity(NamedTuple):
    """The order among bases with equally small channels. Less is better, and an earlier field counts more."""

    is_complex: bool
    scattering: float  # the norm of the terms that are not density-density terms
    unevenness: float  # how much the levels and baths differ within channels
    terms: int  # of the interaction
    pair_sectors: (
        int  # the sectors of two electrons in one orbital, which are few if the charges are parities
    )


def working_basis(local: Local, group: Group) -> np.ndarray:
    """Return the working orbitals as columns in the given ones, which stay unless others cost less."""
    identity = np.eye(local.size)
    has_only_single_orbitals = len(local.channels) == local.size
    if has_only_single_orbitals and local.is_real:
        return identity
    candidates = [identity]
    if not local.is_real:
        candidates.append(identity * real_gauge(local))
    if not has_only_single_orbitals:
        candidates.append(_simplest_adapted_basis(local, group))
    best = min(candidates, key=lambda basis: _cost(local.in_basis(basis)))
    return real_if_possible(_with_aligned_channels(local, best), 1e-8)  # drops no more than rounding error


def _simplest_adapted_basis(local: Local, group: Group) -> np.ndarray:
    """Among the adapted bases with the smallest channels, return the one with the simplest Hamiltonian."""

    def complexity(basis: np.ndarray) -> _Complexity:
        return _complexity(local.in_basis(basis))

    adapted = [(basis, local.in_basis(basis)) for basis in _adapted_bases(local, group)]
    fewest = min(_cost(rotated).green_elements for _, rotated in adapted)
    finished = [
        basis @ _finishing_rotation(rotated)
        for basis, rotated in adapted
        if _cost(rotated).green_elements == fewest
    ]
    simplest = min(finished, key=complexity)
    along_field = simplest @ _along_mean_field(local.in_basis(simplest))
    along_field = along_field * real_gauge(local.in_basis(along_field))
    return min(simplest, along_field, key=complexity)


def _cost(local: Local) -> _Cost:
    """Return the cost of the Hamiltonian in the basis in which it is written."""
    green_elements = sum(orbitals.size**2 for orbitals in local.channels)
    return _Cost(green_elements, is_complex=not local.is_real, terms=local.interaction.nnz)


def _complexity(local: Local) -> _Complexity:
    """Return the complexity of the Hamiltonian in the basis in which it is written."""
    terms = local.interaction
    scattering = np.linalg.norm(terms.data[terms.row != terms.col])
    diagonals = np.einsum("kii->ik", local.one_body).real
    unevenness = np.sqrt(sum(diagonals[orbitals].var(axis=0).sum() for orbitals in local.channels))
    sectors = {local.charges.sector(two_electrons) for two_electrons in 2 * np.eye(local.size, dtype=int)}
    return _Complexity(
        is_complex=not local.is_real,
        scattering=np.round(scattering, _DECIMALS),
        unevenness=np.round(unevenness, _DECIMALS),
        terms=terms.nnz,
        pair_sectors=len(sectors),
    )


def _finishing_rotation(local: Local) -> np.ndarray:
    """Return the rotation that uses the freedom which the interaction leaves within the channels.

    It makes the one-body terms as diagonal as it can, and then the Hamiltonian real if phases can.
    """
    rotation = np.eye(local.size)
    if len(local.channels) < local.size:
        all_orbitals = np.arange(local.size)
        projectors = np.array(
            [np.diag(np.isin(all_orbitals, orbitals)) for orbitals in local.channels], float
        )
        generators = generators_of(Local(projectors, local.interaction))
        rotation = most_diagonal_along(local.one_body, generators)
    return rotation * real_gauge(local.in_basis(rotation))


def _along_mean_field(local: Local) -> np.ndarray:
    """Return the rotation that diagonalises, in each channel, the field U_isjs of one electron in orbital s.

    Here s is the first orbital of the smallest channel. That fixes the angle of an e_g pair, on which the
    density-density terms as a whole do not depend.
    """
    source = min(local.channels, key=len)[0]
    rotation = np.eye(local.size, dtype=complex)
    for orbitals in local.channels:
        field = local.two_body[orbitals[:, None], source, orbitals, source]
        rotation[orbitals[:, None], orbitals] = np.linalg.eigh(field)[1]
    return rotation


def _adapted_bases(local: Local, group: Group) -> Iterator[np.ndarray]:
    """Yield bases that split the levels and Δ as far as possible, with the simplest interaction within that.

    The simplest one may hide a conserved quantity, as it hides a plaquette's momenta. So degenerate
    spaces are also split by one symmetry at a time, first the one that is nearest to the given axes.
    """
    rng = np.random.default_rng(0)

    def basis_split_by(*symmetries: np.ndarray) -> np.ndarray:
        spaces = isotypic_spaces(np.array([np.eye(local.size), *local.invariants, *symmetries]), rng)
        start = [space @ random_unitary(space.shape[1], rng) for space in spaces]
        return most_diagonal(local.two_body, start)

    yield basis_split_by(projected(generic_diagonal(local.size), group.generators))
    for _ in range(_STARTS):
        yield basis_split_by()
    for unitary in group.unitaries[2:]:  # the list starts with three continuous ones, of which one will do
        yield basis_split_by(hermitian_part(unitary), hermitian_part(1j * unitary))


def _with_aligned_channels(local: Local, basis: np.ndarray) -> np.ndarray:
    """Give the orbitals of equivalent channels the same order and phases, so that they have the same G."""
    rotated = local.in_basis(basis)
    channels = rotated.channels
    all_orbitals = np.arange(local.size)
    by_channel = Permutations(rotated, channels)
    by_orbital = Permutations(rotated, list(all_orbitals[:, None]))
    any_channel_map = np.ones((len(channels), len(channels)), bool)
    aligned = basis.astype(complex)
    pending = [channel for channel, orbitals in enumerate(channels) if orbitals.size > 1]
    while pending:
        representative = pending.pop(0)
        source = channels[representative]
        equally_large = [channel for channel in pending if channels[channel].size == source.size]
        for other in equally_large:
            if by_channel.taking(representative, other, any_channel_map):  # it is aligned already
                pending.remove(other)
                continue
            allowed = np.ones((local.size, local.size), bool)
            allowed[source] = np.isin(all_orbitals, channels[other])
            symmetry = by_orbital.find(allowed)
            if symmetry is not None:
                aligned[:, channels[other]] = basis @ symmetry.matrix[:, source] / symmetry.phases[source[0]]
                pending.remove(other)
    return aligned


def ordered_channels(local: Local, moments: np.ndarray) -> list[np.ndarray]:
    """Return the orbitals of each channel, with the channels in an order that the Hamiltonian alone decides.

    They are sorted by size, level, the `moments` of their orbitals' baths, their direct interactions with all
    channels, and those with the channels before them. So the order of the blocks does not matter.
    """
    channels = local.channels
    by_orbital = np.column_stack([np.ones(local.size), local.one_body[0].diagonal().real, moments])
    direct = np.einsum("ijij->ij", local.two_body).real
    between_channels = np.array([[direct[np.ix_(a, b)].sum() for b in channels] for a in channels])
    order: list[int] = []

    def sort_key(channel: int) -> list[float]:
        size_level_and_moments = by_orbital[channels[channel]].sum(axis=0)
        interactions = between_channels[channel]
        return list(
            np.round([*size_level_and_moments, *np.sort(interactions), *interactions[order]], _DECIMALS)
        )

    remaining = list(range(len(channels)))
    while remaining:
        first = min(remaining, key=sort_key)
        remaining.remove(first)
        order.append(first)
    return [channels[channel] for channel in order]
