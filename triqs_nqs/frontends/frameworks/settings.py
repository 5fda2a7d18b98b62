"""What the command line says about the solver, since the frameworks' input files have no room for it."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...pipeline.ground_states import require_known_method
from ...pipeline.options import KEYWORDS, Options
from ...support.errors import InputError, real_number, unknown_name, whole_number

# Susceptibilities need operators, which cannot be written on a command line.
_NAMES = [name for name in (*KEYWORDS, "max_time") if name != "susceptibilities"]
_FEWEST_SPIN_ORBITALS = 2  # the size for which options are checked, before that of the impurity is known


@dataclass(frozen=True)
class Settings:
    """How every impurity of a job is solved. Invalid options raise InputError."""

    options: dict[str, Any]  # keywords of `solve`
    zero_temperature: bool  # otherwise the job's β is the temperature

    def __post_init__(self) -> None:
        for name in self.options:
            if name == "beta":
                raise InputError("beta comes from the job's input. For T = 0, give --zero-temperature.")
            if name not in _NAMES:
                raise unknown_name("option", name, _NAMES, listed=False)
        others = dict(self.options)
        require_known_method(others.pop("ground_state", "nqs"))
        whole_number("seed", others.pop("seed", 0), least=0)
        if "max_time" in others:
            real_number("max_time", others.pop("max_time"), above=0)
        Options.choose(others.pop("preset", "default"), _FEWEST_SPIN_ORBITALS, others)


def parsed_options(assignments: Sequence[str]) -> dict[str, Any]:
    """Return the options in texts of the form NAME=VALUE. A value is read as TOML, or else as a string."""
    options = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise InputError(f"An option has the form NAME=VALUE, such as preset=fast, not {assignment!r}.")
        try:
            options[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            options[name] = {"True": True, "False": False}.get(text, text)
    return options
