"""The summary of a scan: a table with a row for each point, and a picture."""

import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ...dmft.job import Scan
from ...pipeline.result import Result
from .observables import error_bar, formatted, observables
from .output import orbital_suffix, write_columns, write_picture
from .run_file import Stored

SUFFIXES = ("_scan.dat", "_scan.png")
_SHOWN = 0.005  # of its peak; the picture shows the frequencies where any A(ω) exceeds that
_LIGHTEST = 0.85  # on the colour map, whose end is too pale for a line
_MOST_LABELS = 12  # that fit in the legend


def write(name: str, scan: Scan, points: list[Stored]) -> None:
    """Write NAME_scan.dat and NAME_scan.png, for the points that are finished."""
    table_path, picture_path = (name + suffix for suffix in SUFFIXES)
    columns = _columns(scan, points)
    write_columns(table_path, columns, [_identity(scan)])
    write_picture(picture_path, _draw(name, scan, [point.result for point in points], columns))


def is_written_for(name: str, scan: Scan) -> bool:
    """Return whether NAME_scan.dat exists, and comes from this input."""
    path = Path(name + SUFFIXES[0])
    return path.is_file() and _identity(scan).encode() in path.read_bytes()


def as_text(scan: Scan, points: list[Stored]) -> str:
    """Return the table in aligned columns, for the terminal."""
    columns = [[key, *(formatted(key, x) for x in values)] for key, values in _columns(scan, points).items()]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))


def _identity(scan: Scan) -> str:
    return f"input_digest {scan.jobs[-1].digest}"


def _columns(scan: Scan, points: list[Stored]) -> dict[str, np.ndarray]:
    rows = [{scan.key: value} | _row(point) for value, point in zip(scan.values, points, strict=False)]
    return {key: np.array([row.get(key, math.nan) for row in rows]) for key in rows[0]}


def _row(point: Stored) -> dict[str, float]:
    result = point.result
    beta = result.beta or math.inf
    row = {"beta": beta, "T": 1 / beta} | observables(result)
    spectra = _spectra(result).T
    for a, spectrum in enumerate(spectra):
        row["A0" + orbital_suffix(a, len(spectra))] = float(np.interp(0, result.omega, spectrum))
    row |= {f"chi_{name}": value.real for name, value in result.static_susceptibility.items()}
    if point.history:
        row |= {"mu": point.history["mu"][-1], "iterations": point.history["iteration"][-1]}
    return row | error_bar(result) | {"converged": float(result.converged)}


def _spectra(result: Result) -> np.ndarray:
    """Return A(ω) as [frequency, orbital], in the mean over both spins."""
    return -(result.g["up"] + result.g["down"]).diagonal(axis1=1, axis2=2).imag / (2 * np.pi)


def _draw(name: str, scan: Scan, results: list[Result], columns: dict[str, np.ndarray]) -> Figure:
    """Draw A(ω) of each point, and the double occupancy along the scan."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    colors = colormaps["plasma"](np.linspace(0, _LIGHTEST, len(scan.values)))[: len(results)]
    shown = [0.0]
    for index, (result, color) in enumerate(zip(results, colors, strict=True)):
        spectrum = _spectra(result).mean(axis=1)
        label = f"{scan.key} = {scan.values[index]:g}" + ("" if result.converged else " (not converged)")
        is_listed = index % math.ceil(len(scan.values) / _MOST_LABELS) == 0
        left.plot(result.omega, spectrum, color=color, label=label if is_listed else None)
        shown.extend(result.omega[spectrum > _SHOWN * spectrum.max()])
    left.set(xlabel="ω", ylabel="A(ω)", ylim=(0, None))
    if len(shown) > 1:
        left.set_xlim(min(shown), max(shown))
    left.legend(frameon=False, fontsize="small")
    axis = "T" if scan.key == "beta" else scan.key
    right.plot(columns[axis], columns["double_occupancy"], color="0.7", zorder=0)
    right.scatter(columns[axis], columns["double_occupancy"], color=colors)
    right.set(xlabel=axis, ylabel="double occupancy")
    figure.suptitle(name, parse_math=False)
    return figure
