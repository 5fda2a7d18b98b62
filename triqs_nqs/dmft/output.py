"""The files that the command writes: HDF5, columns of text, and a picture."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import archive
from ..result import Result

_SUFFIXES = (".h5", "_spectra.dat", ".png", "_iterations.dat")
_TEXT_FORMAT_VERSION = 1


def paths(name: str) -> list[Path]:
    return [Path(name + suffix) for suffix in _SUFFIXES]


def set_aside(name: str) -> str | None:
    """Rename an earlier run's files to NAME.1.*, NAME.2.*, …, and return the name that they got."""
    if not any(path.exists() for path in paths(name)):
        return None
    backups = (f"{name}.{count}" for count in itertools.count(1))
    backup = next(candidate for candidate in backups if not any(path.exists() for path in paths(candidate)))
    for old, new in zip(paths(name), paths(backup), strict=True):
        if old.exists():
            old.rename(new)
    return backup


def write(name: str, result: Result, history: list[dict[str, float]]) -> None:
    """`history` has a row for each DMFT iteration so far, and is empty for a single solve."""
    hdf5, spectra, picture, iterations = paths(name)
    record = result._record()
    if history:
        record["iterations"] = {key: np.array([row[key] for row in history]) for key in history[0]}
        _write_columns(iterations, record["iterations"])
    archive.write(hdf5, record)
    columns = {"omega": result.omega}
    for block in result.g:
        g, sigma = result.g[block][:, 0, 0], result.sigma[block][:, 0, 0]
        parts = {
            "A": -g.imag / np.pi,
            "ReG": g.real,
            "ImG": g.imag,
            "ReSigma": sigma.real,
            "ImSigma": sigma.imag,
        }
        columns |= {f"{quantity}_{block}": values for quantity, values in parts.items()}
    _write_columns(spectra, columns)
    with archive.replacing(picture) as partial:
        _figure(name, result).savefig(partial, format="png", dpi=120)


def _write_columns(path: Path, columns: dict[str, np.ndarray]) -> None:
    header = f"triqs_nqs columns, format version {_TEXT_FORMAT_VERSION}\n{' '.join(columns)}"
    with archive.replacing(path) as partial:
        np.savetxt(partial, np.column_stack(list(columns.values())), fmt="% .10e", header=header)


def _figure(name: str, result: Result) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    omega = result.omega
    spectra = {block: -g[:, 0, 0].imag / np.pi for block, g in result.g.items()}
    if np.allclose(*spectra.values()):
        spectra = {"up": spectra["up"]}
    weight = np.cumsum(np.sum(list(spectra.values()), axis=0) * np.gradient(omega))
    low, high = np.interp([0.002, 0.998], weight / weight[-1], omega)
    low, high = min(low, 0) - 0.08 * (high - low), max(high, 0) + 0.08 * (high - low)
    uniform, shown = np.linspace(low, high, 2000), []
    for (block, spectrum), style in zip(spectra.items(), ("-", "--"), strict=False):
        label = f" {block}" if len(spectra) > 1 else ""
        sigma = result.sigma[block][:, 0, 0]
        left.plot(omega, spectrum, style, label=block)
        right.plot(omega, sigma.real, style, color="C0", label=f"Re Σ{label}")
        right.plot(omega, sigma.imag, style, color="C3", label=f"Im Σ{label}")
        shown += [np.interp(uniform, omega, part) for part in (sigma.real, sigma.imag)]
    bottom, top = np.quantile(shown, [0.04, 0.96])  # the pole of an insulator would flatten everything else
    margin = 0.6 * (top - bottom) or 1.0
    right.set_ylim(
        max(bottom - margin, np.min(shown) - margin / 8), min(top + margin, np.max(shown) + margin / 8)
    )
    left.set(xlabel="ω", ylabel="A(ω)", xlim=(low, high), ylim=(0, None))
    right.set(xlabel="ω", ylabel="Σ(ω)")
    right.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    for axes in (left, right) if len(spectra) > 1 else (right,):
        axes.legend(frameon=False)
    figure.suptitle(name if result.converged else f"{name} (not converged)")
    return figure
