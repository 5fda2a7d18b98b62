"""Reading Wannier90's `_hr.dat`."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..spectra.continuum import dagger, hermitian_part
from .hoppings import Hoppings
from .interaction import shell_size
from .tables import read_text

_HERMITIAN_NOISE = 1e-3  # over the largest hopping

Vector = tuple[int, ...]
Lines = Iterator[tuple[int, list[str]]]  # the number and the fields of each


def read_hoppings(path: Path) -> Hoppings:
    """A title, the numbers of orbitals and of vectors R, their degeneracies, and rows of R, m, n, H_mn(R)."""
    text = read_text(path).splitlines()
    rows = (re.sub(r"(?<=\d)-", " -", line).split() for line in text[1:])  # a wide number fills its column
    lines = ((number, fields) for number, fields in enumerate(rows, start=2) if fields)
    try:
        number, (size,) = _counts(path, lines, 1, "the number of orbitals")
        shell_size(f"{path}, line {number}: the number of orbitals", size)
        _, (count,) = _counts(path, lines, 1, "the number of lattice vectors")
        _, degeneracies = _counts(path, lines, count, f"the degeneracies of {count} lattice vectors")
        vectors, matrices, origins = _elements(path, lines, size, count)
    except StopIteration:
        raise InputError(
            f"{path} ends at line {len(text)}, before all that its header announces. It may be truncated."
        ) from None
    if surplus := next(lines, None):
        raise InputError(
            f"{path}, line {surplus[0]}: more rows than {count} lattice vectors and {size} orbitals have."
        )
    return _hermitian_hoppings(path, vectors, matrices / np.array(degeneracies)[:, None, None], origins)


def _counts(path: Path, lines: Lines, count: int, name: str) -> tuple[int, list[int]]:
    """The next `count` positive integers, and the number of their last line."""
    values: list[int] = []
    while len(values) < count:
        number, fields = next(lines)
        if len(values) + len(fields) > count or not all(f.isdecimal() and int(f) for f in fields):
            raise InputError(f"{path}, line {number}: expected {name}, not {' '.join(fields)!r}.")
        values += map(int, fields)
    return number, values


def _elements(path: Path, lines: Lines, size: int, count: int) -> tuple[list[Vector], np.ndarray, np.ndarray]:
    """The vectors in the order of their degeneracies, their matrices, and the line of each element."""
    places: dict[Vector, int] = {}
    matrices, origins = np.zeros((count, size, size), complex), np.zeros((count, size, size), int)
    for _ in range(matrices.size):
        number, fields = next(lines)
        where = f"{path}, line {number}"
        try:
            r1, r2, r3, row, column = map(int, fields[:5])
            real, imaginary = (float(field.lower().replace("d", "e")) for field in fields[5:])
        except ValueError:
            raise InputError(f"{where}: expected R1 R2 R3 m n Re Im, not {' '.join(fields)!r}.") from None
        if not math.isfinite(real + imaginary):
            raise InputError(f"{where}: NaN or an infinite value.")
        if not (1 <= row <= size and 1 <= column <= size):
            raise InputError(f"{where}: the header has orbitals 1 to {size}, but these are {row}, {column}.")
        element = places.setdefault((r1, r2, r3), len(places)), row - 1, column - 1
        if len(places) > count:
            raise InputError(
                f"{where}: more than the header's {count} lattice vectors of {size}×{size} rows."
            )
        if origins[element]:
            raise InputError(f"{where}: the same R, m and n as in line {origins[element]}.")
        matrices[element], origins[element] = complex(real, imaginary), number
    return list(places), matrices, origins


def _hermitian_hoppings(
    path: Path, vectors: list[Vector], matrices: np.ndarray, origins: np.ndarray
) -> Hoppings:
    offsets = np.array(vectors)
    hops = offsets.any(axis=1) & matrices.any(axis=(1, 2))
    if not hops.any():
        raise InputError(f"{path} has no hopping between sites.")
    places = {vector: place for place, vector in enumerate(vectors)}
    opposite = np.array([places.get(tuple(-r for r in vector), -1) for vector in vectors])
    mirrored = dagger(matrices[opposite]) * (opposite >= 0)[:, None, None]
    defect = np.abs(matrices - mirrored)
    if defect.max() > _HERMITIAN_NOISE * np.abs(matrices[hops]).max():
        place, row, column = np.unravel_index(defect.argmax(), defect.shape)
        cause = f"is {defect.max():.3g} from the conjugate of line {origins[opposite[place], column, row]}"
        raise InputError(
            f"{path}, line {origins[place, row, column]}: H is not Hermitian. Over its degeneracy, this "
            f"element {cause if opposite[place] >= 0 else 'has no partner at −R'}."
        )
    levels = hermitian_part(matrices[~offsets.any(axis=1)].sum(axis=0))
    matrices = (matrices + mirrored) / 2
    hops = offsets.any(axis=1) & matrices.any(axis=(1, 2)) & (opposite >= 0)
    return Hoppings(levels, offsets[hops][:, offsets[hops].any(axis=0)], matrices[hops])
