"""The quantum numbers that the Hamiltonian conserves, among functions of the channels' occupations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .strings import String

# The label of a sector: the occupations of the channels, reduced by `Charges.reduce`.
Sector = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Charges:
    """The division of the channels' occupations into sectors that the Hamiltonian does not connect.

    A move is the change of the occupations that one term makes. Two sets of occupations are in the same
    sector if they differ by an integer combination of moves. That covers additive charges such as N and
    S_z, and parities such as those of the orbitals under Kanamori's interaction.
    """

    moves: np.ndarray  # a basis of the lattice of moves, in row echelon form

    @classmethod
    def conserved_by(cls, interaction: Iterable[String], channels: Sequence[np.ndarray]) -> "Charges":
        """Return the charges that the strings of `interaction` conserve, given each channel's orbitals."""
        channel_of = {int(i): channel for channel, orbitals in enumerate(channels) for i in orbitals}

        def count_by_channel(orbitals: tuple[int, ...]) -> np.ndarray:
            return np.bincount([channel_of[i] for i in orbitals], minlength=len(channels))

        moves = [
            count_by_channel(creators) - count_by_channel(annihilators)
            for creators, annihilators in interaction
        ]
        return cls.left_by(np.array(moves, dtype=int).reshape(-1, len(channels)))

    @classmethod
    def left_by(cls, moves: np.ndarray) -> "Charges":
        """Return the charges that stay conserved if each row of `moves` is a move that some term makes."""
        return cls(echelon(moves, moves.shape[1]))

    def reduce(self, occupations: np.ndarray) -> np.ndarray:
        """Return the label of the sector for each row of `occupations`.

        Each move is subtracted until the entry at its pivot is a remainder, from 0 to below the move's entry.
        The result is the same for a whole sector, but need not be a possible filling.
        """
        for move in self.moves:
            pivot = np.flatnonzero(move)[0]
            multiples = occupations[..., pivot, None] // move[pivot]
            occupations = occupations - multiples * move
        return occupations

    def sector(self, occupations: Sequence[int] | np.ndarray) -> Sector:
        """Return the label of the sector that holds one set of occupations."""
        return tuple(self.reduce(np.asarray(occupations)).tolist())


def echelon(rows: np.ndarray, columns: int) -> np.ndarray:
    """Return a basis in row echelon form of the integer combinations of `rows`, by Euclid's algorithm.

    Only the first `columns` columns are eliminated, and must hold whole numbers. Further ones are carried
    along, like the right-hand side of a linear system.
    """
    basis = []
    for column in range(columns):
        rows = rows[rows[:, :columns].any(axis=1)]
        while rows[:, column].any():
            nonzero = np.flatnonzero(rows[:, column])
            smallest = nonzero[np.argmin(np.abs(rows[nonzero, column]))]
            pivot_row = rows[smallest] * np.sign(rows[smallest, column])
            rows = rows - np.outer(rows[:, column] // pivot_row[column], pivot_row)
            if rows[:, column].any():
                rows[smallest] = pivot_row  # a remainder is left, and is the next divisor
            else:
                basis.append(pivot_row)
    return np.array(basis, dtype=rows.dtype).reshape(-1, rows.shape[1])
