"""Suffix tables: which tokens leave a way into the sector, with or without constraints on some modes.

They hold the reachable quantum numbers themselves, not bounds on them, so they serve for parities too.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra.charges import Charges
from ..support.errors import InputError

_MOST_ENTRIES = 300_000_000


def transition_tables(
    charges: Charges, occupations: tuple[int, ...], electrons: Sequence[np.ndarray], size: int
) -> np.ndarray:
    """[group, place, prefix, token]: the next prefix, or −1 if the sector cannot be reached from there.

    `electrons[place][token, channel]` are those that a token adds. Prefixes with equal quantum numbers are
    one, and channels that exchange no electrons are in different groups, so the tables stay small.
    """
    moved = (charges.moves != 0).astype(int)
    count, labels = connected_components(moved.T @ moved)
    groups = [
        _tables(charges, charges.sector(occupations * own), [added * own for added in electrons], size)
        for own in (labels == label for label in range(count))
    ]
    height = 1 << (max(len(table) for tables in groups for table in tables) - 1).bit_length()  # few shapes
    padded = np.full((count, len(electrons), height, size), -1, np.int32)
    for group, tables in enumerate(groups):
        for place, table in enumerate(tables):
            padded[group, place, : len(table), : table.shape[1]] = table
    return padded


def _tables(
    charges: Charges, sector: tuple[int, ...], electrons: Sequence[np.ndarray], size: int
) -> list[np.ndarray]:
    prefixes, steps = np.zeros((1, len(sector)), int), []
    for added in electrons:
        if len(prefixes) * size * len(electrons) > _MOST_ENTRIES:
            raise InputError(
                "The Hamiltonian conserves too many coupled quantum numbers for tokens of this kind on so "
                "long a bath. Lower `patch_size`, or set it to 0 with basis='natural'."
            )
        kinds, kind_of = _distinct_rows(added)
        prefixes, step = _distinct_rows(charges.reduce(prefixes[:, None] + kinds).reshape(-1, len(sector)))
        steps.append(step.reshape(-1, len(kinds))[:, kind_of].astype(np.int32))
    viable = np.all(prefixes == sector, axis=1)
    tables: list[np.ndarray] = []
    for step in reversed(steps):
        table = np.where(viable[step], np.cumsum(viable)[step] - 1, -1)
        viable = (table >= 0).any(axis=1)
        tables.insert(0, table[viable])
    return tables


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shifted = rows - rows.min(axis=0)
    keys = np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0) + 1))
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], places


def viable_prefixes(transitions: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """[place, group, prefix, constraint]: whether the sector can be reached after that place.

    Only the tokens with fits[constraint, place, token] may be used. Prefix −1 is never viable.
    """
    groups, places, height, _ = transitions.shape
    viable = np.ones((places, groups, height + 1, len(fits)), bool)
    viable[:, :, -1] = False
    for place in range(np.flatnonzero(~fits.all(axis=(0, 2))).max(initial=0), 0, -1):
        for group in range(groups):
            live = np.flatnonzero((transitions[group, place] >= 0).any(axis=1))
            onward = viable[place, group][transitions[group, place, live]]
            viable[place - 1, group, live] = (onward & fits[:, place].T).any(axis=1)
    return viable
