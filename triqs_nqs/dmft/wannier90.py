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

_HERMITIAN_NOISE = 1e-3  # over the largest hopping; a smaller H(R) − H(−R)† is averaged away
_FARTHEST = 1000  # the largest component of R that is accepted

_OTHER_ROUTE = (
    "For such a file, choose the correlated shells with DFTTools' Wannier90 converter, and run the loop with "
    "`triqs-nqs solid_dmft`. Or give the file to DCore, and run `triqs-nqs dcore`."
)

Vector = tuple[int, ...]


def assumed_shell(path: Path, orbitals: int) -> str:
    """Return the sentence that tells the user how the file is interpreted."""
    return (
        f"Assuming that {path} describes one atom with one Kanamori shell of {orbitals} "
        f"orbital{'s' if orbitals > 1 else ''}, and that each orbital holds both spins."
    )


def read_one_shell(path: Path) -> Hoppings:
    """Read the hoppings, and warn if the file looks like more than one spinless shell."""
    hoppings = read_hoppings(path)
    if looks := _appearance(path, hoppings):
        message = f"{looks}It is solved as one Kanamori shell all the same, which is then the wrong model."
        warnings.warn(f"{message} {_OTHER_ROUTE}", AccuracyWarning, stacklevel=2)
    return hoppings


def _appearance(path: Path, hoppings: Hoppings) -> str:
    """Return a sentence on what the file seems to hold other than one shell, or "" if nothing."""
    signs = "; and ".join(signs_against_one_shell(hoppings))
    return f"{path} seems to have {signs}. " if signs else ""


def read_hoppings(path: Path) -> Hoppings:
    """Read a `_hr.dat`, and return its Hermitian H(R), divided by the degeneracies of the R.

    The file has a title, the number of orbitals, the number of vectors R, their degeneracies, and then a row
    of R, m, n and H_mn(R) for each element.
    """
    all_rows = list(read_rows(path))
    if len(all_rows) > 1 and all(map(_is_title, all_rows)):
        raise all_rows[1].error(f"expected the number of orbitals, not {all_rows[1].text[:120]!r}.")
    rows = itertools.dropwhile(_is_title, all_rows)
    try:
        row, (size,) = _counts(rows, 1, "the number of orbitals")
        try:
            shell_size(f"{row.place}: the number of orbitals", size)
        except InputError as too_many:
            looks = ""
            if size**2 < len(all_rows):  # or else the size is mistyped, and could take all memory
                with suppress(InputError, StopIteration):
                    looks = _appearance(path, _hoppings(path, rows, size))
            raise InputError(f"{too_many} {looks}{_OTHER_ROUTE}") from None
        return _hoppings(path, rows, size)
    except StopIteration:
        last_line = all_rows[-1].number if all_rows else 0
        raise InputError(
            f"{path} ends at line {last_line}, before all that its header announces. It may be truncated."
        ) from None


def _hoppings(path: Path, rows: Iterator[Row], size: int) -> Hoppings:
    """Read the rows that follow the number of orbitals, which is `size`."""
    _, (count,) = _counts(rows, 1, "the number of lattice vectors")
    _, degeneracies = _counts(rows, count, f"the degeneracies of {count} lattice vectors")
    vectors, matrices, line_numbers = _elements(rows, size, count)
    if surplus := next(rows, None):
        raise surplus.error(f"more rows than {count} lattice vectors and {size} orbitals have.")
    return _hermitian_hoppings(path, vectors, matrices / np.array(degeneracies)[:, None, None], line_numbers)


def _is_title(row: Row) -> bool:
    """Return whether the row has text, or is a first line with several numbers, such as a date."""
    return None in row.values or (row.number == 1 and len(row.values) > 1)


def _counts(rows: Iterator[Row], count: int, name: str) -> tuple[Row, list[int]]:
    """Read the next `count` positive integers. Return the last row that was read, and the integers."""
    values: list[int] = []
    while len(values) < count:
        row = next(rows)
        numbers = row.numbers(name)
        if len(values) + len(numbers) > count or not all(x.is_integer() and x > 0 for x in numbers):
            raise row.error(f"expected {name}, not {row.text!r}.")
        values += map(int, numbers)
    return row, values


def _elements(rows: Iterator[Row], size: int, count: int) -> tuple[list[Vector], np.ndarray, np.ndarray]:
    """Read the rows of H_mn(R) for `count` vectors and `size` orbitals.

    Return the vectors in the order of their degeneracies, their matrices, and the line of each element.
    """
    places: dict[Vector, int] = {}
    matrices = np.zeros((count, size, size), complex)
    line_numbers = np.zeros((count, size, size), int)
    expected = "R1 R2 R3 m n Re Im"
    for _ in range(matrices.size):
        row = next(rows)
        numbers = row.numbers(expected)
        if len(numbers) != 7 or not all(x.is_integer() and abs(x) <= _FARTHEST for x in numbers[:5]):
            raise row.error(f"expected {expected}, not {row.text!r}.")
        *vector, m, n = map(int, numbers[:5])
        real, imaginary = numbers[5:]
        if not math.isfinite(real + imaginary):
            raise row.error("NaN or an infinite value.")
        if not (1 <= m <= size and 1 <= n <= size):
            raise row.error(f"the header has orbitals 1 to {size}, but these are {m}, {n}.")
        place = places.setdefault(tuple(vector), len(places))
        element = (place, m - 1, n - 1)
        if len(places) > count:
            raise row.error(f"more than the header's {count} lattice vectors of {size}×{size} rows.")
        if line_numbers[element]:
            raise row.error(f"the same R, m and n as in line {line_numbers[element]}.")
        matrices[element] = complex(real, imaginary)
        line_numbers[element] = row.number
    return list(places), matrices, line_numbers


def _hermitian_hoppings(
    path: Path, vectors: list[Vector], matrices: np.ndarray, line_numbers: np.ndarray
) -> Hoppings:
    """Return the Hoppings (H(R) + H(−R)†) / 2. Raise InputError if the two differ by more than noise."""
    offsets = np.array(vectors)
    is_off_site = offsets.any(axis=1)
    hops = is_off_site & matrices.any(axis=(1, 2))
    if not hops.any():
        raise InputError(f"{path} has no hopping between sites.")
    places = {vector: place for place, vector in enumerate(vectors)}
    opposite = np.array([places.get(tuple(-r for r in vector), -1) for vector in vectors])
    has_opposite = opposite >= 0
    mirrored = conjugate_transpose(matrices[opposite]) * has_opposite[:, None, None]  # zero if −R is missing
    defect = np.abs(matrices - mirrored)
    if defect.max() > _HERMITIAN_NOISE * np.abs(matrices[hops]).max():
        place, row, column = np.unravel_index(defect.argmax(), defect.shape)
        cause = (
            f"is {defect.max():.3g} from the conjugate of line {line_numbers[opposite[place], column, row]}"
        )
        raise InputError(
            f"{path}, line {line_numbers[place, row, column]}: H is not Hermitian. Over its degeneracy, this "
            f"element {cause if has_opposite[place] else 'has no partner at −R'}."
        )
    levels = hermitian_part(matrices[~is_off_site].sum(axis=0))
    matrices = (matrices + mirrored) / 2
    kept = is_off_site & matrices.any(axis=(1, 2)) & has_opposite
    directions_with_hopping = tuple(np.flatnonzero(offsets[kept].any(axis=0)).tolist())
    return Hoppings(
        levels, offsets[kept][:, directions_with_hopping], matrices[kept], directions_with_hopping
    )
