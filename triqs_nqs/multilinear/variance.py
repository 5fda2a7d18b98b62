"""The energy of a network, which is exact, and its variance, which is estimated without bias.

Hψ is a network with many more hidden states. Those of ψ are kept, and the others are replaced by a few random
combinations, which keeps |Hψ|² on average. So the noise is a part of the variance itself, and not of <H²>.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..algebra.strings import String
from ..fock.neighbours import Appraisal, neighbours
from ..states.energy import Energy
from .bases import outside, principal
from .blocks import Operators, Shape, Tensor
from .contraction import Products, applied, renormalised
from .couplings import IDENTITY, Local, Site
from .embedding import Embedding
from .network import Network
from .patterns import ByCount, Patterns, local_operators, padded, shift_of, space_of, strings_of

_OWN: String = ((-1,), (-1,))  # stands for all of a channel's own terms
# The far patterns take fewer probes than a sector: each costs far more, and tokens overlap little on them.
_PROBES_PER_PATTERN_PROBE = 4
_FEWEST_PATTERN_PROBES = 4  # unless a sector has fewer
_NEGLIGIBLE = 1e-18  # the squared length of an image of a token


def energy_and_variance(
    network: Network, sites: Sequence[Site], constant: float, probes: int, rng: np.random.Generator
) -> Energy:
    """Return the mean over the degenerate states. `sites` are in the order of reading.

    Each sector has that many random states, and the relative error of the variance is about 1/√probes.
    """
    end, dtype = network.first.shape.spaces[0], network.first.data.dtype
    side = Operators.identity(end, end, dtype).combined(np.array([[1.0], [0.0]]))
    densities, beyond = network.token_densities(), 0.0
    pattern_probes = max(min(probes, _FEWEST_PATTERN_PROBES), probes // _PROBES_PER_PATTERN_PROBE)
    for place in reversed(range(len(sites))):
        site = _with_all_terms(sites[place].mirrored())
        embedding = network.embeddings[place]
        known = embedding.patterns
        patterns = known.with_more([strings_of(known.site)[1].act(known.joined).target])
        beyond += _weight_beyond(embedding, patterns, densities[place], pattern_probes, rng)
        on_tokens = _on_more_tokens(site, embedding, patterns)
        products = Products(side.combined(site.before), on_tokens, site.choices)
        if place:
            cell = network.cells[place - 1]
            side = renormalised(products, _with_random_states(products, cell, probes, rng), cell)
            side = side.combined(site.after.T)
    first = network.first.transposed(2, 1, 0)
    shape = Shape(side.bra, on_tokens.bra, end, first.shape.total)
    psi, h_psi = (
        applied(products, Operators.identity(end, end, dtype).combined(column[:, None]), first, shape).data
        for column in site.after.T
    )
    norms = np.sum(np.abs(psi) ** 2, axis=1)
    energies = np.sum(psi.conj() * h_psi, axis=1).real / norms
    variances = np.sum(np.abs(h_psi - energies[:, None] * psi) ** 2, axis=1) / norms
    return Energy(constant + float(energies.mean()), float(variances.mean()) + beyond)


def _with_all_terms(site: Site) -> Site:
    """Add the terms that the sweeps treat apart. A side's last operator is then all of H within it.

    The first new term is the identity.
    """
    before, after = (np.pad(matrix, ((3, 0), (0, 1))) for matrix in (site.before, site.after))
    after[:, [0, -1]] = after[:, [-1, 0]]
    before[[0, 1, 2], [0, -1, 0]] = after[[0, 1, 2], [0, -1, -1]] = 1
    choices = np.concatenate([[0, 0, len(site.operators)], site.choices])
    operators = [*site.operators, Local(_OWN, False, 0.0)]
    return replace(site, operators=operators, choices=choices, before=before, after=after)


def _weight_beyond(
    embedding: Embedding, patterns: Patterns, densities: ByCount, probes: int, rng: np.random.Generator
) -> float:
    """Return the weight of Hψ on the channel's patterns beyond these lists, which only its own terms reach.

    That part is orthogonal to the rest of Hψ. The patterns are too many to keep, so they are only summed.
    """
    own, weight = patterns.site.own, 0.0
    for count, density in densities.items():
        values, axes = np.linalg.eigh(density)
        columns = axes * np.sqrt(values.clip(0))
        if len(values) > probes:
            columns = columns @ rng.choice([-1.0, 1.0], (len(values), probes)) / np.sqrt(probes)
        amplitudes = padded(embedding.vectors[count] @ columns, len(patterns.lists[count]))
        appraisal = Appraisal(np.zeros(amplitudes.shape[1]), own.scale, is_two_level=False)
        weight += neighbours(
            own, patterns.lists[count], amplitudes, 0.0, appraisal, 1
        ).squared_couplings.sum()
    return float(weight)


def _on_more_tokens(site: Site, embedding: Embedding, patterns: Patterns) -> Operators:
    """Return the site's operators from the tokens to a space of the tokens and then their images."""
    tokens = {n: padded(vectors, len(patterns.lists[n])) for n, vectors in embedding.vectors.items()}
    images = patterns.images(tokens) | {(IDENTITY, count): vectors for count, vectors in tokens.items()}
    images |= {(_OWN, count): patterns.hamiltonians[count] @ vectors for count, vectors in tokens.items()}

    elements: dict[tuple[String, int], np.ndarray] = {}
    sizes = {}
    for count in patterns.lists:
        keys = [key for key in images if key[1] + shift_of(key[0]) == count]
        if keys:
            rows = max(len(images[key]) for key in keys)
            joined = np.hstack([padded(images[key], rows) for key in keys])
            basis = padded(tokens.get(count, joined[:, :0]), rows)
            weights, axes = principal(outside(basis, joined).T, _NEGLIGIBLE)
            coordinates = np.vstack([basis.conj().T @ joined, (axes * np.sqrt(weights)).T])
            ends = np.cumsum([images[key].shape[1] for key in keys])
            elements |= dict(zip(keys, np.split(coordinates, ends[:-1], axis=1), strict=True))
            sizes[count] = len(coordinates)
    space = space_of(site, {count: size for count, size in sizes.items() if size}, embedding.space.moves)
    return local_operators(site, space, embedding.space, elements, next(iter(tokens.values())).dtype)


def _with_random_states(products: Products, cell: Tensor, probes: int, rng: np.random.Generator) -> Tensor:
    """Return the cell in the larger spaces of the products, with random columns orthogonal to its own."""
    inner = cell.shape.spaces[2]
    pairs = products.first.bra.with_(products.second.bra)
    shifts = products.first.shifts + products.second.shifts[products.choices]
    pairs = pairs.resized(pairs.sizes * np.any(inner.index(shifts[:, None] - pairs.charges) >= 0, axis=0))
    sectors = inner.index(-pairs.charges)
    wider = pairs.resized(np.where(sectors >= 0, inner.sizes[sectors], 0) + probes).opposite()
    shape = Shape(products.first.bra, products.second.bra, wider, cell.shape.total)
    widened = applied(
        products.part(np.zeros(1, int)), Operators.identity(wider, inner, cell.data.dtype), cell, shape
    )
    for (matrix,) in widened.matrices():
        random = rng.choice([-1.0, 1.0], (len(matrix), probes)) / np.sqrt(probes)
        matrix[:, -probes:] = outside(matrix[:, :-probes], random)
    return widened
