"""Our versions of the two result figures of Rigo and Schmitt. doc/paper.md says what is in them.

python benchmarks/paper_figures.py anderson | kanamori
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper_runs import anderson_options, half_filled

from triqs_nqs import AccuracyWarning, Result, solve

DOC = Path(__file__).parents[1] / "doc"
SIDE = np.geomspace(1e-3, 10, 300)
COMMON = {"omega": np.concatenate([-SIDE[::-1], SIDE]), "broadening": 0.6}
REFERENCE = {"color": "black", "linewidth": 1}
COLOURS = ("tab:blue", "tab:orange", "tab:green")


def spectrum(result: Result) -> np.ndarray:
    return -result.g["up"][:, 0, 0].imag


def draw(axes, result: Result, values: np.ndarray, **style) -> None:
    """Dotted below the result's own noise floor."""
    floor = result.diagnostics["noise_floor"] or 0
    axes.plot(result.omega, np.where(np.abs(result.omega) >= floor, values, np.nan), **style)
    axes.plot(result.omega, values, **style | {"linestyle": ":", "label": None})


def anderson(panels) -> None:
    for u, colour in zip((1.176, 2.352, 4.704), COLOURS, strict=True):
        problem = half_filled(1, u)
        reference = solve(problem, ground_state="ci", **COMMON)
        with tempfile.TemporaryDirectory() as folder:
            options = anderson_options("natural", u) | COMMON | {"checkpoint": folder}
            for depth in (5, 6, 7, 8):
                result = solve(problem, scol_depth=depth, **options)
                label = f"U = {u} D" if depth == 8 else None
                draw(panels[0], result, spectrum(result), color=colour, alpha=depth / 4 - 1, label=label)
        for shown, style in ((result, {"color": colour}), (reference, REFERENCE)):
            panels[1].plot(shown.omega / u, spectrum(shown), **style)
            draw(panels[2], shown, -shown.sigma["up"][:, 0, 0].imag / u, **style)
        draw(panels[0], reference, spectrum(reference), **REFERENCE)
    logarithmic(panels[0], "π A(ω) D", 1e-3, "l_s = 5 (palest) to 8")
    panels[1].set(xlabel="ω / U", ylabel="π A(ω) D", xlim=(-1.5, 1.5), title="l_s = 8")
    logarithmic(panels[2], "−Im Σ(ω) / U", 1e-5, "l_s = 8")
    panels[0].legend()


def kanamori(panels) -> None:
    for orbitals, depths, axes in ((2, [5], panels[0]), (3, [2, 3, 4], panels[2])):
        problem = half_filled(orbitals, 1.0, 0.15)
        reference = solve(problem, preset="fast", **COMMON)
        draw(axes, reference, spectrum(reference), **REFERENCE)
        for depth, colour in zip(depths, COLOURS, strict=False):
            plain = {"scol_depth": depth, "scol_configurations": 3000, "lanczos_steps": 0}
            result = solve(problem, preset="fast", start=reference, **plain, **COMMON)
            label = f"l_s = {depth}, {result.diagnostics['poles'][0]} poles"
            draw(axes, result, spectrum(result), color=colour, label=label)
        if orbitals == 2:
            for shown, style in ((result, {"color": colour}), (reference, REFERENCE)):
                draw(panels[1], shown, -shown.sigma["up"][:, 0, 0].imag, **style)
        logarithmic(axes, "π A(ω) D", 1e-3, f"{orbitals} orbitals")
        axes.legend()
    logarithmic(panels[1], "−Im Σ(ω) / D", 1e-5, "2 orbitals")


def logarithmic(axes, label: str, lowest: float, title: str) -> None:
    axes.set(xscale="log", yscale="log", xlim=SIDE[[0, -1]], xlabel="ω / D", ylabel=label, title=title)
    axes.set_ylim(lowest, 4)


def main() -> None:
    figures = {"anderson": anderson, "kanamori": kanamori}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=figures)
    name = parser.parse_args().figure
    warnings.simplefilter("ignore", AccuracyWarning)  # the dotted lines show them
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    figures[name](figure.subplots(1, 3))
    figure.savefig(DOC / f"paper_{name}.png", dpi=90)


if __name__ == "__main__":
    main()
