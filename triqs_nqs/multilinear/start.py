"""The first network: the pilot's list of amplitudes, factorised channel by channel."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from ..bath.layout import Layout
from ..fock.configurations import distinct, find, pack, unpack
from .bases import enriched, heaviest
from .blocks import Shape, Space, Tensor
from .couplings import Site
from .embedding import Embedding, tokens_for
from .patterns import Patterns, electrons_in


def patterns_of(layout: Layout, configurations: np.ndarray) -> list[np.ndarray]:
    """Cut configurations into the patterns of each channel."""
    filled = unpack(configurations, layout.mode_count)
    return [pack(filled[:, modes[0] : modes[-1] + 1]) for modes in layout.channels]


def reordering_signs(counts: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Return the sign of putting the creators into that order, given counts[configuration, channel]."""
    places = np.argsort(order)
    is_swapped = np.triu(places[:, None] > places)
    return np.asarray(1 - 2 * (np.sum((counts @ is_swapped) * counts, axis=1) % 2))


def reading_order(layout: Layout, configurations: np.ndarray, amplitudes: np.ndarray) -> list[int]:
    """Return an order of the channels in which correlated ones are close, so that few hidden states suffice.

    It lowers Σ I_ab |a − b| over the places a and b, where I is the mutual information of two channels'
    numbers of electrons and fillings of the impurity.
    """
    weights = np.sum(np.abs(amplitudes) ** 2, axis=1) / np.sum(np.abs(amplitudes) ** 2)
    labels = []
    for patterns, orbitals in zip(patterns_of(layout, configurations), layout.orbitals, strict=True):
        impurity = (patterns[:, 0] % np.uint64(2 ** len(orbitals))).astype(int)
        labels.append(
            np.unique(electrons_in(patterns) * 2 ** len(orbitals) + impurity, return_inverse=True)[1]
        )
    entropies = np.array(
        [[special.entr(np.bincount(a * (b.max() + 1) + b, weights)).sum() for a in labels] for b in labels]
    )
    information = entropies.diagonal()[:, None] + entropies.diagonal() - entropies
    places = np.arange(len(labels))

    def cost(order: list[int]) -> float:
        return float(np.sum(information[np.ix_(order, order)] * np.abs(places[:, None] - places)).round(9))

    order = places.tolist()
    while True:
        trials = [order]
        for length, start in itertools.product((1, 2), places.tolist()):
            moved, others = order[start : start + length], order[:start] + order[start + length :]
            trials += [others[:at] + moved + others[at:] for at in range(len(others) + 1)]
        if (best := min(trials, key=cost)) is order:
            return order
        order = best


def factorised(
    sites: Sequence[Site],
    layout: Layout,
    configurations: np.ndarray,
    amplitudes: np.ndarray,
    moves: np.ndarray,
    cutoff: float,
    most: float,
) -> tuple[list[Embedding], list[Tensor], Tensor]:
    """Return the embeddings, the cells of all channels but the last, and that one's tensor, the centre."""
    by_channel = patterns_of(layout, configurations)
    counts = np.column_stack(list(map(electrons_in, by_channel)))
    order = [site.channel for site in sites]
    psi = amplitudes * reordering_signs(counts, order)[:, None]
    patterns = [by_channel[channel] for channel in order]
    embeddings = [_embedding(site, patterns, place, psi, moves, cutoff) for place, site in enumerate(sites)]

    # Each row is a distinct ending of the configurations, with a hidden state for each degenerate state.
    space = Space.of_distinct(0 * counts[:1], moves)
    rows, hidden = np.arange(len(psi)), psi[:, :, None]
    cells: list[Tensor] = []
    for place, embedding in enumerate(embeddings):
        endings = distinct(
            np.hstack([np.zeros((len(rows), 1), np.uint64), *(x[rows] for x in patterns[place + 1 :])])
        )[1]
        pairs = space.with_(embedding.space)
        shape = Shape(space, embedding.space, pairs.opposite(), 0 * counts[0])
        is_read = np.isin(np.arange(len(order)), order[:place])
        before = space.index(counts[rows] * is_read)
        own_counts = counts[rows, order[place]]
        parts: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in pairs.sizes]
        for i, j, k in shape.sectors.tolist():
            count, vectors = list(embedding.vectors.items())[j]
            chosen = np.flatnonzero((before == i) & (own_counts == count))
            known = find(patterns[place][rows[chosen]], embedding.patterns.lists[count])
            products = hidden[chosen, :, : space.sizes[i], None] * vectors[known, None, None].conj()
            parts[k].append(
                (
                    endings[chosen],
                    products.reshape(len(chosen), psi.shape[1], -1)
                    if chosen.size
                    else np.zeros((0, psi.shape[1], space.sizes[i] * vectors.shape[1]), psi.dtype),
                )
            )
        found = list(map(_summed, parts))
        if place == len(order) - 1:
            last = Shape(space, embedding.space, Space.of_distinct(0 * counts[:1], moves), counts[0])
            return embeddings, cells, Tensor(last, found[pairs.index(counts[0])][1][0])
        matrices = [values.reshape(-1, values.shape[2]).T for _, values in found]
        bases = enriched(heaviest(matrices, cutoff, most), [matrix[:, :0] for matrix in matrices], 0, 0)
        new_space = pairs.resized([basis.shape[1] for basis in bases])
        cells.append(
            Tensor.of_matrices(Shape(space, embedding.space, new_space.opposite(), shape.total), bases)
        )
        space = new_space
        hidden = np.zeros((endings.max() + 1, psi.shape[1], space.sizes.max()), psi.dtype)
        for (present, values), basis in zip(found, bases, strict=True):
            hidden[present, :, : basis.shape[1]] = values @ basis.conj()
        rows = rows[np.unique(endings, return_index=True)[1]]
    raise AssertionError("there is at least one channel")


def _summed(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Put the blocks of one sector side by side, and add up the rows that have the same ending."""
    endings = np.unique(np.concatenate([own for own, _ in parts]))
    blocks = [np.zeros((len(endings), *values.shape[1:]), values.dtype) for _, values in parts]
    for block, (own, values) in zip(blocks, parts, strict=True):
        np.add.at(block, endings.searchsorted(own), values)
    return endings, np.concatenate(blocks, axis=2)


def _embedding(
    site: Site, patterns: list[np.ndarray], place: int, psi: np.ndarray, moves: np.ndarray, cutoff: float
) -> Embedding:
    """Return the tokens of one channel, from the amplitudes as a matrix between it and all the others."""
    known = Patterns.of(site, patterns[place])
    others = distinct(np.hstack([0 * patterns[place], *patterns[:place], *patterns[place + 1 :]]))[1]
    rows = find(patterns[place], known.joined)
    matrix = sparse.hstack([sparse.csr_array((column, (rows, others))) for column in psi.T], format="csr")
    density = matrix @ matrix.conj().T
    roots = {}
    for count, span in known.spans.items():
        weights, vectors = np.linalg.eigh(density[span, span].toarray())
        roots[count] = vectors[:, weights > 0] * np.sqrt(weights[weights > 0])
    return tokens_for(known, roots, cutoff, moves)
