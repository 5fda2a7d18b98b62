"""The temperature in a job file, and the list of β or of U that makes the job a scan."""

import math
from typing import Any, NamedTuple

from ..support.errors import InputError, real_number
from .job_keys import Table

_TABLE_OF = {"beta": "solver", "U": "interaction"}  # the keys that can be scanned
_WORDS_FOR_TEMPERATURE = ("beta", "t", "temp", "temperature")


class Scanned(NamedTuple):
    """The key that has a list, and its values in the order in which they are solved."""

    key: str
    values: list[float]

    def at(self, document: Table, value: float) -> Table:
        """Return the document of one point."""
        table = _TABLE_OF[self.key]
        return document | {table: document[table] | {self.key: value}}


def checked_beta(value: Any) -> float | None:
    """Return β, or None for T = 0. Raise InputError unless it is positive, infinite or absent."""
    return None if value is None or value == math.inf else real_number("beta", value, above=0)


def refuse_misplaced_temperature(document: Table) -> None:
    """Raise InputError, with the right spelling, if a temperature is given other than as [solver] beta."""
    tables = {f"in [{name}]": table for name, table in document.items() if isinstance(table, dict)}
    for place, table in ({"at the top of the file": document} | tables).items():
        for key in table:
            if key.casefold() in _WORDS_FOR_TEMPERATURE and (place, key) != ("in [solver]", "beta"):
                raise InputError(
                    f"Unknown key {key!r} {place}. To set the temperature, put `beta` in [solver]: "
                    "it is 1/T, with T in the unit of U."
                )


def read_scanned(document: Table) -> Scanned | None:
    """Return the list that the file scans, or None if it has none."""
    lists = {
        key: document[table][key]
        for key, table in _TABLE_OF.items()
        if isinstance(document.get(table), dict) and isinstance(document[table].get(key), list)
    }
    if not lists:
        return None
    if len(lists) > 1:
        raise InputError("beta and U are both lists, but a scan varies one. Give the other a single value.")
    ((key, values),) = lists.items()
    if not values:
        raise InputError(f"{key} is an empty list. Give one value, or the values to scan.")
    if key == "beta":
        return Scanned(key, [checked_beta(value) or math.inf for value in values])
    return Scanned(key, [real_number(key, value) for value in values])
