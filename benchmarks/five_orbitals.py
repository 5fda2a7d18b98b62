"""The largest problems, on all cores and within 12 GB.

    python benchmarks/five_orbitals.py d7 | slater | plaquette [--minutes 30]
    python benchmarks/five_orbitals.py bytes

d7 is the example of CTHYB's guide, with default options and beside CTHYB's Σ at β = 40. The half-filled shell
and the 2×2 cluster have 9 levels for each orbital, and are asked for 5% at |z| ≥ 0.1 D. `bytes` grows the
shell's ground state to two million configurations, and gives the memory for each.
"""

import argparse
import time

import level_models
import numpy as np
from materials import REFERENCE, d7_shell, table
from measuring import peak_gigabytes
from stages import pilot_of

from triqs_nqs import solve
from triqs_nqs.pipeline.options import Options

LEVELS, CONFIGURATIONS = 9, 2_000_000


def bytes_for_each_configuration():
    _, pilot = pilot_of(level_models.slater(LEVELS), Options.choose("default", 10, {}), 8000)
    state = pilot.grown(30_000)
    before, started = peak_gigabytes(), time.perf_counter()
    state = state.grown(CONFIGURATIONS)
    count = len(state.configurations)
    print(f"{count} configurations in {time.perf_counter() - started:.0f} s: energy {state.energy:.6f}")
    print(
        f"{peak_gigabytes():.2f} GB in all, "
        f"{1e9 * (peak_gigabytes() - before) / count:.0f} bytes for each (target 600)"
    )


def beside_cthyb(result):
    omega, *_, real, imaginary, _ = table(REFERENCE / "slater-five-orbital" / "g_iw.csv")[:30].T
    ours, theirs = result.sigma_at(1j * omega)["up_0"].ravel(), real + 1j * imaginary
    errors = np.abs(ours - theirs) / np.abs(theirs - result.sigma_at(1e9j)["up_0"].item())
    print(
        f"n = {result.density['up_0'].item().real:.4f}, and CTHYB has 0.710(2). Deviations:", errors.round(3)
    )
    print(f"largest for ω_n ≥ 0.5: {errors[omega >= 0.5].max():.1%} (target 5%)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["d7", "slater", "plaquette", "bytes"])
    parser.add_argument("--minutes", type=float, default=30)
    arguments = parser.parse_args()
    if arguments.case == "bytes":
        return bytes_for_each_configuration()
    is_d7 = arguments.case == "d7"
    problem = d7_shell() if is_d7 else getattr(level_models, arguments.case)(LEVELS)
    asked = {} if is_d7 else {"accuracy": 0.05, "resolution": 0.1}
    started = time.perf_counter()
    result = solve(problem, max_time=60 * arguments.minutes, max_memory=12, **asked)
    print(f"{time.perf_counter() - started:.0f} s, {peak_gigabytes():.1f} GB, energy {result.energy:.6f}")
    print(*result.diagnostics["stages"], result.summary(), sep="\n")
    return beside_cthyb(result) if is_d7 else None


if __name__ == "__main__":
    main()
