"""Sorting the keywords of `Solver.solve`: ours, and cthyb's by what they mean for this solver."""

import warnings
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, real_number, unknown_name, whole_number
from ..options import KEYWORDS

DEFAULTS: dict[str, Any] = {
    "h_loc0": None,
    "eta": None,
    "random_seed": 0,
    "verbosity": 3,
    "max_time": -1,
    "off_diag_threshold": 0.0,
    "imag_threshold": 1e-13,
    "perform_post_proc": True,
    # These three ask for what is always computed.
    "measure_G_tau": True,
    "measure_G_l": False,
    "measure_density_matrix": False,
}
_OLD_SPELLINGS = {"measure_g_tau": "measure_G_tau", "measure_g_l": "measure_G_l"}

# They steer the Monte Carlo, or repair its noise.
_IGNORED = [
    *("n_cycles", "length_cycle", "n_warmup_cycles", "random_name", "partition_method", "quantum_numbers"),
    *(
        "move_shift",
        "move_double",
        "move_global",
        "move_global_prob",
        "proposal_prob",
        "initial_configuration",
    ),
    *("use_trace_estimator", "use_norm_as_weight", "performance_analysis", "nfft_buf_sizes"),
    *("det_init_size", "det_n_operations_before_check", "det_precision_warning", "det_precision_error"),
    *(
        "det_singular_threshold",
        "measure_O_tau_min_ins",
        "measure_F_partition_stride",
        "worm_eta",
        "worm_prob",
    ),
    *(f"measure_G2_{x}" for x in ("block_order", "blocks", "n_tau", "n_bosonic", "n_fermionic", "n_l")),
    *("measure_G2_iwll_nfft_buf_size", "perform_tail_fit"),
    *(f"fit_{x}" for x in ("min_n", "max_n", "min_w", "max_w", "max_moment", "known_moments")),
]

# A script that sets one of these goes on to read output that does not exist.
_UNMEASURED = [
    "measure_O_tau",
    *(f"measure_G2_{x}" for x in ("tau", "iw", "iw_nfft", "iw_pp", "iw_pp_nfft", "iw_ph", "iw_ph_nfft")),
    *("measure_G2_iwll_pp", "measure_G2_iwll_ph"),
    *(f"measure_F_{x}_{y}" for x in ("tau", "l") for y in ("worm", "partition")),
]
_VALID = [
    "h_int",
    *KEYWORDS,
    *DEFAULTS,
    *_OLD_SPELLINGS,
    *_IGNORED,
    *_UNMEASURED,
    "measure_pert_order",
    "loc_n_min",
    "loc_n_max",
]


@dataclass(frozen=True)
class Keywords:
    honoured: dict[str, Any]  # those of DEFAULTS
    for_solve: dict[str, Any]


def sort_keywords(given: dict[str, Any], spin_orbitals: int) -> Keywords:
    for name, value in given.items():
        if name not in _VALID:
            raise unknown_name("keyword", name, _VALID, listed=False)
        if name in _UNMEASURED and value is not None and value is not False:
            raise InputError(f"{name} is not available: this solver computes only one-particle functions.")
    if (given.get("loc_n_min") or 0) > 0 or given.get("loc_n_max", spin_orbitals) < spin_orbitals:
        raise InputError("loc_n_min and loc_n_max are not available: all of the impurity's states are kept.")
    if given.get("measure_pert_order"):
        warnings.warn("measure_pert_order is ignored: there is no expansion order.", stacklevel=2)
    renamed = {_OLD_SPELLINGS.get(name, name): value for name, value in given.items()}
    honoured = {name: renamed.get(name, default) for name, default in DEFAULTS.items()}
    for name in ("off_diag_threshold", "imag_threshold", "max_time", "verbosity"):
        real_number(name, DEFAULTS[name] if honoured[name] is None else honoured[name])
    if honoured["eta"] is not None and real_number("eta", honoured["eta"]) < 0:
        raise InputError(f"eta is a broadening, and cannot be negative; it is {honoured['eta']}.")
    for_solve = {
        "seed": whole_number("random_seed", honoured["random_seed"], least=-(2**63)) % 2**63,
        "max_time": honoured["max_time"] if (honoured["max_time"] or 0) > 0 else None,
    }
    return Keywords(honoured, for_solve | {name: given[name] for name in KEYWORDS if name in given})
