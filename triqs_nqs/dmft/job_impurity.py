"""The single impurity that the [impurity] and [hybridization] tables of a job describe."""

from pathlib import Path

import numpy as np

from ..problem.hybridization import Hybridization
from ..problem.problem import Problem
from ..spectra.continuum import Continuum
from ..spectra.poles import Poles
from ..support.errors import InputError, finite_array, real_number
from .interaction import Kanamori, anderson_model
from .job_keys import Kind, Table, checked_kind, checked_table, orbital_count, per_orbital
from .tables import read_table

_SIGN_NOISE = 0.01  # over the largest value in a table of Δ; smaller values do not count as a change of sign


def read_impurity(document: Table, interaction: Kanamori, folder: Path) -> Problem:
    """Return the problem that the job describes. Its paths are relative to `folder`."""
    impurity = checked_table("[impurity]", document["impurity"], ["level"], ["field", "orbitals"])
    orbitals = orbital_count(impurity, "level")
    levels = _level_matrix(impurity, orbitals)
    bath = document["hybridization"]
    delta = checked_kind("[hybridization]", bath, HYBRIDIZATION_KINDS).build(bath, orbitals, folder)
    return anderson_model(interaction, levels, delta, real_number("field", impurity.get("field", 0.0)))


def _level_matrix(impurity: Table, orbitals: int) -> np.ndarray:
    """Return `level` as a matrix. It may be given as one, as its diagonal, or as one number."""
    level = impurity["level"]
    is_matrix = isinstance(level, list) and any(isinstance(row, list) for row in level)
    if not is_matrix:
        return np.diag(per_orbital("level", level, orbitals))
    levels = finite_array("level", level)
    if levels.shape != (orbitals, orbitals):
        raise InputError(f"level must be a symmetric {orbitals}×{orbitals} matrix, not {level}.")
    return levels


def _semicircle(table: Table, orbitals: int, _folder: Path) -> Hybridization:
    return _for_all_orbitals(Hybridization.semicircle(table["half_bandwidth"], table["coupling"]), orbitals)


def _flat(table: Table, orbitals: int, _folder: Path) -> Hybridization:
    return _for_all_orbitals(Hybridization.flat(table["half_bandwidth"], table["gamma"]), orbitals)


def _poles(table: Table, orbitals: int, _folder: Path) -> Hybridization:
    return _for_all_orbitals(Hybridization.from_poles(table["energies"], table["couplings"]), orbitals)


def _file(table: Table, orbitals: int, folder: Path) -> Hybridization:
    """Give each orbital the Δ(ω) in a text file."""
    path = folder / str(table["path"])
    omega, real, imaginary = read_table(path, ("ω", "Re Δ", "Im Δ"))
    noise = _SIGN_NOISE * np.abs([real, imaginary]).max()
    if imaginary.max() > noise and imaginary.min() < -noise and real.max() <= noise:
        raise InputError(
            f"{path}: the columns seem to be swapped, since the third changes sign and the second is never "
            "positive. They must be ω, Re Δ, Im Δ."
        )
    return Hybridization.from_real_axis(omega, np.multiply.outer(real + 1j * imaginary, np.eye(orbitals)))


def _for_all_orbitals(delta: Hybridization, orbitals: int) -> Hybridization:
    """Give each orbital a copy of the bath, unless its couplings already have a row for each."""
    bath = delta.spectrum
    if bath.size == orbitals:
        return Hybridization(bath)
    if bath.size > 1:
        raise InputError(f"couplings has {bath.size} rows, but [impurity] has {orbitals} orbitals.")
    unit = np.eye(orbitals)
    if isinstance(bath, Poles):
        return Hybridization(Poles(np.tile(bath.energies, orbitals), np.kron(unit, bath.vectors)))
    return Hybridization(Continuum(bath.mesh, bath.density * unit))


HYBRIDIZATION_KINDS = {
    "semicircle": Kind(["half_bandwidth", "coupling"], [], _semicircle),
    "flat": Kind(["half_bandwidth", "gamma"], [], _flat),
    "poles": Kind(["energies", "couplings"], [], _poles),
    "file": Kind(["path"], [], _file),
}
