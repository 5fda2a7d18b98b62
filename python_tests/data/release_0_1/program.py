"""A program for version 0.1.0 that uses all that its manual offered without TRIQS. Never change it.

It writes files of each format to the current folder, and prints what it finds as JSON.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

from triqs_nqs import (
    AccuracyWarning,
    Hybridization,
    InputError,
    Problem,
    Result,
    Solver,
    solve,
    solve_generic,
)
from triqs_nqs.operators import Operator, anticommutator, c, c_dag, commutator, dagger, n

EVERY_OPTION = {
    "wilson_lambda": 3.0,
    "z_shifts": 1,
    "lowest_energy": 1e-2,
    "band_intervals": 2,
    "bath_levels": 12,
    "basis": "natural",
    "configurations": 1500,
    "network_width": 8,
    "network_depth": 1,
    "network_embedding": 0,
    "network_heads": 1,
    "network_tokens": 32,
    "channel_mixing": False,
    "patch_size": 0,
    "phase_sites": None,
    "phase_spread": 0,
    "sign_rule": False,
    "symmetrise": (),
    "training": "subspace",
    "training_steps": 60,
    "samples": 64,
    "learning_rate": 0.05,
    "regularisation": 1e-4,
    "checkpoint": None,
    "refine": True,
    "scol_segments": 0,
    "scol_depth": 12,
    "scol_string_length": 3,
    "scol_configurations": 200,
    "scol_estimator": "summed",
    "scol_samples": 64,
    "scol_form": "direct",
    "excited_configurations": 0,
    "lanczos_steps": 80,
    "self_energy": "causal",
    "broadening": 0.35,
}
SAMPLED = {
    "preset": "paper",
    "network_width": 8,
    "network_depth": 1,
    "network_embedding": 0,
    "samples": 64,
    "scol_depth": 1,
    "scol_samples": 256,
    "scol_form": "direct",
    "checkpoint": "checkpoint",
}
LOOP = """[interaction]
U = 1.5
[lattice]
kind = "bethe"
half_bandwidth = 1
filling = 0.9
[loop]
mixing = 0.8
iterations = {}
[solver]
ground_state = "ci"
preset = "fast"
"""
DOUBLE = n("up", 0) * n("down", 0)


def anderson(level, bath):
    return Problem(2 * DOUBLE, {"up": [[level]], "down": [[level]]}, {"up": bath, "down": bath})


METAL = anderson(-0.8, Hybridization.semicircle(half_bandwidth=1, coupling=0.5))
CHAIN = anderson(-1, Hybridization.from_poles(energies=[-0.5, 0, 0.5], couplings=[0.3, 0.2, 0.3]))


def run_command(iterations, *flags):
    Path("loop.toml").write_text(LOOP.format(iterations))
    command = [Path(sys.executable).with_name("triqs-nqs"), "run", "loop.toml", *flags]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def main():
    warnings.simplefilter("ignore", AccuracyWarning)
    omega, omega_n = np.linspace(-2, 2, 401), np.pi / 50 * np.arange(1, 400, 2)
    baths = [
        Hybridization.flat(half_bandwidth=1, gamma=0.2),
        Hybridization.from_real_axis(omega=omega, values=METAL.delta["up"](omega)),
        Hybridization.from_matsubara(omega_n=omega_n, values=METAL.delta["up"](1j * omega_n)),
    ]
    settings = {"ground_state": "nqs", "preset": "default", "seed": 3, "max_time": None, "start": None}
    solve(METAL, omega=[-1, 0, 1], **settings, **EVERY_OPTION).save("result.h5", overwrite=True)
    result = Result.load("result.h5")
    solve(CHAIN, [0.0], training_steps=3, **SAMPLED)
    algebra = commutator(DOUBLE, c_dag("up", 0)), anticommutator(c("up", 0), dagger(c("up", 0))), Operator(2)
    return {
        "names": [kind.__name__ for kind in (InputError, Solver, solve_generic)],
        "operators": [repr(operator) for operator in algebra],
        "options": result.diagnostics["options"],
        "diagnostics": sorted(result.diagnostics),
        "verdict": [
            result.converged,
            result.summary().splitlines()[0],
            run_command(2, "--restart").returncode,
        ],
        "numbers": [
            *(bath([0.5j]).imag.item() + bath.fit_error for bath in baths),
            result.energy,
            result.expectation(DOUBLE),
            result.density["up"].item(),
            result.quasiparticle_weight["up"].item(),
            result.g_at([1j])["up"].imag.item(),
            result.sigma_at([1j])["up"].imag.item(),
            *result.omega,
            *result.g["up"].imag.ravel(),
            *result.sigma["up"].real.ravel(),
            result.problem.h_loc0["up"].item(),
        ],
    }


if __name__ == "__main__":
    print(json.dumps(main(), indent=1))
