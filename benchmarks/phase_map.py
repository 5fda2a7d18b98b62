"""Sampled training on the Wilson chains of two and three Kanamori orbitals, with and without the phase map.

    python benchmarks/phase_map.py 2 | 3

The baseline is the energy of selected CI in natural orbitals, on the same bath.
"""

import argparse
import time
import warnings

from paper_runs import SMALL_NETWORK, half_filled

from triqs_nqs import AccuracyWarning, solve

U, J = 1.0, 0.15
# Only energies are compared, so SCOL is as small as it can be.
COMMON = {"preset": "paper", "omega": [0.0], "configurations": 5000, "scol_depth": 1, "scol_segments": 1}
COMMON |= {"scol_form": "direct", "self_energy": "causal"}
SAMPLED = {"scol_samples": 128, "scol_estimator": "pooled", "learning_rate": 0.2, "regularisation": 1e-3}
SMALL = SMALL_NETWORK | {"network_width": 8, "network_depth": 2, "patch_size": 2, "samples": 128}
RUNS = {
    "small, untrained": SMALL | {"training_steps": 0, "phase_sites": 0},
    "small, sign rule alone": SMALL | {"training_steps": 250, "phase_sites": 0},
    "small, wide phase map": SMALL | {"training_steps": 250},
    "small, narrow phase map": SMALL | {"training_steps": 250, "phase_spread": 0.3},
    "paper's, untrained": {"samples": 4, "training_steps": 0},
    "paper's, 40 steps": {"samples": 32, "training_steps": 40},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", type=int, choices=(2, 3))
    problem = half_filled(parser.parse_args().orbitals, U, J)
    warnings.simplefilter("ignore", AccuracyWarning)
    summed = {"ground_state": "ci", "basis": "natural", "scol_estimator": "summed"}
    baseline = solve(problem, **COMMON, **summed).energy
    print(f"selected CI: {baseline:.5f} D. The networks lie above it by:")
    for name, options in RUNS.items():
        started = time.perf_counter()
        result = solve(problem, **COMMON | SAMPLED | options)
        error, variance = (result.diagnostics[key] for key in ("energy_error", "energy_variance"))
        excess, seconds = result.energy - baseline, time.perf_counter() - started
        print(f"{name:24} {excess:.4f} ± {error:.4f}, variance {variance:.1e}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
