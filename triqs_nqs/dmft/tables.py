"""Reading a function of energy from columns of text."""

import re
import warnings
from pathlib import Path

import numpy as np

from ..support.errors import AccuracyWarning, InputError
from .text import Row, read_rows

_DATE_OR_TIME = re.compile(r"\d+([-/.])\d+\1\d+|\d+:\d\d(:\d\d)?")
_BEGINS_AS_NUMBER = re.compile(r"[^\w.]*\.?\d")
# What people, spreadsheets and Fortran write in the place of a number.
_PLACEHOLDER = re.compile(r"n/?a|n\.a\.|null|none|missing|err(or)?|\?+", re.I)
_NO_WORD = re.compile(r"\W*")
_ENERGY_TITLE = re.compile(r"e|w|ω|omega|energy|energies|freq(uency)?", re.I)
_IMAGINARY_BEFORE_REAL = re.compile(
    r"(?<![a-z])im(ag)?[\s_(]?(delta|Δ|[^a-z]).*(?<![a-z])re(al)?[\s_(]?(delta|Δ|[^a-z]|$)", re.I
)
_DENSITY_TITLE = re.compile(r"(t|p|total_?)?dos|rho|ρ|density", re.I)


def read_table(path: Path, columns: tuple[str, ...]) -> np.ndarray:
    """Return the first columns of a text file, one for each name in `columns`, as the rows of an array.

    Titles and exact repeats are skipped. Whatever could be misread raises InputError, with its line.
    """
    names = ", ".join(columns)
    needed = len(columns)
    titles, rows = _titles_and_data(list(read_rows(path)), needed)
    if not rows:
        for title in titles:
            if len(title.values) > 1 and None not in title.values[1:]:
                raise title.error(f"the first column is text. The columns must be {names}.")
        raise InputError(f"{path} has no rows of numbers ({names}).")
    for title in titles:
        _check_title(title, columns)
    table = np.array([_needed_numbers(row, rows[0], columns) for row in rows])
    width = max(len(row.values) for row in rows)
    distinct = _without_repeats(rows, table, columns)
    _refuse_labels(rows, table, columns)
    if width > needed:
        message = f"{path} has {width} columns. The first {needed} are read, as {names}."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return distinct.T


def _titles_and_data(rows: list[Row], needed: int) -> tuple[list[Row], list[Row]]:
    """Split the rows before the first one that is no title."""
    count = next((index for index, row in enumerate(rows) if not _is_title(row, needed)), len(rows))
    return rows[:count], rows[count:]


def _is_title(row: Row, needed: int) -> bool:
    """Return whether the row is a title, as opposed to data with or without a typing error in it."""
    values = row.values[:needed]
    fields = row.fields[:needed]
    if None not in values:
        return False
    damaged = [field for field, value in zip(fields, values, strict=True) if value is None]
    has_number = len(damaged) < len(fields)
    if len(fields) == needed and all(_stands_for_number(field, has_number) for field in damaged):
        return False
    number_count = sum(value is not None for value in row.values)
    is_mostly_text = 2 * number_count <= len(row.values)
    begins_with_count = re.match(r"\d+[\s,;]", row.text)  # as in "3 bands"
    return is_mostly_text and (values[0] is None or bool(begins_with_count))


def _stands_for_number(field: str, beside_number: bool) -> bool:
    """Return whether a field that is no number was meant as one: it is a placeholder, or mistyped.

    Signs alone, such as ---- or ****, are a ruled line unless there is a number beside them.
    """
    if _PLACEHOLDER.fullmatch(field) or (beside_number and _NO_WORD.fullmatch(field)):
        return True
    without_exponent = re.sub(r"(?<=[\d.])[ed]", "", field, flags=re.I)
    has_words = re.search(r"[^\W\d_]", without_exponent)
    is_garbled = _BEGINS_AS_NUMBER.match(field) and (beside_number or not has_words)
    return bool(is_garbled) and not _DATE_OR_TIME.fullmatch(field)


