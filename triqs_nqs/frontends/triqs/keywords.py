"""Sorting the keywords of `Solver.solve`: ours, and cthyb's by what they mean for this solver."""

import copy
import warnings
from dataclasses import dataclass
from typing import Any

from ...pipeline.options import KEYWORDS
from ...support.errors import InputError, real_number, unknown_name, whole_number
from .two_particle import with_o_tau

# The keywords that the Solver itself acts on.
DEFAULTS: dict[str, Any] = {
    "h_loc0": None,
    "eta": None,
    "random_seed": 0,
    "verbosity": 3,
    "max_time": -1,
    "off_diag_threshold": 0.0,
    "imag_threshold": 1e-13,
    "perform_post_proc": True,
    "measure_O_tau": None,
    # These ask for what is always computed.
    "measure_G_tau": True,
    "measure_G_l": False,
    "measure_density_matrix": False,
    "measure_F_tau": False,
}
_OLD_SPELLINGS = {"measure_g_tau": "measure_G_tau", "measure_g_l": "measure_G_l"}

# They steer the Monte Carlo. The values are CTHYB's defaults, which scripts read back.
_MONTE_CARLO: dict[str, Any] = {
    "n_cycles": 0,
    "length_cycle": 50,
    "n_warmup_cycles": 5000,
    "random_name": "",
    "partition_method": "autopartition",
    "quantum_numbers": [],
    "loc_n_min": 0,
    "loc_n_max": 2**31 - 1,
    "move_shift": True,
    "move_double": True,
    "move_global": {},
    "move_global_prob": 0.05,
    "proposal_prob": {},
    "use_trace_estimator": False,
    "use_norm_as_weight": False,
    "performance_analysis": False,
    "nfft_buf_sizes": {},
    "det_init_size": 100,
    "det_n_operations_before_check": 100,
    "det_precision_warning": 1e-8,
    "det_precision_error": 1e-5,
    "det_singular_threshold": -1.0,
    "measure_pert_order": False,
    "measure_O_tau_min_ins": 10,
    "measure_G2_block_order": "block_order::AABB",
    "measure_G2_blocks": set(),
    "measure_G2_n_tau": 10,
    "measure_G2_n_bosonic": 30,
    "measure_G2_n_fermionic": 30,
    "measure_G2_n_l": 20,
    "measure_G2_iwll_nfft_buf_size": 100,
}
# The tail fit repairs noise, and the rest steer versions of CTHYB after 3.3.
_IGNORED = [
    "perform_tail_fit",
    *(f"fit_{x}" for x in ("min_n", "max_n", "min_w", "max_w", "max_moment", "known_moments")),
    *("initial_configuration", "max_length_cycle", "target_auto_corr_time", "max_warmup_cycles"),
    *("measure_F_partition_stride", "worm_eta", "worm_prob"),
]

# A script that sets one of these goes on to read output that does not exist.
_TWO_PARTICLE: dict[str, Any] = {
    **{f"measure_G2_{x}": False for x in ("tau", "iw", "iw_pp", "iw_ph", "iwll_pp", "iwll_ph")},
    **{f"measure_G2_{x}_nfft": False for x in ("iw", "iw_pp", "iw_ph")},
}
_UNMEASURED = [*_TWO_PARTICLE, *(f"measure_F_{x}_{y}" for x in ("tau", "l") for y in ("worm", "partition"))]
_VALID = ["h_int", *KEYWORDS, *DEFAULTS, *_OLD_SPELLINGS, *_MONTE_CARLO, *_IGNORED, *_UNMEASURED]


def with_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """Return all parameters of a solve, as CTHYB reports them. They can be passed to `solve` again."""
    return copy.deepcopy(_MONTE_CARLO | _TWO_PARTICLE | DEFAULTS) | _in_current_spelling(given)


def _in_current_spelling(given: dict[str, Any]) -> dict[str, Any]:
    return {_OLD_SPELLINGS.get(name, name): value for name, value in given.items()}


@dataclass(frozen=True)
class Keywords:
    """The keywords of `Solver.solve` that have an effect."""

    honoured: dict[str, Any]  # by the Solver itself: those of DEFAULTS
    for_solve: dict[str, Any]  # passed on to `triqs_nqs.solve`


def sort_keywords(given: dict[str, Any], spin_orbitals: int) -> Keywords:
    """Check the keywords of `Solver.solve`, and return those that have an effect."""
    _refuse_unavailable(given, spin_orbitals)
    if given.get("measure_pert_order"):
        warnings.warn(
            "measure_pert_order is ignored: there is no expansion, so its order is 0.", stacklevel=2
        )
    honoured = {name: value for name, value in with_defaults(given).items() if name in DEFAULTS}
    for name in ("off_diag_threshold", "imag_threshold", "max_time", "verbosity"):
        if honoured[name] is not None:
            real_number(name, honoured[name])
    if honoured["eta"] is not None and real_number("eta", honoured["eta"]) < 0:
        raise InputError(f"eta is a broadening, and cannot be negative; it is {honoured['eta']}.")
    # CTHYB takes negative seeds, and a negative max_time for no limit.
    seed = whole_number("random_seed", honoured["random_seed"], least=-(2**63)) % 2**63
    has_time_limit = honoured["max_time"] is not None and honoured["max_time"] > 0
    for_solve = {"seed": seed, "max_time": honoured["max_time"] if has_time_limit else None}
    for_solve |= {name: given[name] for name in KEYWORDS if name in given}
    if honoured["measure_O_tau"] is not None and honoured["measure_O_tau"] is not False:
        for_solve["susceptibilities"] = with_o_tau(given.get("susceptibilities"), honoured["measure_O_tau"])
    return Keywords(honoured, for_solve | {"verbosity": int(bool(honoured["verbosity"]))})


def _refuse_unavailable(given: dict[str, Any], spin_orbitals: int) -> None:
    """Raise InputError for an unknown keyword, or for one that asks for what this solver cannot do."""
    if "beta" in given:
        raise InputError("beta is not a keyword of solve. For a temperature, use ThermalSolver(beta, ...).")
    for name, value in given.items():
        if name not in _VALID:
            raise unknown_name("keyword", name, _VALID, listed=False)
        if name in _UNMEASURED and value is not None and value is not False:
            raise InputError(f"{name} is not available: this solver computes G, Σ and susceptibilities.")
    fewest, most = given.get("loc_n_min"), given.get("loc_n_max")
    if (fewest is not None and fewest > 0) or (most is not None and most < spin_orbitals):
        raise InputError("loc_n_min and loc_n_max are not available: all of the impurity's states are kept.")
