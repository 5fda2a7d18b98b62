"""The TOML input of `triqs-nqs run`. doc/command.md describes its keys."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..bath.hybridization import Hybridization
from ..errors import InputError, real_number, unknown_name
from ..options import Options
from ..problem import Problem
from .lattice import Band
from .loop import Loop, anderson_model
from .tables import read_table, read_text

_SOLVER_KEYS = ["ground_state", "preset", "seed", "max_time", *(field.name for field in fields(Options))]
_HYBRIDIZATION_KEYS = {
    "semicircle": ["half_bandwidth", "coupling"],
    "flat": ["half_bandwidth", "gamma"],
    "poles": ["energies", "couplings"],
    "file": ["path"],
}


@dataclass(frozen=True)
class Job:
    task: Problem | Loop
    solver_options: dict[str, Any]


def read_job(path: Path) -> Job:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if "lattice" in document:
        _check_keys("the file", document, ["interaction", "lattice"], ["loop", "solver"])
    else:
        _check_keys("the file", document, ["interaction"], ["lattice", "impurity", "hybridization", "solver"])
        if not {"impurity", "hybridization"} <= document.keys():
            raise InputError(
                "Give [lattice] for a DMFT loop, or [impurity] and [hybridization] for one solve."
            )
    interaction = real_number("U", _check_keys("[interaction]", document["interaction"], ["U"])["U"])
    solver_options = _check_keys("[solver]", document.get("solver", {}), [], _SOLVER_KEYS)
    if "lattice" in document:
        return Job(_loop(document, interaction, path.parent), solver_options)
    impurity = _check_keys("[impurity]", document["impurity"], ["level"], ["field"])
    level, field = (real_number(key, impurity.get(key, 0.0)) for key in ("level", "field"))
    delta = _hybridization(document["hybridization"], path.parent)
    return Job(anderson_model(interaction, level, delta, field), solver_options)


def _check_keys(
    name: str, table: Any, required: Iterable[str], optional: Iterable[str] = ()
) -> dict[str, Any]:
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


def _kind(name: str, table: Any, keys: dict[str, list[str]], optional: Iterable[str] = ()) -> str:
    """The table's `kind`, once its other keys fit that."""
    kind = _check_keys(
        name, table, ["kind"], {key: None for own in (*keys.values(), optional) for key in own}
    )["kind"]
    if not isinstance(kind, str) or kind not in keys:
        raise unknown_name(f"kind in {name}:", kind, keys)
    _check_keys(f"{name} of kind {kind!r}", table, ["kind", *keys[kind]], optional)
    return kind


def _hybridization(table: Any, folder: Path) -> Hybridization:
    kind = _kind("[hybridization]", table, _HYBRIDIZATION_KEYS)
    if kind == "file":
        omega, real, imaginary = read_table(folder / str(table["path"]), ("ω", "Re Δ", "Im Δ"))
        return Hybridization.from_real_axis(omega, real + 1j * imaginary)
    constructors: dict[str, Any] = {
        "semicircle": Hybridization.semicircle,
        "flat": Hybridization.flat,
        "poles": Hybridization.from_poles,
    }
    return constructors[kind](*(table[key] for key in _HYBRIDIZATION_KEYS[kind]))


def _loop(document: dict[str, Any], interaction: float, folder: Path) -> Loop:
    lattice = document["lattice"]
    if (
        _kind("[lattice]", lattice, {"bethe": ["half_bandwidth"], "dos": ["path"]}, ["mu", "filling"])
        == "bethe"
    ):
        band = Band.bethe(lattice["half_bandwidth"])
    else:
        band = Band.tabulated(*read_table(folder / str(lattice["path"]), ("energy", "density of states")))
    settings = _check_keys("[loop]", document.get("loop", {}), [], ["iterations", "mixing", "tolerance"])
    return Loop(
        band=band, interaction=interaction, mu=lattice.get("mu"), filling=lattice.get("filling"), **settings
    )
