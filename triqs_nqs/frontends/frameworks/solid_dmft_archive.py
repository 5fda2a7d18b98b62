"""The real-frequency functions that are added to each iteration in solid_dmft's archive."""

import importlib
import warnings
from collections.abc import Sequence
from typing import Any

from ..triqs.library import green_functions
from .solid_dmft_impurity import Impurity


def real_axis_entries(general_params: dict[str, Any], impurities: Sequence[Any]) -> dict[str, Any]:
    """Return the entries of all impurities that this solver has solved, and of those copied from them."""
    has_copies = general_params["magnetic"] and general_params["afm_order"]
    entries = {}
    for index in range(len(impurities)):
        is_copy, source, flips = general_params["afm_mapping"][index] if has_copies else (False, index, False)
        solved = impurities[source if is_copy else index]
        if isinstance(solved, Impurity):
            for name, function in solved.real_axis.items():
                entries[name.format(index)] = _with_spins_exchanged(function) if flips else function
    return entries


def _with_spins_exchanged(function: Any) -> Any:
    """Return a function with its blocks up_k and down_k exchanged. χ has no blocks, and is even in spin."""
    if not isinstance(function, green_functions().BlockGf):
        return function
    exchanged = function.copy()
    for name, block in exchanged:
        block << function[name.replace("up", "down") if "up" in name else name.replace("down", "up")]
    return exchanged


def warn_of_continued_self_energy(general_params: dict[str, Any], index: int) -> None:
    """Warn if an earlier run has left a Σ(ω) from MaxEnt, which solid_dmft's plots would prefer to ours."""
    path = f"{general_params['jobname']}/{general_params['seedname']}.h5"
    # Version 3.3 keeps the archive open for writing, and HDF5 wants the same mode from all who open it.
    with importlib.import_module("h5").HDFArchive(path, "a") as archive:
        is_there = f"Sigma_maxent_{index}" in archive["DMFT_results"]["last_iter"]
    if is_there:
        warnings.warn(
            f"{path} holds DMFT_results/last_iter/Sigma_maxent_{index} from an earlier run. Delete it, or "
            f"plot_correlated_bands will draw it in place of the new Sigma_Refreq_{index}.",
            RuntimeWarning,
            stacklevel=2,
        )
