"""Tensors and operators that conserve the charges, stored as their non-zero blocks."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.compilation import kernel

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads small integers well


@dataclass(frozen=True, eq=False)
class Space:
    """The values of one index: sector i has sizes[i] states, with charges[i] electrons in each channel.

    Charges that differ by the `moves` of the interaction name the same sector.
    """

    charges: np.ndarray
    sizes: np.ndarray
    moves: np.ndarray

    @classmethod
    def of_distinct(cls, charges: np.ndarray, moves: np.ndarray) -> "Space":
        """Return the space that has one state in each sector that occurs among the `charges`."""
        charges = charges.reshape(-1, charges.shape[-1])
        _, first = np.unique(_keys(charges, moves), return_index=True)
        return cls(charges[first], np.ones(first.size, np.int64), moves)

    @cached_property
    def _sorted_keys(self) -> tuple[np.ndarray, np.ndarray]:
        keys = _keys(self.charges, self.moves)
        order = np.argsort(keys)
        return keys[order], order

    def index(self, charges: np.ndarray) -> np.ndarray:
        """Return the sector of each row of `charges`, or −1 where the space has none."""
        keys, order = self._sorted_keys
        wanted = _keys(charges.reshape(-1, charges.shape[-1]), self.moves)
        places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, order[places], -1).reshape(charges.shape[:-1])

    def resized(self, sizes: Sequence[int] | np.ndarray) -> "Space":
        """Return the space with other sizes, and without the sectors that then are empty."""
        sizes = np.asarray(sizes, np.int64)
        return Space(self.charges[sizes > 0], sizes[sizes > 0], self.moves)

    def opposite(self, total: np.ndarray | int = 0) -> "Space":
        """Return the same sectors, named by the charges that they lack of a `total`."""
        return Space(total - self.charges, self.sizes, self.moves)

    def with_(self, other: "Space") -> "Space":
        """Return the space of all pairs of states."""
        sums = self.charges[:, None] + other.charges
        space = Space.of_distinct(sums, self.moves)
        return space.resized(
            np.bincount(space.index(sums).ravel(), np.outer(self.sizes, other.sizes).ravel())
        )

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each sector begins in a list of all states, and last their number."""
        return np.concatenate([[0], self.sizes.cumsum()])

    @property
    def size(self) -> int:
        return int(self.starts[-1])