def _check_title(row: Row, columns: tuple[str, ...]) -> None:
    """Raise InputError if the title names the columns in the wrong order, and warn if it may be data."""
    if _IMAGINARY_BEFORE_REAL.search(row.text):
        raise row.error("this title has the imaginary part before the real one. Exchange the columns.")
    first, *others = row.fields
    if _DENSITY_TITLE.fullmatch(first) and others and _ENERGY_TITLE.fullmatch(others[0]):
        raise row.error(f"by this title the columns are swapped. They must be {', '.join(columns)}.")
    if len(row.values) >= len(columns) and None not in row.values[1 : len(columns)]:
        message = f"{row.place} is skipped as a title, though it may be data: {row.text[:120]!r}."
        warnings.warn(f"{message} A title is safest behind #.", AccuracyWarning, stacklevel=3)


def _needed_numbers(row: Row, first: Row, columns: tuple[str, ...]) -> list[float]:
    """Return the row's numbers in the named columns. `first` is the first row of data.

    Further columns may hold anything, but a missing cell must not shift them into the needed ones.
    """
    names = ", ".join(columns)
    needed = len(columns)
    numbers = row.numbers(f"a row of numbers ({names})", needed)
    found = len(row.leading_numbers)
    expected = max(len(first.leading_numbers), needed)
    if found < needed or (found != expected and len(row.values) != len(first.values)):
        known = names if expected == needed else f"as in line {first.number}"
        raise row.error(f"{found} columns instead of {expected} ({known}). A title starts with #.")
    if not np.isfinite(numbers).all():
        raise row.error(f"NaN or an infinite value, at {columns[0]} = {numbers[0]:g}.")
    return numbers


def _without_repeats(rows: list[Row], table: np.ndarray, columns: tuple[str, ...]) -> np.ndarray:
    """Drop the rows that repeat an earlier one. Other values at the same energy raise InputError."""
    first_at: dict[float, int] = {}
    for index, values in enumerate(table):
        first = first_at.setdefault(values[0], index)
        if (values != table[first]).any():
            cause = f"{columns[0]} = {values[0]:g} has other values in line {rows[first].number}."
            raise rows[index].error(cause + _swap_hint(table, columns))
    return table[list(first_at.values())]


def _swap_hint(table: np.ndarray, columns: tuple[str, ...]) -> str:
    """Return a sentence that names another column which is monotonic like a mesh, or "" if none is."""
    for index in range(1, len(columns)):
        steps = np.diff(table[:, index])
        if (steps > 0).all() or (steps < 0).all():
            return (
                f" Column {index + 1} looks like the {columns[0]}, so the columns seem to be swapped; "
                f"they must be {', '.join(columns)}."
            )
    return ""


def _refuse_labels(rows: list[Row], table: np.ndarray, columns: tuple[str, ...]) -> None:
    """Raise InputError for row numbers, a header of numbers or a second table, which would pass for data."""
    names = ", ".join(columns)
    hint = _swap_hint(table, columns)
    mesh = table[:, 0]
    first_row = np.array(rows[0].leading_numbers)
    if first_row.size > len(columns) and _counts_rows(mesh):
        raise rows[0].error(f"the first column seems to count the rows. The columns must be {names}.")
    if _begins_with_header(mesh, first_row):
        raise rows[0].error(f"this row seems to be a header of numbers. A title starts with #.{hint}")
    turn = _turning_point(mesh)
    if turn is not None:
        remedy = hint or f" Give one table of {names}."
        raise rows[turn].error(f"the first column turns back.{remedy}")


def _counts_rows(mesh: np.ndarray) -> bool:
    return len(mesh) > 2 and mesh[0] in (0, 1) and bool(np.all(np.diff(mesh) == 1))


def _begins_with_header(mesh: np.ndarray, first_row: np.ndarray) -> bool:
    """Return whether the first point is a whole number that runs against the mesh or lies far outside it."""
    steps = np.diff(mesh)
    all_whole = not (first_row % 1).any()
    if len(mesh) > 2 and all_whole and steps[0] * steps[1] < 0:
        return True
    return len(mesh) > 5 and mesh[0].is_integer() and abs(steps[0]) > 3 * np.ptp(mesh[1:])


def _turning_point(mesh: np.ndarray) -> int | None:
    """Return the index at which the mesh changes direction, if it does. Each sign may have its own order."""
    for side in (np.flatnonzero(mesh < 0), np.flatnonzero(mesh > 0)):
        steps = np.diff(mesh[side])
        moves = steps[steps != 0]
        if moves.size == 0:
            continue
        backwards = np.flatnonzero(steps * moves[0] < 0)
        if backwards.size:
            return int(side[backwards[0] + 1])
    return None
