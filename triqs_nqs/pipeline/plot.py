"""The picture of a result."""

import numpy as np
from matplotlib.figure import Figure

from ..spectra.dyson import ByBlock

_SAME = 1e-5  # relative; curves that agree this well are drawn once


def _distinct_curves(
    g: ByBlock, sigma: ByBlock, order: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """A and Σ of the diagonal elements, by label. Equivalent ones are drawn once, under all their names."""
    groups: list[tuple[list[str], np.ndarray, np.ndarray]] = []
    for block, values in g.items():
        for a in range(values.shape[1]):
            name, green = block if values.shape[1] == 1 else f"{block} {a}", values[order, a, a]
            for names, known, _ in groups:
                if np.abs(green - known).max() <= _SAME * np.abs(known).max():
                    names.append(name)
                    break
            else:
                groups.append(([name], green, sigma[block][order, a, a]))
    return {
        ", ".join(names) if len(groups) > 1 else "": (-green.imag / np.pi, values)
        for names, green, values in groups
    }


def draw(figure: Figure, omega: np.ndarray, g: ByBlock, sigma: ByBlock, title: str) -> Figure:
    """A(ω) on the left and Σ(ω) on the right, over the frequencies at which A has weight."""
    figure.set_size_inches(10, 3.6)
    figure.set_layout_engine("constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    order = np.argsort(omega)
    omega, curves = omega[order], _distinct_curves(g, sigma, order)
    weight = np.cumsum(
        sum(spectrum for spectrum, _ in curves.values()) * (np.gradient(omega) if omega.size > 1 else 1)
    )
    low, high = np.interp([0.002, 0.998], weight / (weight[-1] or 1), omega)
    low, high = min(low, 0) - 0.08 * (high - low), max(high, 0) + 0.08 * (high - low)
    uniform, shown = np.linspace(low, high, 2000), []
    for index, (label, (spectrum, values)) in enumerate(curves.items()):
        color = f"C{index}"
        left.plot(omega, spectrum, color=color, label=label)
        right.plot(omega, values.real, color=color, label=None if index else "Re Σ")
        imaginary_style = {"color": color, "linestyle": "--"} if len(curves) > 1 else {"color": "C3"}
        right.plot(omega, values.imag, label=None if index else "Im Σ", **imaginary_style)
        shown += [np.interp(uniform, omega, part) for part in (values.real, values.imag)]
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
    figure.suptitle(title, parse_math=False)
    return figure
