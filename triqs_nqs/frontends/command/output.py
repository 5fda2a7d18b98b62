"""What the command writes for people to read: columns of text, and a picture."""

import io
import itertools

import numpy as np
from matplotlib.figure import Figure

from ...pipeline.result import Result
from ...support.files import write_atomically

SUFFIXES = ("_spectra.dat", ".png", "_iterations.dat")
_TEXT_FORMAT_VERSION = 1


def orbital_suffix(orbital: int, orbitals: int) -> str:
    """Return the ending of a column's name for this orbital. A lone orbital needs none."""
    return f"_{orbital}" if orbitals > 1 else ""


def write(name: str, result: Result, history: dict[str, np.ndarray]) -> None:
    """Write NAME_spectra.dat, NAME.png and, for a loop, NAME_iterations.dat.

    Each column of `history` has an entry for each DMFT iteration so far. It is empty for a single solve.
    """
    spectra_path, picture_path, iterations_path = (name + suffix for suffix in SUFFIXES)
    if history:
        _write_columns(iterations_path, history)
    _write_columns(spectra_path, _spectra_columns(result))
    image = io.BytesIO()
    result._draw(Figure(), name).savefig(image, format="png", dpi=120)
    write_atomically(picture_path, image.getvalue())


def _spectra_columns(result: Result) -> dict[str, np.ndarray]:
    """Return ω, and A, G and Σ of each diagonal element, by the titles of their columns."""
    columns = {"omega": result.omega}
    orbitals = result.g["up"].shape[1]
    for block, a in itertools.product(result.g, range(orbitals)):
        g = result.g[block][:, a, a]
        sigma = result.sigma[block][:, a, a]
        label = block + orbital_suffix(a, orbitals)
        columns[f"A_{label}"] = -g.imag / np.pi
        columns[f"ReG_{label}"] = g.real
        columns[f"ImG_{label}"] = g.imag
        columns[f"ReSigma_{label}"] = sigma.real
        columns[f"ImSigma_{label}"] = sigma.imag
    return columns


def _write_columns(path: str, columns: dict[str, np.ndarray]) -> None:
    header = f"triqs_nqs columns, format version {_TEXT_FORMAT_VERSION}\n{' '.join(columns)}"
    text = io.BytesIO()
    np.savetxt(text, np.column_stack(list(columns.values())), fmt="% .10e", header=header)
    write_atomically(path, text.getvalue())
