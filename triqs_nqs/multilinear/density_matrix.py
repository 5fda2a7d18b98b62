"""The many-body density matrix of the impurity in a network, by exact contraction.

ρ_ab = <ψ|b><a|ψ>, and |b><a| is a product of such operators on each channel's impurity orbitals. Those of
each half of the sequence are carried to the middle, where all pairs meet.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.strings import members
from ..fock.configurations import distinct
from .blocks import Operators, Space, Tensor
from .contraction import Products, renormalised
from .embedding import Embedding
from .network import Network


class _Half(NamedTuple):
    """The operators |b><a| on some channels. Bit i of a and of b is the filling of orbital i."""

    operators: Operators
    kets: np.ndarray  # a
    bras: np.ndarray  # b


def density_matrix(network: Network) -> sparse.csr_array:
    """Return ρ as `State.density_matrix` does."""
    parts = [_of_member(network, member) for member in range(network.multiplicity)]
    total = sum(parts[1:], parts[0])
    return sparse.csr_array(total / total.trace().real)


def _of_member(network: Network, member: int) -> sparse.csr_array:
    tensors, order, layout = network.tensors(member), network.creator_order, network.layout
    embeddings = {embedding.patterns.site.channel: embedding for embedding in network.embeddings}
    total, end = network.first.shape.total, network.first.shape.spaces[0]
    left = right = _Half(Operators.identity(end, end, network.first.data.dtype), *np.zeros((2, 1), int))
    for channel in order[: len(order) // 2]:
        left = _extended(left, tensors[channel], embeddings[channel], layout.orbitals[channel], True)
    for channel in reversed(order[len(order) // 2 :]):
        tensor = tensors[channel].transposed(2, 1, 0)
        right = _extended(right, tensor, embeddings[channel], layout.orbitals[channel], False)

    # Both halves list the sectors of the middle in one order, so partners' elements are at equal places.
    shifts = Space.of_distinct(left.operators.shifts, end.moves)
    of_left, of_right = shifts.index(left.operators.shifts), shifts.index(0 * total - right.operators.shifts)
    kets, bras, values = [], [], []
    for shift in np.intersect1d(of_left, of_right):
        i, j = np.flatnonzero(of_left == shift), np.flatnonzero(of_right == shift)
        values.append((left.operators.as_rows(i) @ right.operators.as_rows(j).T).ravel())
        kets.append((left.kets[i, None] | right.kets[j]).ravel())
        bras.append((left.bras[i, None] | right.bras[j]).ravel())
    a, b = np.concatenate(kets), np.concatenate(bras)
    signs = _signs(a, b, [layout.orbitals[channel] for channel in order])
    size = 2**layout.impurity_modes.size
    return sparse.csr_array((signs * np.concatenate(values), (a, b)), shape=(size, size))


def _extended(
    half: _Half, tensor: Tensor, embedding: Embedding, orbitals: tuple[int, ...], is_left: bool
) -> _Half:
    """Take in one more channel."""
    states = 2 ** len(orbitals)
    on_tokens = _transitions(embedding, states)
    old = np.tile(np.arange(half.kets.size), states**2)
    new = np.arange(states**2).repeat(half.kets.size)
    # The twist is the parity of the operators on later channels. Those of all channels are even together.
    is_twisted = (half.operators.shifts[old].sum(axis=1) + is_left * on_tokens.shifts[new].sum(axis=1)) % 2
    choices = new + states**2 * is_twisted
    by_choice = np.argsort(choices, kind="stable")
    old, new = old[by_choice], new[by_choice]
    products = Products(half.operators.taken(old), on_tokens, choices[by_choice])
    on_orbitals = members(np.arange(states), len(orbitals)) @ (1 << np.array(orbitals))
    cell = tensor.without_total()
    return _Half(
        renormalised(products, cell, cell),
        half.kets[old] | on_orbitals[new % states],
        half.bras[old] | on_orbitals[new // states],
    )


def _transitions(embedding: Embedding, states: int) -> Operators:
    """Return |b><a| between the tokens as number b × states + a, and then the same with (−1)^electrons."""
    space, channel = embedding.space, embedding.patterns.site.channel
    patterns = np.concatenate([embedding.patterns.lists[count] for count in embedding.vectors])
    impurity = (patterns[:, 0] % np.uint64(states)).astype(int)
    patterns[:, 0] -= impurity.astype(np.uint64)
    _, baths = distinct(patterns)
    tokens = sparse.block_diag(list(embedding.vectors.values())).toarray()
    by_state = np.zeros((states, baths.max() + 1, space.size), tokens.dtype)
    by_state[impurity, baths] = tokens

    electrons = members(np.arange(states), states.bit_length()).sum(axis=1)
    shifts = np.zeros((2 * states**2, space.charges.shape[1]), np.int64)
    shifts[:, channel] = np.tile((electrons[:, None] - electrons).ravel(), 2)
    operators = Operators(space, space, shifts, tokens.dtype)
    spans = list(map(slice, space.starts[:-1], space.starts[1:]))
    for number, sector in np.argwhere(operators.targets >= 0):
        is_twisted, b, a = np.unravel_index(number, (2, states, states))
        matrix = (
            by_state[b][:, spans[operators.targets[number, sector]]].conj().T @ by_state[a][:, spans[sector]]
        )
        operators.block(number, sector)[:] = (-1) ** (is_twisted * space.charges[sector, channel]) * matrix
    return operators


def _signs(kets: np.ndarray, bras: np.ndarray, channels: list[tuple[int, ...]]) -> np.ndarray:
    """Return the sign by which each product differs from |b><a|, whose creators are by rising orbital."""
    listed = np.concatenate(channels)
    a, b = (members(states, listed.size)[:, listed] for states in (kets, bras))
    is_swapped = np.triu(listed[:, None] > listed)
    channel_of = np.repeat(np.arange(len(channels)), list(map(len, channels)))
    is_later = channel_of[:, None] < channel_of
    swaps = (a @ is_swapped) * a + (b @ is_swapped) * b + (a @ is_later) * (a + b)
    return np.asarray(1 - 2 * (swaps.sum(axis=1) % 2))
