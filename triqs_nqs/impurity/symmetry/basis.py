"""The working basis: the rotation of the impurity orbitals that makes the problem cheapest.

Any unitary is exact, so a poor choice costs only time.
"""

from collections.abc import Iterator

import numpy as np

from ...support.hermitian import hermitian_part
from .diagonal import most_diagonal, most_diagonal_along
from .group import Group, generators_of
from .local import Local
from .matrices import generic_diagonal, isotypic_spaces, projected, random_unitary, real_if_possible
from .permutations import Permutations
from .phases import real_gauge

_STARTS = 4  # of the search for the simplest interaction
_SAME = 5  # decimals, in units of the energy scale


def working_basis(local: Local, group: Group) -> np.ndarray:
    """The new orbitals as columns; the identity unless another basis is cheaper."""

    def rank(basis: np.ndarray) -> tuple[float, ...]:
        return _rank(local.in_basis(basis))

    identity = np.eye(local.size)
    options = [identity, identity if local.is_real else identity * real_gauge(local)]
    if len(local.channels) < local.size:
        adapted = [(basis, local.in_basis(basis)) for basis in _adapted_bases(local, group)]
        least = min(_cost(rotated)[0] for _, rotated in adapted)
        finished = [basis @ _finish(rotated) for basis, rotated in adapted if _cost(rotated)[0] == least]
        simplest = min(finished, key=rank)
        turned = simplest @ _along_mean_field(local.in_basis(simplest))
        options.append(min(simplest, turned * real_gauge(local.in_basis(turned)), key=rank))
    elif local.is_real:
        return identity
    best = min(options, key=lambda basis: _cost(local.in_basis(basis)))
    return real_if_possible(_with_aligned_channels(local, best), 1e-8)


def _cost(local: Local) -> tuple[int, bool, int]:
    """Small channels count most, then real numbers, then few terms."""
    return sum(own.size**2 for own in local.channels), not local.is_real, local.interaction.nnz


def _rank(local: Local) -> tuple[float, ...]:
    """Prefers real numbers, little beside density-density terms, uniform channels, and parities."""
    terms = local.interaction
    scattering = np.round(np.linalg.norm(terms.data[terms.row != terms.col]), _SAME)
    pairs = {local.charges.sector(two_electrons) for two_electrons in 2 * np.eye(local.size, dtype=int)}
    diagonals = np.einsum("kii->ik", local.one_body).real
    unevenness = np.round(np.sqrt(sum(diagonals[own].var(axis=0).sum() for own in local.channels)), _SAME)
    return not local.is_real, scattering, unevenness, terms.nnz, len(pairs)


def _finish(local: Local) -> np.ndarray:
    """Uses the freedom that the interaction leaves within channels, and then that of the phases."""
    rotation = np.eye(local.size)
    if len(local.channels) < local.size:
        projectors = np.array([np.diag(np.isin(np.arange(local.size), own)) for own in local.channels], float)
        rotation = most_diagonal_along(local.one_body, generators_of(Local(projectors, local.interaction)))
    return rotation * real_gauge(local.in_basis(rotation))


def _along_mean_field(local: Local) -> np.ndarray:
    """Each channel along the field of one electron in the smallest channel.

    That fixes the angle of an e_g pair, on which the density-density terms as a whole do not depend.
    """
    source, rotation = min(local.channels, key=len)[0], np.eye(local.size, dtype=complex)
    for own in local.channels:
        rotation[own[:, None], own] = np.linalg.eigh(local.two_body[own[:, None], source, own, source])[1]
    return rotation


def _adapted_bases(local: Local, group: Group) -> Iterator[np.ndarray]:
    """Bases that split the levels and Δ as far as possible, with the simplest interaction within that.

    The simplest one may hide a conserved quantity, as it hides a plaquette's momenta. So degenerate
    spaces are also split by one symmetry at a time, first the one that is nearest to the given axes.
    """
    rng = np.random.default_rng(0)
    along_axes = projected(generic_diagonal(local.size), group.generators)
    splitters = [[along_axes], *([hermitian_part(u), hermitian_part(1j * u)] for u in group.unitaries[2:])]
    for extra in [splitters[0], *[[]] * _STARTS, *splitters[1:]]:
        spaces = isotypic_spaces(np.array([np.eye(local.size), *local.invariants, *extra]), rng)
        yield most_diagonal(local.two_body, [space @ random_unitary(space.shape[1], rng) for space in spaces])


def _with_aligned_channels(local: Local, basis: np.ndarray) -> np.ndarray:
    """With the orbitals of equivalent channels in the same order and phases, so that they have one G."""
    rotated = local.in_basis(basis)
    channels, aligned = rotated.channels, basis.astype(complex)
    by_channel = Permutations(rotated, channels)
    by_orbital = Permutations(rotated, list(np.arange(local.size)[:, None]))
    pending = [c for c, own in enumerate(channels) if own.size > 1]
    while pending:
        first = pending.pop(0)
        source = channels[first]
        for other in [c for c in pending if channels[c].size == source.size]:
            allowed = np.ones((local.size,) * 2, bool)
            allowed[source] = np.isin(np.arange(local.size), channels[other])
            if by_channel.taking(first, other, np.ones((len(channels),) * 2, bool)):
                pending.remove(other)
            elif found := by_orbital.find(allowed):
                aligned[:, channels[other]] = basis @ found.matrix[:, source] / found.phases[source[0]]
                pending.remove(other)
    return aligned


def ordered_channels(local: Local, moments: np.ndarray) -> list[np.ndarray]:
    """By size, level, the `moments` of each orbital's bath, and the interaction with those before.

    That follows from the Hamiltonian alone, so the order of the blocks does not matter.
    """
    channels, direct = local.channels, np.einsum("ijij->ij", local.two_body).real
    numbers = np.column_stack([np.ones(local.size), local.one_body[0].diagonal().real, moments])
    between = np.array([[direct[np.ix_(a, b)].sum() for b in channels] for a in channels])
    order: list[int] = []

    def key(c: int) -> list[float]:
        own = [*numbers[channels[c]].sum(axis=0), *np.sort(between[c]), *between[c, order]]
        return list(np.round(own, _SAME))

    while len(order) < len(channels):
        order.append(min((c for c in range(len(channels)) if c not in order), key=key))
    return [channels[c] for c in order]
