"""Linear algebra on bundles of vectors, which share each look-up of an element of H.

A bundle is a real array [row, part, slot, lane]. The parts are the real and, for a complex H, the imaginary
one. Each lane is a calculation of its own, with a vector in each slot.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..support.compilation import kernel
from ..support.deadline import check_deadline
from .lanes import LANES, load, plus_product, repeated, store, zeros

_STRETCH = 128  # rows that stay in the first-level cache, and whose sum loses little in single precision


@dataclass(frozen=True, eq=False)
class BundleMatrix:
    """A Hermitian matrix as the real one that acts on the rows and parts of a bundle."""

    real_form: sparse.csr_array
    parts: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, precision: type) -> "BundleMatrix":
        is_complex = np.iscomplexobj(matrix.data)
        if is_complex:
            matrix = sparse.csr_array(
                sparse.kron(matrix.real, np.eye(2), "csr")
                + sparse.kron(matrix.imag, [[0, -1], [1, 0]], "csr")
            )
        real_form = matrix.astype(precision)
        real_form.eliminate_zeros()
        return cls(real_form, 1 + is_complex)

    @property
    def size(self) -> int:
        return int(self.real_form.shape[0]) // self.parts

    def bundled(self, vectors: np.ndarray) -> np.ndarray:
        """Return the bundle of vectors [row, slot, lane]."""
        bundle = np.empty((len(vectors), self.parts, *vectors.shape[1:]), self.real_form.dtype)
        for part, values in zip(range(self.parts), (np.real, np.imag), strict=False):
            bundle[:, part] = values(vectors)
        return bundle

    def apply(self, x: np.ndarray, out: np.ndarray, of_h: float, of_x: float, of_out: float) -> None:
        """Replace `out` by of_h × H x + of_x × x + of_out × out."""
        check_deadline()
        matrix = self.real_form
        factors = np.array([of_h, of_x, of_out], matrix.dtype)
        starts, columns = (
            indices.view(f"u{indices.itemsize}") for indices in (matrix.indptr, matrix.indices)
        )
        _apply(starts, columns, matrix.data, factors, np.uint64(x.shape[2]), x, out)

    def times(self, x: np.ndarray) -> np.ndarray:
        image = np.zeros_like(x)
        self.apply(x, image, 1, 0, 0)
        return image


def unbundled(bundle: np.ndarray) -> np.ndarray:
    """Return the vectors as [row, slot, lane]."""
    return bundle[:, 0] if bundle.shape[1] == 1 else bundle[:, 0] + 1j * bundle[:, 1]


def overlaps(bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """Return <bra_a|ket_b> as [lane, a, b], in double precision."""
    _, parts, slots, _ = bras.shape
    sums = np.zeros((parts * slots, parts * slots, LANES))
    _overlaps(bras, kets, np.empty(LANES, bras.dtype), sums)
    real = sums.transpose(2, 0, 1)
    if parts == 1:
        return real
    a, b = slice(slots), slice(slots, None)
    return real[:, a, a] + real[:, b, b] + 1j * (real[:, a, b] - real[:, b, a])


def combine(out: np.ndarray, x: np.ndarray, coefficients: np.ndarray, adds: bool) -> None:
    """Write Σ_a x_a coefficients[lane, a, b] to slot b of `out`, or add it to that."""
    if out.shape[1] == 2:
        real, imaginary = coefficients.real, coefficients.imag
        coefficients = np.block([[real, imaginary], [-imaginary, real]])
    _combine(out, x, np.ascontiguousarray(coefficients.transpose(2, 1, 0), out.dtype), adds)


@kernel(allocates=False)
def _apply(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    factors: np.ndarray,
    slots: np.uint64,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Do the work of `BundleMatrix.apply`. One pass through a row serves two slots."""
    of_h, of_x, of_out = repeated(factors[0]), repeated(factors[1]), repeated(factors[2])
    one = np.uint64(1)
    for row in range(np.uint64(starts.size - 1)):
        for slot in range(np.uint64(0), slots, np.uint64(2)):
            first = second = zeros(x)
            has_second = slot + one < slots
            if has_second:
                for at in range(starts[row], starts[row + one]):
                    value, place = repeated(values[at]), columns[at] * slots + slot
                    first = plus_product(first, value, load(x, place))
                    second = plus_product(second, value, load(x, place + one))
            else:
                for at in range(starts[row], starts[row + one]):
                    first = plus_product(first, repeated(values[at]), load(x, columns[at] * slots + slot))
            for k in range(one + np.uint64(has_second)):
                here = row * slots + slot + k
                rest = plus_product(plus_product(zeros(x), of_x, load(x, here)), of_out, load(out, here))
                store(out, here, plus_product(rest, of_h, second if k else first))


@kernel(allocates=False)
def _overlaps(bras: np.ndarray, kets: np.ndarray, scratch: np.ndarray, sums: np.ndarray) -> None:
    width = len(sums)
    for first in range(0, len(bras), _STRETCH):
        for a in range(width):
            for b in range(width):
                total = zeros(bras)
                for row in range(first, min(first + _STRETCH, len(bras))):
                    total = plus_product(total, load(bras, row * width + a), load(kets, row * width + b))
                store(scratch, 0, total)
                for lane in range(LANES):
                    sums[a, b, lane] += scratch[lane]


@kernel(allocates=False)
def _combine(out: np.ndarray, x: np.ndarray, coefficients: np.ndarray, adds: bool) -> None:
    width = len(coefficients)
    for row in range(len(out)):
        for b in range(width):
            total = load(out, row * width + b) if adds else zeros(out)
            for a in range(width):
                total = plus_product(total, load(x, row * width + a), load(coefficients, b * width + a))
            store(out, row * width + b, total)
