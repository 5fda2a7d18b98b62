"""Whether `converged` can be believed: seeded random models, each against a much larger solve.

    python benchmarks/blind_test.py [--first-seed 3000] [--models 40] [--seconds 60]

Each model is solved to a drawn accuracy, within the seconds. If it calls itself converged, it is solved
again with 9 times the configurations, 1.5 times the Lanczos steps and twice the z shifts. The error is the
largest of any diagonal element, relative to |Σ − Σ_H|, for |z| from the stated resolution to 2 D. Finished
models are kept in build/benchmarks. Whoever changes the estimate after seeing these must draw new seeds.
"""

import argparse
import json
import warnings

import numpy as np
from interactions import kanamori_tensor, two_body, with_spin
from measuring import KEPT

from triqs_nqs import AccuracyWarning, Hybridization, Problem, solve

SPINS = ("up", "down")
LINES = {"imaginary_axis": [1j], "rays": np.array([1 + 0.3j, -1 + 0.3j]) / abs(1 + 0.3j)}
LARGER = 9


def random_bath(rng, is_discrete):
    """One to three bumps within the half-bandwidth D = 1, or 12 to 30 levels with that density."""
    bumps = [
        (rng.uniform(0.3, 1), rng.uniform(-0.5, 0.5), rng.uniform(0.5, 1)) for _ in range(rng.integers(1, 4))
    ]
    weight = rng.uniform(0.35, 0.6) ** 2 / sum(share for share, _, _ in bumps)
    omega = np.sort(rng.uniform(-1, 1, rng.integers(12, 31))) if is_discrete else np.linspace(-2, 2, 2001)
    values = sum(
        share * Hybridization.semicircle(width, 1)(omega - centre).ravel() for share, centre, width in bumps
    )
    if not is_discrete:
        return Hybridization.from_real_axis(omega, weight * values)
    return Hybridization.from_poles(omega, np.sqrt(-weight * values.imag / np.pi * np.gradient(omega)))


def random_case(seed):
    """A Kanamori shell, whose last orbital may have another level and bath, and options to solve it."""
    rng = np.random.default_rng(seed)
    orbitals = 1 + seed % 3
    u = rng.uniform(0.5, 4.5 if orbitals == 1 else 2.5)
    j = u * rng.uniform(0, 0.2)
    electrons = rng.uniform(0.3, 2 * orbitals - 0.3)
    hartree = (u + (orbitals - 1) * (2 * u - 5 * j)) / (2 * orbitals) * electrons
    is_discrete = rng.random() < 0.5
    levels, baths = [-hartree] * orbitals, [random_bath(rng, is_discrete)] * orbitals
    if orbitals > 1 and rng.random() < 0.4:
        levels[-1], baths[-1] = levels[-1] + rng.uniform(-0.4, 0.4), random_bath(rng, is_discrete)
    field = rng.uniform(0, 0.1) if orbitals == 1 and rng.random() < 0.3 else 0.0
    blocks = [
        (f"{spin}_{a}", a, sign) for spin, sign in zip(SPINS, (-1, 1), strict=True) for a in range(orbitals)
    ]
    problem = Problem(
        two_body(with_spin(kanamori_tensor(orbitals, u, j)), [(name, 0) for name, _, _ in blocks]),
        {name: levels[a] + sign * field for name, a, sign in blocks},
        {name: baths[a] for name, a, _ in blocks},
    )
    asked = [{"preset": "fast"}, {}, {"accuracy": 0.05}, {"accuracy": 0.05, "resolution": 0.1}][
        rng.integers(4)
    ]
    return problem, asked | {"ground_state": "nqs" if rng.random() < 0.25 else "ci"}


def errors(result, reference):
    moduli = np.geomspace(result.diagnostics["resolution"], 2, 60)
    found = {}
    for line, directions in LINES.items():
        z = np.outer(directions, moduli)
        ours, theirs, static = result.sigma_at(z), reference.sigma_at(z), reference.sigma_at(1e9j)
        found[line] = max(np.abs((ours[b] - theirs[b]) / (theirs[b] - static[b])).max() for b in ours)
    return found


def trial(seed, seconds):
    problem, asked = random_case(seed)
    result = solve(problem, [0.0], max_time=seconds, verbosity=0, **asked)
    figures = result.diagnostics
    row = {
        "converged": result.converged,
        "accuracy": figures["accuracy"],
        "estimate": figures["error_reached"],
    }
    if not result.converged:
        return row | {"stopped_by": figures["stopped_by"]}
    used = figures["options"]
    larger = {name: LARGER * used[name] for name in ("configurations", "excited_configurations")}
    larger |= {"lanczos_steps": 3 * used["lanczos_steps"] // 2, "z_shifts": 2 * used["z_shifts"]}
    larger |= {"lowest_energy": used["lowest_energy"] / 3}
    return row | {"error": errors(result, solve(problem, [0.0], "ci", verbosity=0, **larger))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--models", type=int, default=40)
    parser.add_argument("--seconds", type=int, default=60)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", AccuracyWarning)
    folder = KEPT / "blind_test"
    folder.mkdir(parents=True, exist_ok=True)
    ratios = []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.models):
        path = folder / f"{seed}_{arguments.seconds}s.json"
        if not path.exists():
            path.write_text(json.dumps(trial(seed, arguments.seconds)))
        row = json.loads(path.read_text())
        figures = {
            name: " and ".join(f"{x:.2%}" for x in row[name].values())
            for name in ("estimate", "error")
            if name in row
        }
        verdict = f"error {figures['error']}" if row["converged"] else f"not converged ({row['stopped_by']})"
        print(
            f"{seed}: {1 + seed % 3} orbital(s), asked {row['accuracy']:.0%}, "
            f"estimate {figures['estimate']}, {verdict}",
            flush=True,
        )
        if row["converged"]:
            ratios.append([row["error"][line] / row["accuracy"] for line in LINES])
    imaginary_axis, rays = np.max(ratios, axis=0)
    print(f"{len(ratios)} of {arguments.models} converged. Largest error over the accuracy (limit 2):")
    print(f"{imaginary_axis:.2f} on the imaginary axis, {rays:.2f} on the rays")


if __name__ == "__main__":
    main()
