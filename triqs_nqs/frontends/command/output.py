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
    return f"_{orbital}" if orbitals > 1 else ""


def write(name: str, result: Result, history: dict[str, np.ndarray]) -> None:
    """`history` has an entry for each DMFT iteration so far, and is empty for a single solve."""
    spectra, picture, iterations = (name + suffix for suffix in SUFFIXES)
    if history:
        _write_columns(iterations, history)
    columns = {"omega": result.omega}
    size = result.g["up"].shape[1]
    for block, a in itertools.product(result.g, range(size)):
        g, sigma = result.g[block][:, a, a], result.sigma[block][:, a, a]
        parts = {
            "A": -g.imag / np.pi,
            "ReG": g.real,
            "ImG": g.imag,
            "ReSigma": sigma.real,
            "ImSigma": sigma.imag,
        }
        columns |= {f"{quantity}_{block}{orbital_suffix(a, size)}": x for quantity, x in parts.items()}
    _write_columns(spectra, columns)
    result._draw(Figure(), name).savefig(image := io.BytesIO(), format="png", dpi=120)
    write_atomically(picture, image.getvalue())


def _write_columns(path: str, columns: dict[str, np.ndarray]) -> None:
    header = f"triqs_nqs columns, format version {_TEXT_FORMAT_VERSION}\n{' '.join(columns)}"
    np.savetxt(text := io.BytesIO(), np.column_stack(list(columns.values())), fmt="% .10e", header=header)
    write_atomically(path, text.getvalue())
