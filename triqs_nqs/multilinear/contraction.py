"""Products of operators with a tensor, block by block. Nearly all the time of a sweep is spent here."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..support.compilation import kernel
from ..support.deadline import check_deadline
from ..support.team import cores_of_task
from .blocks import Operators, Shape, Tensor

_WORK_PER_THREAD = 1_000_000  # elements of the tensor times terms; less does not repay starting a thread


class Products(NamedTuple):
    """The operators L_k ⊗ O_k on a tensor's first two indices. Terms with one O_k should be neighbours."""

    first: Operators  # L_k
    second: Operators
    choices: np.ndarray  # O_k is second[choices[k]]

    def part(self, terms: np.ndarray) -> "Products":
        """Return the products with these numbers."""
        return Products(self.first.taken(terms), self.second, self.choices[terms])


def applied(products: Products, last: Operators, ket: Tensor, bra: Shape) -> Tensor:
    """Return Σ_k (L_k ⊗ O_k ⊗ R_k) ket, where R_k is last[k], as a tensor of the shape `bra`.

    The arithmetic has the precision of the operators.
    """
    dtype = last.data.dtype
    images = np.zeros((len(ket.data), bra.size), dtype)
    for tensor, image in zip(ket.data, images, strict=True):
        _on_threads(products, ket.shape, tensor.astype(dtype, copy=False), bra, last.arrays, image[:0], image)
    return Tensor(bra, images.astype(ket.data.dtype, copy=False))


def renormalised(products: Products, bra: Tensor, ket: Tensor) -> Operators:
    """Return the operators bra† (L_k ⊗ O_k) ket.

    Both tensors have the total charge zero. So the opposite of a last space has the charges of the first two.
    """
    shifts = products.first.shifts + products.second.shifts[products.choices]
    found = Operators(bra.shape.spaces[2].opposite(), ket.shape.spaces[2].opposite(), shifts, ket.data.dtype)
    conjugate = bra.data[0].conj()
    _on_threads(products, ket.shape, ket.data[0], bra.shape, found.arrays, conjugate, found.data)
    return found


def _on_threads(
    products: Products,
    shape: Shape,
    ket: np.ndarray,
    bra: Shape,
    last: tuple[np.ndarray, ...],
    conjugate: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Share the ket's blocks among the cores, and add all their results to `sums`."""
    check_deadline()
    first, second, choices = products
    largest = np.maximum(bra.sizes.max(axis=0, initial=0), shape.sizes.max(axis=0, initial=0))
    room = int(max(largest.prod(), largest[2] ** 2))
    by_size = np.argsort(-shape.sizes.prod(axis=1), kind="stable")
    threads = min(cores_of_task(), 1 + ket.size * choices.size // _WORK_PER_THREAD)

    def work(thread: int) -> np.ndarray:
        own = np.zeros_like(sums) if thread else sums
        scratch = np.empty((3, room), ket.dtype)
        blocks = by_size[thread::threads].copy()
        arrays = (shape.arrays, bra.arrays, first.arrays, second.arrays, last)
        _contract(blocks, choices, *arrays, ket, conjugate, scratch, own)
        return own

    if threads == 1:
        work(0)
        return
    with ThreadPoolExecutor(threads) as pool:
        for part in list(pool.map(work, range(threads)))[1:]:
            sums += part


@kernel()
def _contract(
    blocks: np.ndarray,
    choices: np.ndarray,
    ket_shape: Any,
    bra_shape: Any,
    first: Any,
    second: Any,
    last: Any,
    ket: np.ndarray,
    conjugate: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Form (L_k ⊗ O_k) ket. Multiply it by R_k, or else by the `conjugate` of a bra if that is not empty.

    In the second case `last` only says where the results belong.
    """
    sectors, sizes, starts, _ = ket_shape
    _, bra_sizes, bra_starts, bra_table = bra_shape
    first_targets, first_starts, _, first_data = first
    second_targets, second_starts, _, second_data = second
    _, last_starts, _, last_data = last
    for block in blocks:
        i, j, k = sectors[block, 0], sectors[block, 1], sectors[block, 2]
        rows, width, depth = sizes[block, 0], sizes[block, 1], sizes[block, 2]
        tensor = ket[starts[block] : starts[block + 1]].reshape(rows, width, depth)
        in_scratch = -1
        for term in range(choices.size):
            choice = choices[term]
            new_i, new_j = first_targets[term, i], second_targets[choice, j]
            if new_i < 0 or new_j < 0 or bra_table[new_i, new_j] < 0:
                continue
            target = bra_table[new_i, new_j]
            new_rows, new_width, new_depth = bra_sizes[target, 0], bra_sizes[target, 1], bra_sizes[target, 2]
            once = scratch[0][: rows * new_width * depth]
            if choice != in_scratch:
                in_scratch, at = choice, second_starts[choice, j]
                matrix = second_data[at : at + new_width * width].reshape(new_width, width)
                by_row = once.reshape(rows, new_width, depth)
                for row in range(rows):
                    np.dot(matrix, tensor[row], by_row[row])

            at = first_starts[term, i]
            matrix = first_data[at : at + new_rows * rows].reshape(new_rows, rows)
            twice = scratch[1][: new_rows * new_width * depth]
            np.dot(matrix, once.reshape(rows, new_width * depth), twice.reshape(new_rows, new_width * depth))

            pairs, at = new_rows * new_width, last_starts[term, k]
            in_bra, in_last = (
                slice(bra_starts[target], bra_starts[target + 1]),
                slice(at, at + new_depth * depth),
            )
            if conjugate.size:
                total, matrix = sums[in_last], conjugate[in_bra].reshape(pairs, new_depth)
                result = scratch[2][: total.size]
                np.dot(matrix.T, twice.reshape(pairs, depth), result.reshape(new_depth, depth))
            else:
                total, matrix = sums[in_bra], last_data[in_last].reshape(new_depth, depth)
                result = scratch[2][: total.size]
                np.dot(twice.reshape(pairs, depth), matrix.T, result.reshape(pairs, new_depth))
            for at in range(total.size):
                total[at] += result[at]
