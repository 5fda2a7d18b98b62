"""The TOML input of `triqs-nqs run`. doc/command.md describes its keys."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..pipeline.options import KEYWORDS
from ..problem.hybridization import Hybridization
from ..problem.problem import Problem
from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.errors import InputError, finite_array, real_number, unknown_name
from .interaction import Kanamori, anderson_model, shell_size
from .k_sum import lattice_of
from .lattice import Band, Lattice
from .loop import Loop
from .tables import read_table
from .text import read_rows, read_toml
from .wannier90 import assumed_shell, read_one_shell

# For each kind, the required and the optional keys.
_Kinds = dict[str, tuple[list[str], list[str]]]
_HYBRIDIZATIONS: _Kinds = {
    "semicircle": (["half_bandwidth", "coupling"], []),
    "flat": (["half_bandwidth", "gamma"], []),
    "poles": (["energies", "couplings"], []),
    "file": (["path"], []),
}
_LATTICES: _Kinds = {
    "bethe": (["half_bandwidth"], ["mu", "filling", "orbitals", "crystal_field"]),
    "dos": (["path"], ["mu", "filling", "orbitals", "crystal_field"]),
    "wannier90": (["path"], ["mu", "filling", "k_mesh"]),
}


@dataclass(frozen=True)
class Job:
    task: Problem | Loop
    solver_options: dict[str, Any]
    digest: str  # of all that decides the solution
    assumption: str  # what the input leaves open and is taken for granted; may be empty


def read_job(path: Path) -> Job:
    document = read_toml(path)
    if "lattice" in document:
        _check_keys("the file", document, ["interaction", "lattice"], ["loop", "solver"])
    else:
        _check_keys("the file", document, ["interaction"], ["lattice", "impurity", "hybridization", "solver"])
        if not {"impurity", "hybridization"} <= document.keys():
            raise InputError(
                "Give [lattice] for a DMFT loop, or [impurity] and [hybridization] for one solve."
            )
    interaction = Kanamori(**_check_keys("[interaction]", document["interaction"], ["U"], ["J", "U_prime"]))
    solver_options = _check_keys("[solver]", document.get("solver", {}), [], [*KEYWORDS, "max_time"])
    task = (_loop if "lattice" in document else _impurity)(document, interaction, path.parent)
    orbitals = task.band.orbitals if isinstance(task, Loop) else task.delta["up"].size
    if orbitals == 1 and (interaction.J or interaction.U_prime):
        raise InputError("J and U_prime act between orbitals, but there is only one. Is `orbitals` missing?")
    assumption = ""
    if document.get("lattice", {}).get("kind") == "wannier90":
        assumption = assumed_shell(document["lattice"]["path"], orbitals)
    return Job(task, solver_options, _digest(document, path.parent), assumption)


def job_identity(path: Path) -> tuple[str, Any] | None:
    """Equal for two files only if they describe one job; None if the file or its data cannot be read."""
    try:
        document = read_toml(path)
        return _digest(document, path.parent), document.get("loop")
    except (InputError, AttributeError):  # the latter for a key outside all tables
        return None


def _digest(document: dict[str, Any], folder: Path) -> str:
    """Blind to comments, the spelling of numbers, where data files lie, and how the loop is steered."""

    def content(key: str, value: Any) -> Any:
        if key == "path":
            rows = read_rows(folder / str(value))
            return [row.leading_numbers for row in rows if None not in row.values[:2]]
        return value

    tables = {name: {key: content(key, x) for key, x in table.items()} for name, table in document.items()}
    text = json.dumps(tables | {"loop": None}, sort_keys=True, default=str)
    return hashlib.sha256(re.sub(r"(?<=\d)\.0\b", "", text).encode()).hexdigest()


def _check_keys(name: str, table: Any, required: Iterable[str], optional: Iterable[str]) -> dict[str, Any]:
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


def _kind(name: str, table: Any, kinds: _Kinds) -> str:
    """The table's `kind`, once its other keys fit that."""
    every_key = {key: None for required, optional in kinds.values() for key in (*required, *optional)}
    kind = _check_keys(name, table, ["kind"], every_key)["kind"]
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown_name(f"kind in {name}:", kind, kinds)
    required, optional = kinds[kind]
    _check_keys(f"{name} of kind {kind!r}", table, ["kind", *required], optional)
    return kind


