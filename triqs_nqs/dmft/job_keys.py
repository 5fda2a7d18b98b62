"""Checking the keys and values in the TOML tables of a job."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ..support.errors import InputError, real_number, unknown_name
from .interaction import shell_size

Table = dict[str, Any]


class Kind(NamedTuple):
    """One value of a table's `kind`: the other keys that it takes, and the function that builds from them."""

    required: list[str]
    optional: list[str]
    build: Callable[..., Any]


def checked_table(name: str, table: Any, required: Iterable[str], optional: Iterable[str]) -> Table:
    """Return `table` if it has all required keys and no unknown one. Otherwise raise InputError."""
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, not {table!r}.")
    valid = [*required, *optional]
    for key in table:
        if key not in valid:
            raise unknown_name(f"key in {name}:", key, valid)
    for key in required:
        if key not in table:
            raise InputError(f"{key!r} is missing from {name}.")
    return table


def checked_kind(name: str, table: Any, kinds: Mapping[str, Kind]) -> Kind:
    """Return the one of `kinds` that the table names. Raise InputError unless its other keys fit that."""
    every_key = dict.fromkeys(key for kind in kinds.values() for key in (*kind.required, *kind.optional))
    kind_name = checked_table(name, table, ["kind"], every_key)["kind"]
    if not isinstance(kind_name, str) or kind_name not in kinds:
        raise unknown_name(f"kind in {name}:", kind_name, kinds)
    kind = kinds[kind_name]
    checked_table(f"{name} of kind {kind_name!r}", table, ["kind", *kind.required], kind.optional)
    return kind


def orbital_count(table: Table, *keys: str) -> int:
    """Return the table's `orbitals`, or else the length of the first list among `keys`, or else 1."""
    if "orbitals" in table:
        return shell_size("orbitals", table["orbitals"])
    for key in keys:
        if isinstance(table.get(key), list):
            return shell_size(f"The length of {key}", len(table[key]))
    return 1


def per_orbital(name: str, value: Any, orbitals: int) -> list[float]:
    """Return a number for each orbital, from a list or from one number for all."""
    values = value if isinstance(value, list) else [value] * orbitals
    if len(values) != orbitals:
        raise InputError(f"{name} has {len(values)} entries, but there are {orbitals} orbitals.")
    return [real_number(name, entry) for entry in values]
