"""The presets: which options each changes from its default, by the size of the impurity."""

from typing import Any

import numpy as np

from ..support.errors import unknown_name

# The configurations of _SEVERAL_ORBITALS are for this many spin-orbitals, and go as the square of their
# number
_FULL_SIZE = 6
_LARGEST_SIZE = 10  # up to this, beyond which the default would outgrow a workstation
# With several orbitals the number of SCOL's strings grows as the cube of depth × spin-orbitals. So that
# product is held fixed, within these bounds on the depth.
_DEPTH_TIMES_SPIN_ORBITALS = 48
_LEAST_DEPTH = 3
_GREATEST_DEPTH = 10

# Over `configurations`; so many, if selected, do as well as all that strings reach.
EXCITED_FOR_ONE_ORBITAL = 4

# The relative errors of Σ.
ACCURACIES = {"fast": 0.1, "default": 0.02, "accurate": 0.005, "paper": 0.1, "sampled": 0.1}
# The line widths over the half-bandwidth, for one orbital and for several. 0 stands for log-Gaussians.
LINE_WIDTHS = {"fast": (0.15, 0.15), "default": (0.05, 0.1), "accurate": (0.03, 0.06)}
LINE_WIDTHS |= dict.fromkeys(("paper", "sampled"), (0.0, 0.0))

_PRESETS: dict[str, dict[str, Any]] = {
    "fast": {
        "z_shifts": 1,
        "lowest_energy": 1e-3,
        "configurations": 2000,
        "training_steps": 100,
        "scol_depth": 12,
        "scol_configurations": 100,
        "lanczos_steps": 60,
        "broadening": 0.4,
    },
    "default": {},
    "accurate": {
        "z_shifts": 4,
        "lowest_energy": 1e-5,
        "band_intervals": 12,
        "configurations": 20000,
        "network_width": 32,
        "network_tokens": 256,
        "training_steps": 800,
        "scol_depth": 20,
        "scol_configurations": 1000,
        "lanczos_steps": 300,
        "broadening": 0.2,
    },
    "paper": {
        "wilson_lambda": 3.0,
        "z_shifts": 1,
        "band_intervals": 0,
        "basis": "chain",
        "network": "rwkv",
        "network_depth": 4,
        "phase_spread": np.pi,
        "sign_rule": True,
        "training": "sampled",
        "training_steps": 20_000,
        "refine": False,
        "scol_segments": 0,
        "scol_estimator": "pairwise",
        "scol_form": "commutator",
        "lanczos_steps": 0,
        "self_energy": "ratio",
        "broadening": 0.6,
    },
}

# The paper's method on a CPU. In natural orbitals nearly all samples are repeats, which cost nothing, and a
# small network suffices.
_PRESETS["sampled"] = _PRESETS["paper"] | {
    "lowest_energy": 3.0**-10,
    "basis": "natural",
    "network_width": 12,
    "network_depth": 1,
    "phase_spread": 0.03,
    "samples": 2**23,
    "training_steps": 200,
    "learning_rate": 0.15,
    "regularisation": 1e-5,
    "scol_segments": 1,
    "scol_depth": 8,
    "scol_estimator": "pooled",
    "scol_samples": 2**20,
}

# Its network is first fitted to the pilot for this many steps. From a crude start, sampled steps can
# extinguish configurations whose sign is wrong, and then never see them again.
FITTING_STEPS = {"sampled": 400}

# For one, two and three orbitals: the paper's table of networks, and its chains of 35, 29 and 31 sites.
_PAPER_TABLE = {
    "lowest_energy": (3.0**-16, 3.0**-13, 3.0**-14),
    "network_embedding": (32, 80, 70),
    "network_width": (64, 64, 32),
    "patch_size": (2, 4, 2),
    "phase_sites": (0, 6, 6),
    "symmetrise": (("spin", "charge"), ("spin", "charge", "orbital"), ("spin", "charge")),
    "scol_depth": (8, 5, 4),
    "scol_string_length": (5, 3, 3),
    "scol_samples": (2**14, 2**12, 2**12),
}

# With several orbitals the work goes into configurations, and not into z shifts: the many-body spectrum is
# dense anyway. The sizes are those of the largest stage.
_SEVERAL_ORBITALS: dict[str, dict[str, Any]] = {
    "fast": {"configurations": 30_000, "excited_configurations": 100_000},
    "paper": {"configurations": 150_000, "excited_configurations": 0},
    "sampled": {
        "configurations": 150_000,
        "excited_configurations": 0,
        "samples": 2**15,  # far fewer are repeats
        "scol_samples": 2**14,
    },
    "default": {
        "z_shifts": 1,
        "lowest_energy": 3e-4,
        "configurations": 150_000,
        "training_steps": 200,
        "scol_configurations": 100,
        "excited_configurations": 600_000,
        "lanczos_steps": 90,
    },
    "accurate": {
        "z_shifts": 2,
        "lowest_energy": 1e-4,
        "configurations": 400_000,
        "scol_configurations": 200,
        "excited_configurations": 1_500_000,
        "lanczos_steps": 160,
        "broadening": 0.3,
    },
}


def preset_values(preset: str, spin_orbitals: int) -> dict[str, Any]:
    """Return, by keyword, the options that the preset sets for an impurity of this size."""
    if preset not in list(_PRESETS):
        raise unknown_name("preset", preset, _PRESETS)
    values = dict(_PRESETS[preset])
    if spin_orbitals > 2:
        values |= _SEVERAL_ORBITALS[preset]
        share = (min(spin_orbitals, _LARGEST_SIZE) / _FULL_SIZE) ** 2
        for name in ("configurations", "excited_configurations"):
            values[name] = int(share * values[name])
        depth = _DEPTH_TIMES_SPIN_ORBITALS // spin_orbitals
        values["scol_depth"] = max(_LEAST_DEPTH, min(_GREATEST_DEPTH, depth))
    if preset == "paper":
        orbitals = min((spin_orbitals + 1) // 2, 3)
        values |= {name: row[orbitals - 1] for name, row in _PAPER_TABLE.items()}
    return values
