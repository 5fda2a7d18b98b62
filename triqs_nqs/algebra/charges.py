"""The quantum numbers that the Hamiltonian conserves, among functions of the channels' occupations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .strings import String

Sector = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Charges:
    """Two sets of occupations are in one sector if the interaction's moves lead from one to the other.

    That covers additive charges such as N and S_z, and parities such as those of Kanamori's orbitals.
    """

    moves: np.ndarray  # a basis of the lattice of moves, in row echelon form

    @classmethod
    def conserved_by(cls, interaction: Iterable[String], channels: Sequence[np.ndarray]) -> "Charges":
        channel_of = {int(i): channel for channel, orbitals in enumerate(channels) for i in orbitals}

        def counts(orbitals: tuple[int, ...]) -> np.ndarray:
            return np.bincount([channel_of[i] for i in orbitals], minlength=len(channels))

        moves = [counts(creators) - counts(annihilators) for creators, annihilators in interaction]
        return cls.left_by(np.array(moves, dtype=int).reshape(-1, len(channels)))

    @classmethod
    def left_by(cls, moves: np.ndarray) -> "Charges":
        """Each row of `moves` is a change of the occupations that some term makes."""
        return cls(echelon(moves, moves.shape[1]))

    def reduce(self, occupations: np.ndarray) -> np.ndarray:
        """For each row of occupations, the one that stands for its whole sector."""
        for move in self.moves:
            pivot = np.flatnonzero(move)[0]
            occupations = occupations - (occupations[..., pivot, None] // move[pivot]) * move
        return occupations

    def sector(self, occupations: Sequence[int] | np.ndarray) -> Sector:
        return tuple(self.reduce(np.asarray(occupations)).tolist())


def echelon(rows: np.ndarray, columns: int) -> np.ndarray:
    """Row echelon form over the integers, by Euclid's algorithm. Further columns are carried along."""
    basis = []
    for column in range(columns):
        rows = rows[rows[:, :columns].any(axis=1)]
        while (live := np.flatnonzero(rows[:, column])).size:
            smallest = live[np.argmin(np.abs(rows[live, column]))]
            pivot = rows[smallest] * np.sign(rows[smallest, column])
            rows = rows - np.outer(rows[:, column] // pivot[column], pivot)
            if not rows[:, column].any():
                basis.append(pivot)
                break
            rows[smallest] = pivot
    return np.array(basis, dtype=rows.dtype).reshape(-1, rows.shape[1])
