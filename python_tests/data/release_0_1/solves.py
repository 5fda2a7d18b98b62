"""Three solves, written for version 0.1.0. Prints the numbers of the named ones as JSON."""

import itertools
import json
import sys
import time
import warnings

import numpy as np

from triqs_nqs import AccuracyWarning, Hybridization, Problem, solve
from triqs_nqs.operators import c, c_dag, n

SPINS = ("up", "down")
CHAIN = Hybridization.from_poles([-0.6, -0.1, 0.0, 0.1, 0.6], [0.3, 0.15, 0.1, 0.15, 0.3])


def shell(orbitals, u, j, level, bath):
    h_int = sum(u * n(f"up_{a}", 0) * n(f"down_{a}", 0) for a in range(orbitals))
    for a, b in itertools.permutations(range(orbitals), 2):
        up_a, down_a, up_b, down_b = ((f"{spin}_{k}", 0) for k in (a, b) for spin in SPINS)
        h_int += (u - 2 * j) * n(*up_a) * n(*down_b)
        h_int += (u - 3 * j) / 2 * (n(*up_a) * n(*up_b) + n(*down_a) * n(*down_b))
        h_int += j * c_dag(*up_a) * c_dag(*down_b) * c(*down_a) * c(*up_b)
        h_int += j * c_dag(*up_a) * c_dag(*down_a) * c(*down_b) * c(*up_b)
    blocks = [f"{spin}_{a}" for spin in SPINS for a in range(orbitals)]
    return Problem(h_int, dict.fromkeys(blocks, level), dict.fromkeys(blocks, bath))


SAMPLED = {
    "preset": "paper",
    "network_width": 8,
    "network_depth": 1,
    "network_embedding": 0,
    "training_steps": 40,
    "scol_depth": 3,
    "scol_form": "direct",
}
CASES = {
    "one orbital": (shell(1, 2.0, 0.0, -0.8, Hybridization.semicircle(1, 0.5)), {}),
    "three orbitals": (shell(3, 2.0, 0.3, -1.5, Hybridization.semicircle(1, 0.5)), {"preset": "fast"}),
    "sampled": (shell(1, 2.0, 0.0, -1.0, CHAIN), SAMPLED),
}


def numbers(case):
    problem, options = CASES[case]
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        result = solve(problem, omega=np.linspace(-3, 3, 7), **options)
    sigma = result.sigma_at([0.1j, 1j, 1 + 0.3j])["up_0"].ravel()
    return {
        "energy": result.energy,
        "network energy": result.network_energy,
        "density": result.density["up_0"].item(),
        "Σ(z)": [*sigma.real, *sigma.imag],
        "Im G(ω)": list(result.g["up_0"].imag.ravel()),
        "seconds": time.process_time() - started,
    }


if __name__ == "__main__":
    print(json.dumps({case: numbers(case) for case in sys.argv[1:]}, indent=1, ensure_ascii=False))
