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
    """The named columns, which are the file's first, as rows of the result."""
    names, needed = ", ".join(columns), len(columns)
    titles, rows = _titles_and_data(list(read_rows(path)), needed)
    if not rows:
        if labelled := [row for row in titles if None not in row.values[1:] and len(row.values) > 1]:
            raise labelled[0].error(f"the first column is text. The columns must be {names}.")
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
    count = next((index for index, row in enumerate(rows) if not _is_title(row, needed)), len(rows))
    return rows[:count], rows[count:]


def _is_title(row: Row, needed: int) -> bool:
    """As opposed to a row of data, with or without a slip in it."""
    values, fields = row.values[:needed], row.fields[:needed]
    if None not in values:
        return False
    damaged = [field for field, value in zip(fields, values, strict=True) if value is None]
    has_number = len(damaged) < len(fields)
    if len(fields) == needed and all(_stands_for_number(field, has_number) for field in damaged):
        return False
    numbers = sum(value is not None for value in row.values)
    begins_with_count = re.match(r"\d+[\s,;]", row.text)  # as in "3 bands"
    return 2 * numbers <= len(row.values) and (values[0] is None or bool(begins_with_count))


def _stands_for_number(field: str, beside_number: bool) -> bool:
    """Signs alone, such as ---- or ****, are a ruled line unless there is a number beside them."""
    if _PLACEHOLDER.fullmatch(field) or (beside_number and _NO_WORD.fullmatch(field)):
        return True
    has_words = re.search(r"[^\W\d_]", re.sub(r"(?<=[\d.])[ed]", "", field, flags=re.I))
    is_garbled = _BEGINS_AS_NUMBER.match(field) and (beside_number or not has_words)
    return bool(is_garbled) and not _DATE_OR_TIME.fullmatch(field)


def _check_title(row: Row, columns: tuple[str, ...]) -> None:
    if _IMAGINARY_BEFORE_REAL.search(row.text):
        raise row.error("this title has the imaginary part before the real one. Exchange the columns.")
    first, *others = row.fields
    if _DENSITY_TITLE.fullmatch(first) and others and _ENERGY_TITLE.fullmatch(others[0]):
        raise row.error(f"by this title the columns are swapped. They must be {', '.join(columns)}.")
    if len(row.values) >= len(columns) and None not in row.values[1 : len(columns)]:
        message = f"{row.place} is skipped as a title, though it may be data: {row.text[:120]!r}."
        warnings.warn(f"{message} A title is safest behind #.", AccuracyWarning, stacklevel=3)


def _needed_numbers(row: Row, first: Row, columns: tuple[str, ...]) -> list[float]:
    """Further columns may hold anything, but a missing cell must not shift them into the needed ones."""
    names, needed = ", ".join(columns), len(columns)
    numbers = row.numbers(f"a row of numbers ({names})", needed)
    found, expected = len(row.leading_numbers), max(len(first.leading_numbers), needed)
    if found < needed or (found != expected and len(row.values) != len(first.values)):
        known = names if expected == needed else f"as in line {first.number}"
        raise row.error(f"{found} columns instead of {expected} ({known}). A title starts with #.")
    if not np.isfinite(numbers).all():
        raise row.error(f"NaN or an infinite value, at {columns[0]} = {numbers[0]:g}.")
    return numbers


def _without_repeats(rows: list[Row], table: np.ndarray, columns: tuple[str, ...]) -> np.ndarray:
    first_at: dict[float, int] = {}
    for index, values in enumerate(table):
        first = first_at.setdefault(values[0], index)
        if (values != table[first]).any():
            cause = f"{columns[0]} = {values[0]:g} has other values in line {rows[first].number}."
            raise rows[index].error(cause + _swap_hint(table, columns))
    return table[list(first_at.values())]


def _swap_hint(table: np.ndarray, columns: tuple[str, ...]) -> str:
    """For a table whose first column is no mesh: which other column is one."""
    for index in range(1, len(columns)):
        steps = np.diff(table[:, index])
        if (steps > 0).all() or (steps < 0).all():
            return (
                f" Column {index + 1} looks like the {columns[0]}, so the columns seem to be swapped; "
                f"they must be {', '.join(columns)}."
            )
    return ""


def _refuse_labels(rows: list[Row], table: np.ndarray, columns: tuple[str, ...]) -> None:
    """Row numbers, a header of numbers or a second table would pass for data."""
    names, hint = ", ".join(columns), _swap_hint(table, columns)
    x, steps, first_row = table[:, 0], np.diff(table[:, 0]), np.array(rows[0].leading_numbers)
    if len(x) > 2 and first_row.size > len(columns) and x[0] in (0, 1) and np.all(steps == 1):
        raise rows[0].error(f"the first column seems to count the rows. The columns must be {names}.")
    header = len(x) > 2 and not (first_row % 1).any() and steps[0] * steps[1] < 0
    if header or (len(x) > 5 and x[0].is_integer() and abs(steps[0]) > 3 * np.ptp(x[1:])):
        raise rows[0].error(f"this row seems to be a header of numbers. A title starts with #.{hint}")
    # Each sign may have its own block, in either order.
    for side in (np.flatnonzero(x < 0), np.flatnonzero(x > 0)):
        moves = np.diff(x[side])
        if (turns := np.flatnonzero(moves * moves[moves != 0][:1].sum() < 0)).size:
            cause = f"the first column turns back.{hint or f' Give one table of {names}.'}"
            raise rows[side[turns[0] + 1]].error(cause)
