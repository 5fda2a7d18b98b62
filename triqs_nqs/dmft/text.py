"""Lines and numbers from text files, however an editor, a spreadsheet or Fortran wrote them."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..support.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors, typesetters and East Asian keyboards put for a minus.
_DASHES = "\N{MINUS SIGN}\u2010\u2011\u2012\N{EN DASH}\N{EM DASH}\u2015\ufe58\ufe63\uff0d"
_INVISIBLE = "\ufeff\x1a\u200b\u200e\u200f\u2060"
_TYPOGRAPHY = str.maketrans(_DASHES + "\xa0\u202f", "-" * len(_DASHES) + "  ", _INVISIBLE)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
_DECIMAL_COMMA = re.compile(r'\d,\d+\S*[\s;]+[-+\d]|\d[\s;]+-?\d+,\d|"-?\d+,\d')
_PLAIN = re.compile(r"[-+.0-9eE \t]+")
# As spreadsheets can show a negative number.
_BRACKETED_NUMBER = re.compile(r"(?<![^\s,;])\(\s*\d*\.\d+\s*\)")
_COMMENT_MARK = re.compile("[#!%@&]")
# What a spreadsheet, or C on Windows (1.#INF), writes for a value that failed. It begins like a comment.
_FAILED_VALUE = re.compile(
    r"#(?:DIV/0!|N/A|NAME\?|(?:VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!)(?![^\s,;\"')])"
    r"|(?<=1\.)#(?:INF|IND|[QS]NAN)"
)
# A string or a comment (group 1), which must stay as it is, or else a number that stands as a value.
_TOML_TOKEN = re.compile(
    rf"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|(?<=[=\[,\s]){_NUMBER}(?=[\s,\]}}#])""", re.I
)
# For a line that is not valid TOML: a pattern of the likely slip, and the advice for it.
_TOML_HINTS = {
    r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
    r'"[^"]*\\': "Write a path with / or in 'single quotes'.",
    r"^[^=\[]*$|!": "Titles and comments start with #.",
    r"=\s*[^\s\d\[\"'+.-]": 'Text needs straight "quotes", and true and false are in lower case.',
}


class Row(NamedTuple):
    """A line that is neither blank nor a comment."""

    path: Path
    number: int  # of the line, from 1
    text: str
    fields: list[str]
    values: list[float | None]  # of each field; None where it is no number

    @property
    def leading_numbers(self) -> list[float]:
        """The values before the first field that is text."""
        end = self.values.index(None) if None in self.values else None
        return [value for value in self.values[:end] if value is not None]

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, cause: str) -> InputError:
        """Return an InputError that names the file and the line."""
        return InputError(f"{self.place}: {cause}")

    def numbers(self, expected: str, count: int | None = None) -> list[float]:
        """Return all fields, or the first `count`, as numbers. `expected` describes them in the error."""
        numbers = self.leading_numbers
        has_decimal_point = "." in "".join(self.fields[: len(numbers)])
        if "," in self.text and not has_decimal_point and _DECIMAL_COMMA.search(self.text):
            raise self.error("decimal commas are ambiguous here; use points.")
        if None in self.values[:count]:
            raise self.error(f"expected {expected}, not {self.text[:120]!r}.")
        return numbers[:count]


def read_lines(path: Path) -> list[str]:
    """Return the lines of a file in any common encoding, with typographic dashes and spaces made plain."""
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    text = raw.decode(_encoding(raw), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Unpack it, or export it as plain text.")
    if not text.strip():
        return []
    return re.split(r"\r*\n|\r", text.translate(_TYPOGRAPHY).rstrip())


def _encoding(raw: bytes) -> str:
    """Guess the encoding of a file from its bytes."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return name
    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    for start, name in enumerate(("utf-16-be", "utf-16-le")):
        if raw[start::2].count(0) > 0.4 * len(raw):
            return name
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # With a byte order mark it is UTF-8 all the same, and the other bytes can only be in comments.
        return "utf-8" if raw.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8"


def read_rows(path: Path) -> Iterator[Row]:
    """Yield the lines that are neither blank nor comments, split at blanks, commas or semicolons."""
    for number, line in enumerate(read_lines(path), start=1):
        if plain := _plain_row(path, number, line):
            yield plain
            continue
        content = _COMMENT_MARK.split(line)[0]
        if failed := _FAILED_VALUE.match(line, len(content)):
            raise Row(path, number, line, [], []).error(
                f"{failed[0]} marks a value that could not be computed."
            )
        if text := content.strip(" \t\f,;"):
            is_data = re.match(r"[-+(]?\.?\d", text)
            if is_data and _BRACKETED_NUMBER.search(text):
                raise Row(path, number, line, [], []).error(
                    "a number alone in brackets is ambiguous; write a negative number with a minus."
                )
            # A wide number fills its column, and Fortran puts a complex one in brackets.
            spaced = re.sub(r"(?<=\d)(?=-\d*\.\d)|[()]", " ", text).strip()
            fields = [field.strip("\"'") for field in re.split(r"\s*[,;]\s*|\s+", spaced)]
            yield Row(path, number, text, fields, [_parse_number(field) for field in fields])


def _plain_row(path: Path, number: int, line: str) -> Row | None:
    """Return the row if the line is only numbers between blanks, and otherwise None.

    Such lines make up nearly all of a large file, and are read ten times faster here.
    """
    if not _PLAIN.fullmatch(line) or not (fields := line.split()):
        return None
    try:
        return Row(path, number, line.strip(), fields, list(map(float, fields)))
    except ValueError:
        return None


def _parse_number(field: str) -> float | None:
    """Return the number that a field spells, in Python's or Fortran's notation, or None."""
    field = re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", field)  # Fortran drops the E of 1.0E-100
    if re.fullmatch(rf"{_NUMBER}|[-+]?(nan|inf|infinity)", field, re.I):
        return float(field.lower().replace("d", "e"))
    return None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, in which numbers may also be written as Fortran allows: 2., .5 and 1d-3."""

    def in_standard_notation(token: re.Match[str]) -> str:
        is_string_or_comment = bool(token[1])
        if is_string_or_comment or re.fullmatch(r"[-+]?\d+", token[0]):
            return token[0]
        return repr(_parse_number(token[0]))

    lines = read_lines(path)
    try:
        return tomllib.loads(_TOML_TOKEN.sub(in_standard_notation, "\n".join([*lines, ""])))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line_number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[line_number - 1].strip()
        hint = next((hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}, in {line[:120]!r}. {hint}".strip()) from None
