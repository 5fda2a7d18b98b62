"""Reading columns of numbers from text files."""

import codecs
import re
from pathlib import Path

import numpy as np

from ..errors import InputError


def read_text(path: Path) -> str:
    """UTF-8 or, with a byte-order mark, UTF-16."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def read_table(path: Path, columns: tuple[str, ...]) -> np.ndarray:
    """The named columns, which are the file's first, as rows of the result.

    Numbers are separated by spaces, tabs or commas. Comments start with # or !, and text before the first
    row of numbers is a title.
    """
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        content = re.split("[#!]", line)[0].strip()
        if not content.strip(","):
            continue
        if re.search(r"\d,\d", content) and re.search(r"\d[\s;]+[-+\d]", content):
            raise InputError(f"{path}, line {number}: decimal commas are ambiguous here; use points.")
        try:
            fields = re.split(r"\s*[,;]\s*|\s+", content.rstrip(",;"))
            row = [float(field.strip('"').lower().replace("d", "e")) for field in fields]
        except ValueError:
            if not rows and not re.match(r"[-+]?\.?\d+[\d.eEdD+-]*[\s,;]+[-+.\d]", content):
                continue
            raise InputError(f"{path}, line {number}: {content!r} is not a row of numbers.") from None
        expected = len(rows[0]) if rows else max(len(row), len(columns))
        if len(row) != expected:
            raise InputError(
                f"{path}, line {number}: {len(row)} columns instead of {expected} ({', '.join(columns)})."
            )
        if not np.isfinite(row[: len(columns)]).all():
            raise InputError(f"{path}, line {number}: NaN or an infinite value.")
        rows.append(row)
    if not rows:
        raise InputError(f"{path} has no rows of numbers ({', '.join(columns)}).")
    return np.array(rows).T[: len(columns)]