def _orbitals(table: dict[str, Any], *keys: str) -> int:
    """`orbitals`, or else the length of the first list among `keys`."""
    for key in () if "orbitals" in table else keys:
        if isinstance(table.get(key), list):
            return shell_size(f"The length of {key}", len(table[key]))
    return shell_size("orbitals", table.get("orbitals", 1))


def _per_orbital(name: str, value: Any, orbitals: int) -> list[float]:
    """From a list, or from one number for all."""
    values = value if isinstance(value, list) else [value] * orbitals
    if len(values) != orbitals:
        raise InputError(f"{name} has {len(values)} entries, but there are {orbitals} orbitals.")
    return [real_number(name, own) for own in values]


def _impurity(document: dict[str, Any], interaction: Kanamori, folder: Path) -> Problem:
    table = _check_keys("[impurity]", document["impurity"], ["level"], ["field", "orbitals"])
    size, level = _orbitals(table, "level"), table["level"]
    if isinstance(level, list) and any(isinstance(row, list) for row in level):
        levels = finite_array("level", level)
        if levels.shape != (size, size):
            raise InputError(f"level must be a symmetric {size}×{size} matrix, not {level}.")
    else:
        levels = np.diag(_per_orbital("level", level, size))
    delta = _hybridization(document["hybridization"], size, folder)
    return anderson_model(interaction, levels, delta, real_number("field", table.get("field", 0.0)))


def _hybridization(table: Any, size: int, folder: Path) -> Hybridization:
    """Each orbital gets a copy of the bath, unless the couplings of poles have a row for each."""
    kind, unit = _kind("[hybridization]", table, _HYBRIDIZATIONS), np.eye(size)
    if kind == "file":
        omega, real, imaginary = _read_delta(folder / str(table["path"]))
        return Hybridization.from_real_axis(omega, np.multiply.outer(real + 1j * imaginary, unit))
    constructors: dict[str, Any] = {
        "semicircle": Hybridization.semicircle,
        "flat": Hybridization.flat,
        "poles": Hybridization.from_poles,
    }
    bath = constructors[kind](*(table[key] for key in _HYBRIDIZATIONS[kind][0])).spectrum
    if bath.size == size:
        return Hybridization(bath)
    if bath.size > 1:
        raise InputError(f"couplings has {bath.size} rows, but [impurity] has {size} orbitals.")
    if isinstance(bath, Poles):
        return Hybridization(Poles(np.tile(bath.energies, size), np.kron(unit, bath.vectors)))
    return Hybridization(Continuum(bath.mesh, bath.density * unit))


def _read_delta(path: Path) -> np.ndarray:
    columns = read_table(path, ("ω", "Re Δ", "Im Δ"))
    _, real, imaginary = columns
    noise = 0.01 * np.abs(columns[1:]).max()
    if imaginary.max() > noise and imaginary.min() < -noise and real.max() <= noise:
        raise InputError(
            f"{path}: the columns seem to be swapped, since the third changes sign and the second is never "
            "positive. They must be ω, Re Δ, Im Δ."
        )
    return columns


def _loop(document: dict[str, Any], interaction: Kanamori, folder: Path) -> Loop:
    table = document["lattice"]
    settings = _check_keys("[loop]", document.get("loop", {}), [], ["iterations", "mixing", "tolerance"])
    band = _lattice(table, folder)
    return Loop(
        band=band, interaction=interaction, mu=table.get("mu"), filling=table.get("filling"), **settings
    )


def _lattice(table: Any, folder: Path) -> Lattice:
    kind = _kind("[lattice]", table, _LATTICES)
    if kind == "wannier90":
        return lattice_of(read_one_shell(folder / str(table["path"])), table.get("k_mesh"))
    size = _orbitals(table, "half_bandwidth", "crystal_field")
    if kind == "bethe":
        bands = [Band.bethe(own) for own in _per_orbital("half_bandwidth", table["half_bandwidth"], size)]
    else:
        columns = read_table(folder / str(table["path"]), ("energy", "density of states"))
        bands = [Band.tabulated(*columns)] * size
    return Band.shell(bands, _per_orbital("crystal_field", table.get("crystal_field", 0.0), size))
