"""Reading a function of energy from columns of text."""

import itertools
import warnings
from pathlib import Path

import numpy as np

from ..errors import AccuracyWarning, InputError
from .text import Row, read_rows


def read_table(path: Path, columns: tuple[str, ...]) -> np.ndarray:
    """The named columns, which are the file's first, as rows of the result."""
    names = ", ".join(columns)
    rows = list(itertools.dropwhile(_is_title, read_rows(path)))
    if not rows:
        raise InputError(f"{path} has no rows of numbers ({names}).")
    table = [row.numbers(f"a row of numbers ({names})") for row in rows]
    width = max(len(table[0]), len(columns))
    first_at: dict[float, int] = {}
    for index, (row, values) in enumerate(zip(rows, table, strict=True)):
        if len(values) != width:
            known = names if width == len(columns) else f"as in line {rows[0].number}"
            raise row.error(f"{len(values)} columns instead of {width} ({known}). A title starts with #.")
        if not np.isfinite(values[: len(columns)]).all():
            raise row.error(f"NaN or an infinite value, at {columns[0]} = {values[0]:g}.")
        if values[: len(columns)] != table[first := first_at.setdefault(values[0], index)][: len(columns)]:
            raise row.error(f"{columns[0]} = {values[0]:g} has other values in line {rows[first].number}.")
    numbers = np.array(table)
    _refuse_labels(rows[0], numbers, len(columns), names)
    if width > len(columns):
        message = f"{path} has {width} columns. The first {len(columns)} are read, as {names}."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return numbers[list(first_at.values()), : len(columns)].T


def _is_title(row: Row) -> bool:
    """As opposed to a first row of numbers with a slip in it."""
    numeric, first = sum(value is not None for value in row.values), row.values[0]
    return 2 * numeric <= len(row.values) and (first is None or first.is_integer())


def _refuse_labels(first: Row, numbers: np.ndarray, needed: int, names: str) -> None:
    """Data frames number their rows and columns, which would pass for data."""

    def counts(values: np.ndarray) -> bool:
        return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))

    steps = np.diff(numbers[:, 0])
    if len(numbers) > 2 and numbers.shape[1] > needed and counts(numbers[:, 0]):
        raise first.error(f"the first column seems to count the rows. The columns must be {names}.")
    if counts(numbers[0]) and len(steps) > 1 and steps[0] * steps[1] < 0:
        raise first.error("this row seems to number the columns. A title starts with #.")
