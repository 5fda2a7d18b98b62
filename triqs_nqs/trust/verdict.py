"""When a result calls itself unconverged, and which option would help."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..problem.matsubara_fit import POOR_FIT

_WEIGHT_ERROR = 1e-3
_ENERGY_ERROR = 1e-4  # over the energy scale, per spin-orbital
_DISCARDED = 1e-2
_RESIDUAL = (
    1e-6  # over the energy scale; across the smallest gaps of a bath, less mixes in under 1% of a state
)
_SUM_RULE_ERROR = 0.02
LUTTINGER_ERROR = 0.05
_ASYMMETRY = 0.05  # of the one-body density
_HIGHEST_FLOOR = 0.02  # over the energy scale
_RESOLVED = 3  # the coherence scale must exceed the lowest resolved energy by this factor


@dataclass(frozen=True, kw_only=True)
class Context:
    """What the verdict needs besides the reported figures."""

    is_refined: bool  # whether H was diagonalised on the network's configurations
    selects_excited: bool  # whether SCOL selects its configurations
    scale: float
    spin_orbitals: int
    cut_short: bool
    undershoot: float
    unconverged_residual: float
    doubts_of_delta: list[str]
    asymmetry: float
    misplaced: float  # the spectrum's weight below zero against the filling, per spin-orbital
    coherence: list[
        tuple[float, float]
    ]  # the coherence scale and the lowest resolved energy, of each metallic orbital


def faults(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    if context.cut_short:
        yield "max_time ran out, so this result is unfinished. Raise `max_time`."
    yield from _of_input(figures, context)
    yield from _of_ground_state(figures, context)
    yield from _of_self_energy(figures, context)


def ground_state_notes(unrelated: bool, capped: bool) -> Iterator[str]:
    """Doubts about the choice of the ground state. What was computed for the chosen states is right."""
    if unrelated:
        yield (
            "States that no symmetry relates were averaged as degenerate, since their energies agree within "
            "the resolution. The true ground state may be just one of them: move the levels a little to see."
        )
    if capped:
        yield (
            "The sector search ended on its cap: the atom has more low configurations than were followed, so "
            "a lower state may have been missed."
        )


def _remedies(context: Context) -> dict[str, str]:
    """For each source of error."""
    state = "`configurations`" if context.is_refined else "`training_steps`"
    excited = "`excited_configurations`" if context.selects_excited else "`scol_configurations`"
    return {
        "bath": "Raise `z_shifts`, `band_intervals` and `bath_levels`, or lower `lowest_energy`.",
        "ground state": f"Raise {state}.",
        "size": f"Raise {state}, {excited}, `scol_depth` and `lanczos_steps`.",
        "sampling": f"Raise `scol_samples`, `scol_depth` and {state}.",
    }


def _of_input(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    cause = " ".join(context.doubts_of_delta) or "Check that Re Δ and Im Δ belong together."
    if not figures["sum_rules"]["weight"] < _WEIGHT_ERROR:
        yield f"The spectrum has the weight {figures['spectral_weight']:.4f}, not 1. {cause}"
    elif context.doubts_of_delta and context.misplaced > _SUM_RULE_ERROR:
        yield f"The spectrum's weight below zero misses the filling by {context.misplaced:.1g}. {cause}"
    if figures["fit_error"] > POOR_FIT:
        yield f"The bath misses Δ(iω_n) by {figures['fit_error']:.0%}. Give Δ with less noise."


def _of_ground_state(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    remedy, uncertainty = _remedies(context)["ground state"], figures["energy_uncertainty"]
    if not uncertainty <= _ENERGY_ERROR * context.scale * context.spin_orbitals:
        yield f"The ground-state energy may be off by {uncertainty:.1g}. {remedy}"
    elif (figures["discarded_weight"] or 0) > _DISCARDED:
        yield f"About {figures['discarded_weight']:.0%} of the ground state's weight was cut. {remedy}"
    if context.unconverged_residual > _RESIDUAL * context.scale:
        yield (
            f"The eigensolver (Davidson) did not converge: the ground state's residual is still "
            f"{context.unconverged_residual:.1g}. Nearly degenerate levels are the usual cause; raise "
            "`lowest_energy`."
        )
    if context.undershoot > 3 * (figures["noise_floor"] or uncertainty) + _ENERGY_ERROR * context.scale:
        yield (
            f"Adding or removing an electron lowers the energy by {context.undershoot:.1g}, so this is not "
            f"quite the ground state. {remedy}"
        )
    if context.asymmetry > _ASYMMETRY:
        yield (
            f"The ground states that were found break a symmetry by {context.asymmetry:.1g} in the density, "
            "so a degenerate partner is missing. Break the symmetry with a small field."
        )


def _of_self_energy(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    remedies, lowest = _remedies(context), figures["lowest_frequency"]
    if lowest is None or lowest > min(_HIGHEST_FLOOR * context.scale, figures["coherence_scale"] or math.inf):
        where = "at all frequencies" if lowest is None else f"below ω = {lowest:.2g}"
        yield f"Σ may be more than 10% off {where}. {remedies[figures['limited_by']]}"
    for name in ("density", "interaction"):
        if not (deviation := figures["sum_rules"][name]) < _SUM_RULE_ERROR:
            yield f"G and Σ miss the sum rule for the {name} by {deviation:.1g}. {remedies['size']}"
    if unresolved := [pair for pair in context.coherence if pair[0] < _RESOLVED * pair[1]]:
        # A moment whose screening lies below the resolution would pass for a free one.
        yield (
            "The coherence scale ZΓ, about {:.1g}, is not well above the resolution {:.1g}, so Z and the "
            "spectrum near zero are unreliable. Lower `lowest_energy` and raise `configurations`."
        ).format(*min(unresolved))
    elif len(context.coherence) == context.spin_orbitals and figures["luttinger_deviation"] > LUTTINGER_ERROR:
        yield (
            f"Friedel's sum rule misses {figures['luttinger_deviation']:.1g} electrons. Unless this is no "
            f"Fermi liquid, Σ is inaccurate near zero. {remedies['size']}"
        )
