"""What the command writes for people to read: columns of text, and a picture."""

import io
import itertools

import numpy as np
from matplotlib.figure import Figure

from ..files import write_atomically
from ..result import Result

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
    _figure(name, result).savefig(image := io.BytesIO(), format="png", dpi=120)
    write_atomically(picture, image.getvalue())


def _write_columns(path: str, columns: dict[str, np.ndarray]) -> None:
    header = f"triqs_nqs columns, format version {_TEXT_FORMAT_VERSION}\n{' '.join(columns)}"
    np.savetxt(text := io.BytesIO(), np.column_stack(list(columns.values())), fmt="% .10e", header=header)
    write_atomically(path, text.getvalue())


def _distinct_curves(result: Result) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """A and Σ by label, with equivalent spins and orbitals only once."""

    def same(first: np.ndarray, second: np.ndarray) -> bool:
        return bool(np.abs(first - second).max() <= 1e-5 * np.abs(first).max())

    blocks = ["up"] if same(result.g["up"], result.g["down"]) else ["up", "down"]
    curves = {}
    for block in blocks:
        g = result.g[block].diagonal(axis1=1, axis2=2).T
        twins = [next(b for b in range(a + 1) if same(g[a], g[b])) for a in range(len(g))]
        for a in sorted(set(twins)):
            orbitals = ", ".join(str(b) for b, twin in enumerate(twins) if twin == a)
            words = [f"orbital {orbitals}"] * (len(g) > 1) + [block] * (len(blocks) > 1)
            curves[" ".join(words)] = -g[a].imag / np.pi, result.sigma[block][:, a, a]
    return curves


def _figure(name: str, result: Result) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    omega, curves = result.omega, _distinct_curves(result)
    weight = np.cumsum(sum(spectrum for spectrum, _ in curves.values()) * np.gradient(omega))
    low, high = np.interp([0.002, 0.998], weight / weight[-1], omega)
    low, high = min(low, 0) - 0.08 * (high - low), max(high, 0) + 0.08 * (high - low)
    uniform, shown = np.linspace(low, high, 2000), []
    for index, (label, (spectrum, sigma)) in enumerate(curves.items()):
        color = f"C{index}"
        left.plot(omega, spectrum, color=color, label=label)
        right.plot(omega, sigma.real, color=color, label=None if index else "Re Σ")
        imaginary_style = {"color": color, "linestyle": "--"} if len(curves) > 1 else {"color": "C3"}
        right.plot(omega, sigma.imag, label=None if index else "Im Σ", **imaginary_style)
        shown += [np.interp(uniform, omega, part) for part in (sigma.real, sigma.imag)]
    bottom, top = np.quantile(shown, [0.04, 0.96])  # the pole of an insulator would flatten everything else
    margin = 0.6 * (top - bottom) or 1.0
    right.set_ylim(
        max(bottom - margin, np.min(shown) - margin / 8), min(top + margin, np.max(shown) + margin / 8)
    )
    left.set(xlabel="ω", ylabel="A(ω)", xlim=(low, high), ylim=(0, None))
    right.set(xlabel="ω", ylabel="Σ(ω)")
    right.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    for axes in (left, right) if any(curves) else (right,):
        axes.legend(frameon=False)
    figure.suptitle(name if result.converged else f"{name} (not converged)", parse_math=False)
    return figure
