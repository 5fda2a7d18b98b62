"""Reading a function of energy from columns of text."""

import itertools
import re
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
    _refuse_labels(rows, numbers, len(columns), names)
    if width > len(columns):
        message = f"{path} has {width} columns. The first {len(columns)} are read, as {names}."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return numbers[list(first_at.values()), : len(columns)].T


def _is_title(row: Row) -> bool:
    """As opposed to a first row of numbers with a slip in it."""
    if re.search(
        r"(?<![a-z])im(ag)?[\s_(]?(delta|Δ|[^a-z]).*(?<![a-z])re(al)?[\s_(]?(delta|Δ|[^a-z]|$)",
        row.text,
        re.I,
    ):
        raise row.error("this title has the imaginary part before the real one. Exchange the columns.")
    numeric = sum(value is not None for value in row.values)
    return 2 * numeric <= len(row.values) and (
        row.values[0] is None or bool(re.match(r"\d+[\s,;]", row.text))
    )


def _refuse_labels(rows: list[Row], numbers: np.ndarray, needed: int, names: str) -> None:
    """Row numbers, a header of numbers or a second table would pass for data."""
    x, steps = numbers[:, 0], np.diff(numbers[:, 0])
    if len(x) > 2 and numbers.shape[1] > needed and x[0] in (0, 1) and np.all(steps == 1):
        raise rows[0].error(f"the first column seems to count the rows. The columns must be {names}.")
    header = len(x) > 2 and not (numbers[0] % 1).any() and steps[0] * steps[1] < 0
    if header or (len(x) > 5 and x[0].is_integer() and abs(steps[0]) > 3 * np.ptp(x[1:])):
        raise rows[0].error("this row seems to be a header of numbers. A title starts with #.")
    # Each sign may have its own block, in either order.
    for side in (np.flatnonzero(x < 0), np.flatnonzero(x > 0)):
        moves = np.diff(x[side])
        if (turns := np.flatnonzero(moves * moves[moves != 0][:1].sum() < 0)).size:
            raise rows[side[turns[0] + 1]].error(f"the first column turns back. Give one table of {names}.")
