"""Variational energy against time and memory: selected CI, the bare network and the refined network.

    python benchmarks/against_ci.py slater | plaquette

Each point is a new process on one core, from the sector search to the ground state, with 9 bath levels for
each orbital. The largest takes up to 20 minutes and 9 GB. A default solve then checks the spectrum.
The plot is written to against_ci_<model>.png.
"""

import argparse
import time

import level_models
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from measuring import in_new_process, peak_gigabytes, run, use_one_core
from scipy.integrate import trapezoid
from stages import ground_state, pilot_of

from triqs_nqs import solve
from triqs_nqs.pipeline.options import Options
from triqs_nqs.support.clock import Clock

LEVELS = 9
BUDGETS = [(100, 30_000), (200, 150_000), (600, 600_000), (3200, 2_000_000)]  # steps, configurations
LONGEST_TRAINING = 13 * 60  # seconds; the refinement needs the rest
MODELS = {"slater": "five orbitals, Slater interaction", "plaquette": "2×2 Hubbard cluster"}


class TrainingClock(Clock):
    """Limits the training alone, and notes the time and the memory at the end of each stage."""

    def __init__(self, started):
        super().__init__()
        self.started, self.ends = started, {}

    def share(self, fraction):
        return Clock(fraction * LONGEST_TRAINING)

    def stage(self, name):
        self.ends[name] = self.now()  # the end of the stage before
        return super().stage(name)

    def now(self):
        return {"seconds": time.perf_counter() - self.started, "GB": peak_gigabytes()}


def measure(name: str, method: str, steps: int, configurations: int) -> dict[str, dict[str, float]]:
    clock, problem = TrainingClock(time.perf_counter()), getattr(level_models, name)(LEVELS)
    modes = sum(map(len, problem.h_loc0.values()))
    default = Options.choose("default", modes, {})
    model, pilot = pilot_of(problem, default, default.states.pilot_size)
    options = Options.choose("default", modes, {"training_steps": steps, "configurations": configurations})
    found = ground_state(method, pilot, model, options, clock)
    if method == "ci":
        state = found.state
        points = {"ci": clock.now() | {"energy": state.energy, "missing": state.missing_energy}}
        if configurations == BUDGETS[-1][1]:  # memory stops CI long before the time does
            state = state.grown(configurations).grown(configurations)
            points["ci, 4 passes"] = clock.now() | {"energy": state.energy}
        return points
    return {
        "bare network": clock.ends["subspace refinement"] | {"energy": found.network.mean},
        "refined network": clock.now() | {"energy": found.state.energy},
    }


def extrapolated(points: list[dict[str, float]]) -> float:
    """The energy of CI at vanishing second-order correction, from its last two points."""
    return float(
        np.polyfit(*zip(*((point["missing"], point["energy"]) for point in points[-2:]), strict=True), 1)[1]
    )


def plot(name: str, routes: dict[str, list[dict[str, float]]], exact: float) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, (key, label) in zip(
        panels, {"seconds": "time / s", "GB": "peak memory / GB"}.items(), strict=True
    ):
        for (route, points), style in zip(routes.items(), ("ko-", "k+", "C1s-", "C0x--"), strict=True):
            panel.loglog(
                [point[key] for point in points],
                [point["energy"] - exact for point in points],
                style,
                label=route,
            )
        panel.set_xlabel(label)
        panel.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    panels[0].set_ylabel("(E − extrapolated E) / D")
    panels[1].legend()
    figure.suptitle(MODELS[name])
    figure.savefig(f"against_ci_{name}.png", dpi=110)


def check_spectrum(name: str) -> None:
    started, result = time.perf_counter(), solve(getattr(level_models, name)(LEVELS))
    g, sigma = result.g["up"], result.sigma["up"]
    least = min(np.linalg.eigvalsh(1j * (f - f.conj().transpose(0, 2, 1))).min() for f in (g, sigma))
    weight = -trapezoid(np.trace(g, axis1=1, axis2=2).imag, result.omega) / np.pi / g.shape[1]
    print(f"default solve: {time.perf_counter() - started:.0f} s, converged: {result.converged}")
    print(f"least eigenvalue of −2 Im G and −2 Im Σ {least:.1e}, weight − 1 = {weight - 1:.1e}")
    print({key: result.diagnostics[key] for key in ("sum_rules", "lowest_frequency")})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    name = parser.parse_args().model
    use_one_core()
    routes: dict[str, list[dict[str, float]]] = {}
    for method in ("ci", "nqs"):
        for budget in BUDGETS:
            for route, point in in_new_process(name, method, *budget).items():
                routes.setdefault(route, []).append(point)
                print(
                    f"{route:16}{point['seconds']:6.0f} s{point['GB']:6.1f} GB{point['energy']:14.6f}",
                    flush=True,
                )
    exact = extrapolated(routes["ci"])
    print(f"extrapolated energy {exact:.6f}; error of each route's best point, over that of ci:")
    errors = {route: min(point["energy"] for point in points) - exact for route, points in routes.items()}
    for route, error in errors.items():
        print(f"{route:16}{error:10.2e}{error / errors['ci']:10.2f}")
    plot(name, routes, exact)
    check_spectrum(name)


if __name__ == "__main__":
    run(main, measure)
