"""Sampled training on the Wilson chains of two and three Kanamori orbitals, with and without the phase map.

    python benchmarks/phase_map.py 2 | 3

The baseline is the energy of selected CI in natural orbitals, on the same bath. Only energies are compared,
so the stages up to the ground state are called directly.
"""

import argparse
import time

from paper_runs import SMALL_NETWORK, half_filled
from stages import ground_state, pilot_of

from triqs_nqs.pipeline.options import Options
from triqs_nqs.states.bases import in_wilson_chains
from triqs_nqs.support.clock import Clock

U, J = 1.0, 0.15
COMMON = {"learning_rate": 0.2, "regularisation": 1e-3}
SMALL = {key: x for key, x in SMALL_NETWORK.items() if key != "preset"}
SMALL |= {"network_width": 8, "network_depth": 2, "patch_size": 2, "samples": 128}
RUNS = {
    "small, untrained": SMALL | {"training_steps": 0, "phase_sites": 0},
    "small, sign rule alone": SMALL | {"training_steps": 250, "phase_sites": 0},
    "small, wide phase map": SMALL | {"training_steps": 250},
    "small, narrow phase map": SMALL | {"training_steps": 250, "phase_spread": 0.3},
    "paper's, untrained": {"samples": 4, "training_steps": 0},
    "paper's, 70 steps": {"samples": 16, "training_steps": 70},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", type=int, choices=(2, 3))
    orbitals = parser.parse_args().orbitals
    model, natural_pilot = pilot_of(
        half_filled(orbitals, U, J), Options.choose("paper", 2 * orbitals, {}), 2000
    )
    pilot, baseline = in_wilson_chains(model, natural_pilot), natural_pilot.grown(20_000).energy
    print(f"selected CI: {baseline:.5f} D. The networks lie above it by:")
    for name, overrides in RUNS.items():
        started, options = time.perf_counter(), Options.choose("paper", 2 * orbitals, COMMON | overrides)
        energy = ground_state("nqs", pilot, model, options, Clock(), natural_pilot).network
        figures = f"{energy.mean - baseline:.3f} ± {energy.error:.3f}, variance {energy.variance:.1e}"
        print(f"{name:24} {figures}, {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