class Shape:
    """The blocks of a tensor with three indices, whose charges add up to a `total`.

    The blocks are ordered by their last sector. Those of one such sector are then the rows of one matrix, in
    an order that depends only on the first two spaces.
    """

    def __init__(self, first: Space, second: Space, last: Space, total: np.ndarray) -> None:
        self.spaces = (first, second, last)
        self.total = total
        third = last.index(total - first.charges[:, None] - second.charges)
        i, j = np.nonzero(third >= 0)
        self.sectors = np.column_stack([i, j, third[i, j]])[np.argsort(third[i, j], kind="stable")]
        i, j, k = self.sectors.T
        self.sizes = np.column_stack([first.sizes[i], second.sizes[j], last.sizes[k]])
        self.starts = np.concatenate([[0], self.sizes.prod(axis=1).cumsum()])
        self.table = np.full(third.shape, -1)  # the block of the first two sectors
        self.table[i, j] = np.arange(i.size)
        self.matrix_starts = self.starts[k.searchsorted(np.arange(last.sizes.size + 1))]

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """What the kernels need."""
        return self.sectors, self.sizes, self.starts, self.table

    def sum_of(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Return the elements a[i] + b[j] + c[k], given a value for each state of each space."""
        places = np.column_stack([s.starts[own] for s, own in zip(self.spaces, self.sectors.T, strict=True)])
        return _sums(self.sizes, self.starts, places, *values)


@dataclass(frozen=True, eq=False)
class Tensor:
    """One or several tensors of the same shape, as the rows of `data`."""

    shape: Shape
    data: np.ndarray

    @classmethod
    def of_matrices(cls, shape: Shape, matrices: Sequence[np.ndarray]) -> "Tensor":
        """Undo `matrices`. Those without columns are skipped, and a single tensor needs no first axis."""
        stacks = [matrix if matrix.ndim == 3 else matrix[None] for matrix in matrices if matrix.size]
        return cls(shape, np.concatenate([stack.reshape(len(stack), -1) for stack in stacks], axis=1))

    def matrices(self) -> list[np.ndarray]:
        """Return a view for each sector of the last index, with axes (tensor, first two indices, last)."""
        starts = self.shape.matrix_starts.tolist()
        return [
            self.data[:, start:end].reshape(len(self.data), (end - start) // size, size)
            for start, end, size in zip(starts, starts[1:], self.shape.spaces[2].sizes.tolist(), strict=False)
        ]

    def blocks(self, number: int) -> np.ndarray:
        """Return a view of one block of each tensor."""
        start, end = self.shape.starts[number : number + 2]
        return self.data[:, start:end].reshape(-1, *self.shape.sizes[number])

    def without_total(self) -> "Tensor":
        """Return the same tensor with the total charge zero, by renaming the sectors of its last index."""
        first, second, last = self.shape.spaces
        total = self.shape.total
        return Tensor(Shape(first, second, last.opposite(total).opposite(), 0 * total), self.data)

    def transposed(self, *order: int) -> "Tensor":
        """Return the tensor with its indices in that order."""
        old = self.shape
        first, second, last = (old.spaces[axis] for axis in order)
        new = Shape(first, second, last, old.total)
        origins = new.sectors[:, np.argsort(order)]
        blocks = old.table[origins[:, 0], origins[:, 1]]
        _, width, depth = old.sizes[blocks].T
        strides = np.column_stack([width * depth, depth, np.ones_like(depth)]).take(order, axis=1)
        return Tensor(new, _gathered(self.data, old.starts[blocks], strides, new.sizes))


class Operators:
    """Operators from the space `ket` to `bra`, at first zero. Operator k adds the charges shifts[k]."""

    def __init__(self, bra: Space, ket: Space, shifts: np.ndarray, dtype: np.dtype) -> None:
        self.bra, self.ket, self.shifts = bra, ket, shifts
        self.targets = bra.index(shifts[:, None] + ket.charges)  # by operator and sector of the ket
        sizes = np.where(self.targets >= 0, bra.sizes[self.targets] * ket.sizes, 0)
        self.bounds = np.concatenate([[0], sizes.sum(axis=1).cumsum()])
        self.starts = sizes.cumsum().reshape(sizes.shape) - sizes
        self.data = np.zeros(self.bounds[-1], dtype)

    @classmethod
    def identity(cls, bra: Space, ket: Space, dtype: np.dtype) -> "Operators":
        """Return the one operator that takes the states of each sector to the first ones of the bra."""
        identity = cls(bra, ket, 0 * ket.charges[:1], dtype)
        sizes = zip(identity.targets[0].tolist(), ket.sizes.tolist(), strict=True)
        identity.data[:] = np.concatenate([np.eye(bra.sizes[k], size).ravel() for k, size in sizes if k >= 0])
        return identity

    def as_rows(self, numbers: np.ndarray) -> np.ndarray:
        """Return the elements of some operators that have one shift."""
        return np.array([self.data[self.bounds[k] : self.bounds[k + 1]] for k in numbers])

    def taken(self, numbers: np.ndarray) -> "Operators":
        taken = Operators(self.bra, self.ket, self.shifts[numbers], self.data.dtype)
        np.concatenate([self.data[self.bounds[k] : self.bounds[k + 1]] for k in numbers], out=taken.data)
        return taken

    def followed_by(self, others: "Operators") -> "Operators":
        """Return one list of these and of other operators between the same spaces."""
        both = Operators(self.bra, self.ket, np.concatenate([self.shifts, others.shifts]), self.data.dtype)
        both.data = np.concatenate([self.data, others.data])
        return both

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """What the kernels need."""
        return self.targets, self.starts, self.bra.sizes, self.data

    def block(self, operator: int, sector: int) -> np.ndarray:
        """Return a view of an operator's matrix on one sector of the ket, which it must not annihilate."""
        rows, columns = self.bra.sizes[self.targets[operator, sector]], self.ket.sizes[sector]
        start = self.starts[operator, sector]
        return self.data[start : start + rows * columns].reshape(rows, columns)

    def combined(self, coefficients: np.ndarray) -> "Operators":
        """Return the operators Σ_k coefficients[i, k] O_k. Each row may only mix those of one shift."""
        shifts = self.shifts[np.abs(coefficients).argmax(axis=1)] if coefficients.size else self.shifts[:0]
        sums = Operators(self.bra, self.ket, shifts, self.data.dtype)
        _add(
            np.ascontiguousarray(coefficients, self.data.dtype),
            self.data,
            self.bounds,
            sums.data,
            sums.bounds,
        )
        return sums

    def astype(self, dtype: np.dtype) -> "Operators":
        converted = copy.copy(self)
        converted.data = self.data.astype(dtype, copy=False)
        return converted

    def norms(self) -> np.ndarray:
        """Return the root mean square of each operator's singular values."""
        squares = np.concatenate([[0], np.cumsum(np.abs(self.data) ** 2, dtype=float)])
        return np.asarray(np.sqrt(np.diff(squares[self.bounds]) / self.ket.size))


@kernel()
def _keys(charges: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return a hash of each row's sector, which `Charges.reduce` defines."""
    keys = np.zeros(len(charges), np.uint64)
    row = np.empty(charges.shape[1], np.int64)
    for i in range(len(charges)):
        for channel in range(row.size):
            row[channel] = charges[i, channel]
        move = 0
        for channel in range(row.size):
            if move < len(moves) and moves[move, channel]:
                multiple = row[channel] // moves[move, channel]
                for later in range(channel, row.size):
                    row[later] -= multiple * moves[move, later]
                move += 1
            keys[i] = (keys[i] ^ (keys[i] >> np.uint64(29)) ^ np.uint64(row[channel])) * _MIXER
    return keys


@kernel()
def _sums(
    sizes: np.ndarray, starts: np.ndarray, places: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray
) -> np.ndarray:
    sums = np.empty(starts[-1])
    at = 0
    for block in range(len(sizes)):
        for i in range(places[block, 0], places[block, 0] + sizes[block, 0]):
            for j in range(places[block, 1], places[block, 1] + sizes[block, 1]):
                for k in range(places[block, 2], places[block, 2] + sizes[block, 2]):
                    sums[at] = a[i] + b[j] + c[k]
                    at += 1
    return sums


@kernel()
def _gathered(data: np.ndarray, origins: np.ndarray, strides: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    gathered = np.empty(data.shape, data.dtype)
    for row in range(len(data)):
        at = 0
        for block in range(len(sizes)):
            for i in range(sizes[block, 0]):
                for j in range(sizes[block, 1]):
                    origin = origins[block] + i * strides[block, 0] + j * strides[block, 1]
                    for k in range(sizes[block, 2]):
                        gathered[row, at] = data[row, origin + k * strides[block, 2]]
                        at += 1
    return gathered


@kernel(allocates=False)
def _add(
    coefficients: np.ndarray, terms: np.ndarray, bounds: np.ndarray, sums: np.ndarray, sum_bounds: np.ndarray
) -> None:
    for i in range(coefficients.shape[0]):
        total = sums[sum_bounds[i] : sum_bounds[i + 1]]
        for k in range(coefficients.shape[1]):
            if coefficients[i, k] != 0:
                term = terms[bounds[k] : bounds[k + 1]]
                for at in range(total.size):
                    total[at] += coefficients[i, k] * term[at]
