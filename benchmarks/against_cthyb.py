"""Time to Σ(iω_n) within 2% on the first 20 frequencies at βD = 200, beside CTHYB on the same core.

    python benchmarks/against_cthyb.py 1 | 3 [--minutes 30]

Needs triqs_cthyb and Linux. The model is a half-filled Kanamori shell with the Bethe lattice's bath. An error
is the largest over the frequencies, relative to |Σ − Σ_H|. CTHYB's is its scatter, and ours the distance from
preset="accurate": one solver is at T = 1/β and the other at T = 0, so their difference is printed apart.
"""

import argparse
import time

import numpy as np
from cthyb_peer import matsubara, sigma_of_run
from measuring import use_one_core
from paper_runs import half_filled

from triqs_nqs import solve

U, J, BETA, TOLERANCE = 2.0, 0.3, 200.0, 0.02
TARGETS = {1: 3, 3: 10}
CYCLES, FEWEST_RUNS = 40_000, 8
WARMUP = 20_000  # after only 1000 cycles, three orbitals give twice the true Σ(iω_0), and far more scatter
EARLIER_U = 0.97 * U  # a warm start is from a problem that differs about as much as a DMFT iteration does
SETTINGS = {
    "fast": {"preset": "fast"},
    "default": {},
    "larger": {"configurations": 250_000, "excited_configurations": 1_000_000},
}


def worst(values, reference):
    """At half filling the dynamic part is imaginary, which spares CTHYB the noise of the real one."""
    return np.abs(values / reference - 1).max(axis=-1)


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def time_of_cthyb(orbitals, minutes):
    """Independent runs are pooled until their mean is good enough. One set-up and warm-up is counted."""
    problem = half_filled(orbitals, U, J)
    model = (orbitals, U, J, problem.h_loc0["up"][0, 0].real, problem.delta["up"], BETA)
    _, overhead = timed(sigma_of_run, *model, seed=0, cycles=20, warmup=WARMUP)
    runs, spent, error = [], 0.0, np.inf
    while len(runs) < FEWEST_RUNS or (error > TOLERANCE and overhead + spent < 60 * minutes):
        sigma, seconds = timed(sigma_of_run, *model, seed=len(runs) + 1, cycles=CYCLES, warmup=WARMUP)
        runs, spent = [*runs, sigma.imag], spent + seconds - overhead
        error = worst(np.array(runs), np.mean(runs, axis=0)).mean() / np.sqrt(max(len(runs) - 1, 1))
    needed = overhead + spent * (error / TOLERANCE) ** 2
    how = "extrapolated" if error > TOLERANCE else "interpolated"
    print(f"cthyb: {error:.1%} after {overhead + spent:.0f} s in {len(runs)} runs")
    print(f"cthyb: {TOLERANCE:.0%} after {needed:.0f} s, {how} as 1/√t", flush=True)
    return np.array(runs), needed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", type=int, choices=TARGETS)
    parser.add_argument("--minutes", type=float, default=30, help="after which CTHYB's time is extrapolated")
    arguments = parser.parse_args()
    use_one_core()
    problem = half_filled(arguments.orbitals, U, J)

    def dynamic_part(result):
        return result.sigma_at(1j * matsubara(BETA))["up"][:, 0, 0].imag

    runs, baseline = time_of_cthyb(arguments.orbitals, arguments.minutes)
    reference = dynamic_part(solve(problem, preset="accurate", ground_state="ci"))
    print("cthyb over preset='accurate', by frequency:", np.round(runs.mean(axis=0) / reference, 3))
    print("its error bars:", np.round(np.std(runs / reference, axis=0, ddof=1) / np.sqrt(len(runs)), 3))
    for name, options in SETTINGS.items():
        earlier = solve(half_filled(arguments.orbitals, EARLIER_U, J), **options)
        result, seconds = timed(solve, problem, start=earlier, **options)
        error = worst(dynamic_part(result), reference)
        verdict = f"{baseline / seconds:.1f} times faster" if error <= TOLERANCE else "not accurate enough"
        print(f"{name}, warm: {error:.2%} after {seconds:.1f} s; {verdict}", flush=True)
        if name == "default" and error <= TOLERANCE:
            break
    print(f"target: {TARGETS[arguments.orbitals]} times faster")


if __name__ == "__main__":
    main()
