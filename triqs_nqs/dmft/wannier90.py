"""Reading Wannier90's `_hr.dat`."""

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..support.errors import AccuracyWarning, InputError
from ..support.hermitian import conjugate_transpose, hermitian_part
from .hoppings import Hoppings
from .interaction import shell_size
from .shell_check import signs_against_one_shell
from .text import Row, read_rows

_HERMITIAN_NOISE = 1e-3  # over the largest hopping
_FARTHEST = 1000  # component of R

_OTHER_ROUTE = (
    "For such a file, choose the correlated shells with DFTTools' Wannier90 converter, and run the loop with "
    "triqs_nqs.Solver, as example_dmft/dfttools_real_axis.py does."
)

Vector = tuple[int, ...]


def assumed_shell(path: Path, orbitals: int) -> str:
    return (
        f"Assuming that {path} describes one atom with one Kanamori shell of {orbitals} "
        f"orbital{'s' * (orbitals > 1)}, and that each orbital holds both spins."
    )


def read_one_shell(path: Path) -> Hoppings:
    """With a warning if the file looks like more than one spinless shell."""
    hoppings = read_hoppings(path)
    if looks := _appearance(path, hoppings):
        message = f"{looks}It is solved as one Kanamori shell all the same, which is then the wrong model."
        warnings.warn(f"{message} {_OTHER_ROUTE}", AccuracyWarning, stacklevel=2)
    return hoppings


def _appearance(path: Path, hoppings: Hoppings) -> str:
    signs = "; and ".join(signs_against_one_shell(hoppings))
    return f"{path} seems to have {signs}. " if signs else ""


def read_hoppings(path: Path) -> Hoppings:
    """A title, the numbers of orbitals and of vectors R, their degeneracies, and rows of R, m, n, H_mn(R)."""
    every = list(read_rows(path))
    if len(every) > 1 and all(map(_is_title, every)):
        raise every[1].error(f"expected the number of orbitals, not {every[1].text[:120]!r}.")
    rows = itertools.dropwhile(_is_title, every)
    try:
        row, (size,) = _counts(rows, 1, "the number of orbitals")
        try:
            shell_size(f"{row.place}: the number of orbitals", size)
        except InputError as too_many:
            looks = ""
            if size**2 < len(every):  # or else the size is mistyped, and could take all memory
                with suppress(InputError, StopIteration):
                    looks = _appearance(path, _hoppings(path, rows, size))
            raise InputError(f"{too_many} {looks}{_OTHER_ROUTE}") from None
        return _hoppings(path, rows, size)
    except StopIteration:
        raise InputError(
            f"{path} ends at line {every[-1].number if every else 0}, before all that its header announces. "
            "It may be truncated."
        ) from None


def _hoppings(path: Path, rows: Iterator[Row], size: int) -> Hoppings:
    """From the rows after the number of orbitals."""
    _, (count,) = _counts(rows, 1, "the number of lattice vectors")
    _, degeneracies = _counts(rows, count, f"the degeneracies of {count} lattice vectors")
    vectors, matrices, origins = _elements(rows, size, count)
    if surplus := next(rows, None):
        raise surplus.error(f"more rows than {count} lattice vectors and {size} orbitals have.")
    return _hermitian_hoppings(path, vectors, matrices / np.array(degeneracies)[:, None, None], origins)


def _is_title(row: Row) -> bool:
    return None in row.values or row.number == 1 < len(row.values)


def _counts(rows: Iterator[Row], count: int, name: str) -> tuple[Row, list[int]]:
    """The next `count` positive integers, and their last row."""
    values: list[int] = []
    while len(values) < count:
        numbers = (row := next(rows)).numbers(name)
        if len(values) + len(numbers) > count or not all(x.is_integer() and x > 0 for x in numbers):
            raise row.error(f"expected {name}, not {row.text!r}.")
        values += map(int, numbers)
    return row, values


def _elements(rows: Iterator[Row], size: int, count: int) -> tuple[list[Vector], np.ndarray, np.ndarray]:
    """The vectors in the order of their degeneracies, their matrices, and the line of each element."""
    places: dict[Vector, int] = {}
    matrices, origins = np.zeros((count, size, size), complex), np.zeros((count, size, size), int)
    for _ in range(matrices.size):
        numbers = (row := next(rows)).numbers(expected := "R1 R2 R3 m n Re Im")
        if len(numbers) != 7 or not all(x.is_integer() and abs(x) <= _FARTHEST for x in numbers[:5]):
            raise row.error(f"expected {expected}, not {row.text!r}.")
        (*vector, m, n), (real, imaginary) = map(int, numbers[:5]), numbers[5:]
        if not math.isfinite(real + imaginary):
            raise row.error("NaN or an infinite value.")
        if not (1 <= m <= size and 1 <= n <= size):
            raise row.error(f"the header has orbitals 1 to {size}, but these are {m}, {n}.")
        element = places.setdefault(tuple(vector), len(places)), m - 1, n - 1
        if len(places) > count:
            raise row.error(f"more than the header's {count} lattice vectors of {size}×{size} rows.")
        if origins[element]:
            raise row.error(f"the same R, m and n as in line {origins[element]}.")
        matrices[element], origins[element] = complex(real, imaginary), row.number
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
    mirrored = conjugate_transpose(matrices[opposite]) * (opposite >= 0)[:, None, None]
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
