"""The paper's suffix tables: which tokens leave a way into the sector, with or without constraints.

The tables hold the reachable quantum numbers themselves, not bounds on them, so they serve for parities too.
Two things keep them small. Prefixes with equal quantum numbers share one index. And the channels are split
into *groups* between which H moves no electrons, each with a table of its own.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra.charges import Charges
from ..support.errors import InputError

_MOST_ENTRIES = 300_000_000  # in the table of one group; they take 1.2 GB


def transition_tables(
    charges: Charges, occupations: tuple[int, ...], electrons: Sequence[np.ndarray], size: int
) -> np.ndarray:
    """Return [group, place, prefix, token]: the next prefix, or −1 if the sector is then out of reach.

    `occupations` name the sector, `electrons[place][token, channel]` are those that a token adds, and `size`
    is the number of tokens with padding. The empty prefix has index 0.
    """
    in_move = (charges.moves != 0).astype(int)
    group_count, group_of_channel = connected_components(in_move.T @ in_move)
    tables_by_group = []
    for group in range(group_count):
        in_group = group_of_channel == group
        sector = charges.sector(occupations * in_group)
        group_electrons = [added * in_group for added in electrons]
        tables_by_group.append(_tables_of_group(charges, sector, group_electrons, size))

    most_prefixes = max(len(table) for tables in tables_by_group for table in tables)
    # Rounded up to a power of two, since JAX compiles anew for every shape.
    padded_prefixes = 2 ** (most_prefixes - 1).bit_length()
    padded = np.full((group_count, len(electrons), padded_prefixes, size), -1, np.int32)
    for group, tables in enumerate(tables_by_group):
        for place, table in enumerate(tables):
            padded[group, place, : len(table), : table.shape[1]] = table
    return padded


def _tables_of_group(
    charges: Charges, sector: tuple[int, ...], electrons: Sequence[np.ndarray], size: int
) -> list[np.ndarray]:
    """Return a table [prefix, token] for each place, without the prefixes that cannot reach the sector."""
    # Forwards, list all quantum numbers that a prefix can have.
    quantum_numbers = np.zeros((1, len(sector)), int)
    full_tables = []
    for added in electrons:
        if len(quantum_numbers) * size * len(electrons) > _MOST_ENTRIES:
            raise InputError(
                "The Hamiltonian conserves too many coupled quantum numbers for tokens of this kind on so "
                "long a bath. Lower `patch_size`, or set it to 0 with basis='natural'."
            )
        increments, increment_of_token = _distinct_rows(added)
        reached = charges.reduce(quantum_numbers[:, None] + increments).reshape(-1, len(sector))
        quantum_numbers, next_prefix = _distinct_rows(reached)
        by_increment = next_prefix.reshape(-1, len(increments))
        full_tables.append(by_increment[:, increment_of_token].astype(np.int32))

    # Backwards, keep the prefixes that lead into the sector, and number them anew.
    viable = np.all(quantum_numbers == sector, axis=1)
    tables: list[np.ndarray] = []
    for full_table in reversed(full_tables):
        new_index = np.cumsum(viable) - 1
        table = np.where(viable[full_table], new_index[full_table], -1)
        viable = (table >= 0).any(axis=1)
        tables.insert(0, table[viable])
    return tables


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of an integer array, and the index of each given row among them."""
    shifted = rows - rows.min(axis=0)
    keys = np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0) + 1))
    _, first, indices = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], indices


def viable_prefixes(transitions: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """Return [place, group, prefix, constraint]: whether the sector can be reached after that place.

    Only the tokens with fits[constraint, place, token] may be used. The prefix axis has one extra entry at
    its end, so that the prefix −1 is never viable.
    """
    groups, places, prefixes, _ = transitions.shape
    viable = np.ones((places, groups, prefixes + 1, len(fits)), bool)
    viable[:, :, -1] = False
    is_constrained = ~fits.all(axis=(0, 2))
    last_constrained = np.flatnonzero(is_constrained).max(initial=0)
    for place in range(last_constrained, 0, -1):
        for group in range(groups):
            in_use = np.flatnonzero((transitions[group, place] >= 0).any(axis=1))
            viable_after = viable[place, group][transitions[group, place, in_use]]
            viable[place - 1, group, in_use] = (viable_after & fits[:, place].T).any(axis=1)
    return viable
