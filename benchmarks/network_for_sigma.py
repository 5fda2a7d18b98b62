"""What the network gains for Σ of a half-filled d shell, with 9 bath levels for each orbital, on one core.

    python benchmarks/network_for_sigma.py stages | uses | sectors

`stages` lets the default and `ci` grow for a given time, and compares every stage with the network's last. It
draws doc/network_for_sigma.png. `uses` puts the network to one use at a time, in lists of a fixed size, and
needs `stages` to have run. The error is the largest of Σ(iω) for ω ≥ 0.1 D, relative to |Σ − Σ_H|. `sectors`
compares the energies by which close sectors could be told apart. Long runs are kept in build/benchmarks.
"""

import argparse
import json
import time
import warnings
from itertools import islice

import level_models
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from measuring import KEPT, ROOT, in_new_process, peak_gigabytes, run, use_one_core
from stages import pilot_of

from triqs_nqs import AccuracyWarning, solve
from triqs_nqs.fock.matrix import one_body_densities
from triqs_nqs.multilinear.training import sweeps
from triqs_nqs.pipeline import ground_states, shift, stages
from triqs_nqs.pipeline.options import Options
from triqs_nqs.states.pilot import first_guess, improve

LEVELS, PILOT = 9, 8000
Z = 1j * np.geomspace(0.1, 10, 21)
MAX_TIME = {"nqs": 1500, "ci": 900}
STYLES = {"nqs": ("C1s-", "default"), "ci": ("ko-", "ci")}
LISTS = {"configurations": 100_000, "excited_configurations": 400_000}
USES = {
    "none (ci)": {"ground_state": "ci"},
    "selection": {},
    "selection, fully trained": {"training_steps": 20},
    "amplitudes": {"refine": False},
    "natural orbitals": {"ground_state": "ci"},
}


def diagonal(values):
    """The mean over the orbitals, which are equivalent. At half filling, Σ − Σ_H is imaginary."""
    return values.diagonal(0, -2, -1).mean(axis=-1).imag.tolist()


def stages_of(method):
    rows, started, run_stage = [], time.perf_counter(), stages._Climb._run

    def recording(*arguments):
        stage = run_stage(*arguments)
        rows.append([time.perf_counter() - started, peak_gigabytes(), *diagonal(stage.solutions[0].sigma(Z))])
        return stage

    stages._Climb._run = recording
    limits = {"accuracy": 1e-3, "resolution": 0.1, "max_time": MAX_TIME[method], "max_memory": 10}
    solve(level_models.slater(LEVELS), [0.0], method, **limits)
    return rows


def trained(model, pilot, count):
    return list(islice(sweeps(pilot, model.impurity.charges, 1000, np.random.default_rng(0)), count + 1))[-1]


def in_orbitals_of_network(model, pilot, *_):
    configurations, psi = trained(model, pilot, 3).network.heaviest(500_000)
    densities = one_body_densities(model.layout, configurations, psi[:, None] / np.linalg.norm(psi))
    for k, rotation in enumerate(pilot.rotations):
        to_star = np.eye(len(densities[k]))
        to_star[1:, 1:] = rotation
        densities[k] = to_star @ densities[k] @ to_star.T
    size = len(pilot.configurations)
    return first_guess(model, densities, pilot.occupations).grown(size).grown(size)


def with_use(name):
    if name == "natural orbitals":
        ground_states.in_deeper_orbitals = in_orbitals_of_network
        shift.reoriented = lambda model, state, sigmas: state
    started = time.perf_counter()
    result = solve(level_models.slater(LEVELS), [0.0], **LISTS, **USES[name])
    return [[time.perf_counter() - started, peak_gigabytes(), *diagonal(result.sigma_at(Z)["up"])]]


def measure(name):
    warnings.simplefilter("ignore", AccuracyWarning)
    return with_use(name) if name in USES else stages_of(name)


def kept_stages(method):
    path = KEPT / f"network_for_sigma_{method}.json"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(in_new_process(method)))
    return json.loads(path.read_text())


def reported(name, rows):
    """Print and return the seconds, the gigabytes and the error of each row."""
    rows, reference = np.array(rows), np.array(kept_stages("nqs")[-1][2:])
    errors = np.abs(rows[:, 2:] / reference - 1).max(axis=1)
    for (seconds, gigabytes, lowest), error in zip(rows[:, :3], errors, strict=True):
        print(
            f"{name:26}{seconds:6.0f} s{gigabytes:6.2f} GB{error:8.2%}  Im Σ(0.1i) = {lowest:.5f}", flush=True
        )
    return np.column_stack([rows[:, :2], errors])


def compare_stages():
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for method, (style, label) in STYLES.items():
        points = reported(label, kept_stages(method))
        points = points[points[:, 2] > 0]
        for column, panel in enumerate(panels):
            panel.loglog(points[:, column], 100 * points[:, 2], style, label=label, markersize=4)
    for panel, label in zip(panels, ("time / s", "peak memory / GB"), strict=True):
        panel.set_xlabel(label)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter="")
    panels[0].set_ylabel("error of Σ(iω) / %")
    panels[1].legend()
    figure.savefig(ROOT / "doc" / "network_for_sigma.png", dpi=110)


def compare_uses():
    for name in USES:
        reported(name, in_new_process(name))


def compare_sectors():
    """The energy to add an electron, by each means, with the time for both sectors."""
    model, lowest = pilot_of(level_models.slater(LEVELS), Options.choose("default", 10, {}), PILOT)
    channels = zip(model.stars, lowest.occupations, strict=True)
    filled = [np.linalg.eigh(star)[1][:, :count] for star, count in channels]
    more = (lowest.occupations[0] + 1, *lowest.occupations[1:])
    rival = improve(model, first_guess(model, [u @ u.T for u in filled], more), PILOT)
    means = {f"{n} × the pilot": lambda p, n=n: p.grown(n * PILOT).energy for n in (1, 4, 16, 64)}
    means |= {f"{n} sweeps": lambda p, n=n: trained(model, p, n).energy for n in (1, 2, 4, 8)}
    for name, energy_of in means.items():
        started = time.perf_counter()
        gap = energy_of(rival) - energy_of(lowest)
        print(f"{name:16}{gap:10.5f} D{time.perf_counter() - started:7.1f} s", flush=True)


def main() -> None:
    parts = {"stages": compare_stages, "uses": compare_uses, "sectors": compare_sectors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    use_one_core()
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    run(main, measure)
