"""Variational energy against time and memory: the bare network, selected CI and block2.

    python benchmarks/against_ci.py slater | plaquette

Each method has a process of its own on one core, and goes from the same pilot through growing sizes. The
models have 9 bath levels for each orbital. Selected CI ends at about 9 GB. The plot goes to
doc/against_ci_<model>.png.
"""

import argparse
import time

import block2_peer
import level_models
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from measuring import ROOT, in_new_process, peak_gigabytes, run, use_one_core
from scipy import linalg
from stages import pilot_of

from triqs_nqs.multilinear.training import sweeps
from triqs_nqs.pipeline.options import Options

LEVELS, PILOT = 9, 8000
CONFIGURATIONS = (60_000, 250_000, 1_000_000, 4_000_000, 16_000_000)
BOND_DIMENSIONS = (100, 200, 400)
WIDTH = 1800  # of the network, at most
MODELS = {"slater": "five orbitals, Slater interaction", "plaquette": "2×2 Hubbard cluster"}
STYLES = {"network": "C1s-", "selected CI": "ko-", "block2": "C0^-"}


def energies(name, method):
    problem = getattr(level_models, name)(LEVELS)
    modes = sum(map(len, problem.h_loc0.values()))
    model, state = pilot_of(problem, Options.choose("default", modes, {}), PILOT)
    if method == "network":
        for sweeper in sweeps(state, model.impurity.charges, WIDTH, np.random.default_rng(0)):
            if sweeper.sweeps:
                yield sweeper.network.width, sweeper.energy
    elif method == "block2":
        if name == "slater":
            tensor, orbitals = level_models.d_shell_tensor(), np.eye(5)
        else:
            tensor, orbitals = level_models.on_site_tensor(), linalg.hadamard(4) / 2  # momenta
        h_loc0 = problem.h_loc0["up"].real
        found = block2_peer.energies(state, h_loc0, tensor, orbitals, BOND_DIMENSIONS)
        yield from zip(BOND_DIMENSIONS, found, strict=True)
    else:
        for size in CONFIGURATIONS:
            state = state.grown(size)
            yield size, state.energy


def measure(name, method):
    started = time.perf_counter()
    return [(*point, time.perf_counter() - started, peak_gigabytes()) for point in energies(name, method)]


def extrapolated(energies):
    """The limit of the sweeps, if their gains fell on geometrically, with a ratio between 0.5 and 0.8."""
    earlier, last = np.diff(energies)[-2:]
    ratio = np.clip(last / earlier, 0.5, 0.8)
    return energies[-1] + last * ratio / (1 - ratio)


def plot(name, routes, exact):
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, column, label in zip(panels, (2, 3), ("time / s", "peak memory / GB"), strict=True):
        for method, points in routes.items():
            panel.loglog(points[:, column], points[:, 1] - exact, STYLES[method], label=method, markersize=4)
        panel.set_xlabel(label)
        panel.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter="")
    panels[0].set_ylabel("(E − extrapolated E) / D")
    panels[1].legend()
    figure.suptitle(MODELS[name])
    figure.savefig(ROOT / "doc" / f"against_ci_{name}.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    name = parser.parse_args().model
    use_one_core()
    routes = {}
    for method in STYLES:
        routes[method] = np.array(in_new_process(name, method))
        for size, energy, seconds, gigabytes in routes[method]:
            print(f"{method:12}{size:9.0f}{energy:15.7f}{seconds:6.0f} s{gigabytes:6.2f} GB", flush=True)
    exact = extrapolated(routes["network"][:, 1])
    print(f"extrapolated energy {exact:.7f}")
    plot(name, routes, exact)


if __name__ == "__main__":
    run(main, measure)
