"""The TOML input of `triqs-nqs run`. doc/command.md describes its keys."""

import hashlib
import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..pipeline.options import KEYWORDS
from ..problem.problem import Problem
from ..support.errors import InputError
from .interaction import Kanamori
from .job_impurity import read_impurity
from .job_keys import Table, checked_table
from .job_lattice import BandsOnPath, read_bands_on_path, read_lattice
from .job_operators import named_operators
from .job_scan import Scanned, checked_beta, read_scanned, refuse_misplaced_temperature
from .loop import Loop
from .text import read_rows, read_toml
from .wannier90 import assumed_shell


@dataclass(frozen=True)
class Job:
    """One impurity problem or one DMFT loop, with the keywords for `solve`."""

    task: Problem | Loop
    solver_options: dict[str, Any]
    digest: str  # of all that decides the solution
    assumption: str  # what the input leaves open and is taken for granted; may be empty
    bands_on_path: BandsOnPath | None = None


@dataclass(frozen=True)
class Scan:
    """Jobs that differ in β or in U, of which each starts from the end of the last."""

    key: str  # "beta" or "U"
    values: list[float]
    jobs: list[Job]


def read_job(path: Path) -> Job | Scan:
    """Read and check a job file, and the data files that it names."""
    document = read_toml(path)
    refuse_misplaced_temperature(document)
    _check_sections(document)
    scanned = read_scanned(document)
    return (
        _read_point(document, path.parent) if scanned is None else _read_scan(document, scanned, path.parent)
    )


def _read_scan(document: Table, scanned: Scanned, folder: Path) -> Scan:
    """Return the points. A point's digest covers those before it, since they decide which phase it finds."""
    jobs = [_read_point(scanned.at(document, scanned.values[0]), folder)]
    for value in scanned.values[1:]:
        point, last = scanned.at(document, value), jobs[-1]
        interaction, beta = _read_interaction(point), _read_beta(point)
        if isinstance(last.task, Loop):  # its lattice is kept, which may have taken long to build
            job = replace(last, task=replace(last.task, interaction=interaction, beta=beta))
        else:
            options = last.solver_options | {"beta": beta}
            job = replace(last, task=read_impurity(point, interaction, folder), solver_options=options)
        digest = hashlib.sha256(f"{last.digest} {scanned.key} {value!r}".encode()).hexdigest()
        jobs.append(replace(job, digest=digest))
    return Scan(scanned.key, scanned.values, jobs)


def _read_interaction(document: Table) -> Kanamori:
    return Kanamori(**checked_table("[interaction]", document["interaction"], ["U"], ["J", "U_prime"]))


def _read_beta(document: Table) -> float | None:
    return checked_beta(document.get("solver", {}).get("beta"))


def _read_point(document: Table, folder: Path) -> Job:
    """Return the job of a document that scans nothing."""
    interaction = _read_interaction(document)
    table = checked_table("[solver]", document.get("solver", {}), [], [*KEYWORDS, "max_time", "beta"])
    solver_options = {key: value for key, value in table.items() if key != "beta"}
    bands_on_path = read_bands_on_path(document.get("lattice"), folder)
    task: Problem | Loop
    if "lattice" in document:
        task = _read_loop(document, interaction, folder)
        orbitals = task.band.orbitals
    else:
        task = read_impurity(document, interaction, folder)
        solver_options["beta"] = _read_beta(document)  # a loop holds its own, since the lattice needs it too
        orbitals = task.delta["up"].size
    if orbitals == 1 and (interaction.J or interaction.U_prime):
        raise InputError("J and U_prime act between orbitals, but there is only one. Is `orbitals` missing?")
    if "susceptibilities" in solver_options:
        operators = named_operators(solver_options["susceptibilities"], orbitals)
        solver_options = solver_options | {"susceptibilities": operators}
    assumption = ""
    if document.get("lattice", {}).get("kind") == "wannier90":
        assumption = assumed_shell(document["lattice"]["path"], orbitals)
    return Job(task, solver_options, _digest(document, folder), assumption, bands_on_path)


def job_identity(path: Path) -> tuple[str, Any] | None:
    """Return a value that two files share only if they describe one job, or None if it cannot be read."""
    try:
        document = read_toml(path)
        outside_digest = document.get("loop"), str(document.get("lattice", {}).get("k_path"))
        return _digest(document, path.parent), outside_digest
    except (InputError, AttributeError):  # the latter for a key outside all tables
        return None


def _check_sections(document: Table) -> None:
    """Raise InputError unless the file has the tables of either a DMFT loop or a single solve."""
    if "lattice" in document:
        checked_table("the file", document, ["interaction", "lattice"], ["loop", "solver"])
        return
    checked_table("the file", document, ["interaction"], ["lattice", "impurity", "hybridization", "solver"])
    if "impurity" not in document or "hybridization" not in document:
        raise InputError("Give [lattice] for a DMFT loop, or [impurity] and [hybridization] for one solve.")


def _read_loop(document: Table, interaction: Kanamori, folder: Path) -> Loop:
    table = document["lattice"]
    settings = checked_table("[loop]", document.get("loop", {}), [], ["iterations", "mixing", "tolerance"])
    lattice = read_lattice(table, folder)
    return Loop(
        band=lattice,
        interaction=interaction,
        mu=table.get("mu"),
        filling=table.get("filling"),
        beta=_read_beta(document),
        **settings,
    )


def _digest(document: Table, folder: Path) -> str:
    """Return a hash of all that decides the solution, the numbers in data files included.

    It does not depend on comments, the spelling of numbers, where data files lie, `k_path` or [loop].
    """

    def content(key: str, value: Any) -> Any:
        if key == "path":
            rows = read_rows(folder / str(value))
            return [row.leading_numbers for row in rows if None not in row.values[:2]]
        return value

    tables = {
        name: {key: content(key, value) for key, value in table.items() if key != "k_path"}
        for name, table in document.items()
    }
    text = json.dumps(tables | {"loop": None}, sort_keys=True, default=str)
    text = re.sub(r"(?<=\d)\.0\b", "", text)  # 2.0 and 2 are the same input
    return hashlib.sha256(text.encode()).hexdigest()
