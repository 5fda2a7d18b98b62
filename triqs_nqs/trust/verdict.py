"""The checks by which a result calls itself unconverged, each with the option that would help.

Some are written as `not value < limit`, so that NaN fails them too. doc/trust.md lists them all.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..problem.matsubara_fit import POOR_FIT

# The limits for the spectrum and the sum rules.
_WEIGHT_ERROR = 1e-3  # of ∫A dω, which is 1 for any causal Δ and Σ
_SUM_RULE_ERROR = 0.02  # of a density, or of the interaction energy per spin-orbital over the energy scale
LUTTINGER_ERROR = 0.05  # the electrons that Friedel's sum rule may miss in a Fermi liquid

# The limits for the ground state.
_ENERGY_ERROR = 1e-4  # the uncertainty of the energy, over the energy scale, per spin-orbital
_DISCARDED = 1e-2  # the weight outside the configurations
# The eigensolver's residual, over the energy scale. Across a gap of 10⁻⁴ it mixes in an amplitude of 1%.
_RESIDUAL = 1e-6
_UNDERSHOOT = (
    3  # an excited state may lie this many uncertainties below the ground state, as neither is exact
)
_ASYMMETRY = 0.05  # of the one-body density; more is put down to a missing degenerate partner

# The limits for Σ at low frequency.
_HIGHEST_FLOOR = 0.02  # over the energy scale: Σ must be trusted down to this frequency at least
_RESOLVED = 3  # the coherence scale must exceed the lowest resolved energy by this factor


class Coherence(NamedTuple):
    """The low-energy scale of an orbital with a metallic bath, and how far down the solve resolves it."""

    scale: float
    resolution: float


@dataclass(frozen=True, kw_only=True)
class Context:
    """What the verdict needs besides the reported figures."""

    is_refined: bool  # whether H was diagonalised on the network's configurations
    selects_excited: bool  # whether SCOL selects its configurations
    scale: float
    spin_orbitals: int
    cut_short: bool  # whether `max_time` ran out
    undershoot: float  # how far the lowest visible excited state lies below the ground state
    unconverged_residual: float  # |Hψ − Eψ| if the eigensolver gave up, and else zero
    doubts_of_delta: list[str]  # the warnings about the given Δ
    asymmetry: float  # how far the one-body density breaks a symmetry
    misplaced: float  # the spectrum's weight below zero against the filling, per spin-orbital
    coherence: list[Coherence]  # of each interacting orbital with a metallic bath


def faults(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    """Yield a message for each check that the diagnostics `figures` fail."""
    if context.cut_short:
        yield "max_time ran out, so this result is unfinished. Raise `max_time`."
    yield from _of_input(figures, context)
    yield from _of_ground_state(figures, context)
    yield from _of_self_energy(figures, context)


def ground_state_notes(unrelated: bool, capped: bool) -> Iterator[str]:
    """Yield doubts about the choice of the ground state. They leave the result converged."""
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
    """Return the advice for each source of error, naming the options that this solve has used."""
    state = "`configurations`" if context.is_refined else "`training_steps`"
    excited = "`excited_configurations`" if context.selects_excited else "`scol_configurations`"
    return {
        "bath": "Raise `z_shifts`, `band_intervals` and `bath_levels`, or lower `lowest_energy`.",
        "ground state": f"Raise {state}.",
        "size": f"Raise {state}, {excited}, `scol_depth` and `lanczos_steps`.",
        "sampling": f"Raise `scol_samples`, `scol_depth` and {state}.",
    }


def _of_input(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    """Yield the faults that point to the given Δ."""
    cause = " ".join(context.doubts_of_delta) or "Check that Re Δ and Im Δ belong together."
    if not figures["sum_rules"]["weight"] < _WEIGHT_ERROR:
        yield f"The spectrum has the weight {figures['spectral_weight']:.4f}, not 1. {cause}"
    elif context.doubts_of_delta and context.misplaced > _SUM_RULE_ERROR:
        yield f"The spectrum's weight below zero misses the filling by {context.misplaced:.1g}. {cause}"
    if figures["fit_error"] > POOR_FIT:
        yield f"The bath misses Δ(iω_n) by {figures['fit_error']:.0%}. Give Δ with less noise."


def _of_ground_state(figures: Mapping[str, Any], context: Context) -> Iterator[str]:
    """Yield the faults of the ground states."""
    remedy = _remedies(context)["ground state"]
    uncertainty = figures["energy_uncertainty"]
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
    resolution = figures["noise_floor"] or uncertainty
    if context.undershoot > _UNDERSHOOT * resolution + _ENERGY_ERROR * context.scale:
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
    """Yield the faults of Σ: its estimated error, the sum rules, and its resolution near zero."""
    remedies = _remedies(context)
    lowest = figures["lowest_frequency"]
    needed = min(_HIGHEST_FLOOR * context.scale, figures["coherence_scale"] or math.inf)
    if lowest is None or lowest > needed:
        where = "at all frequencies" if lowest is None else f"below ω = {lowest:.2g}"
        yield f"Σ may be more than 10% off {where}. {remedies[figures['limited_by']]}"

    for name in ("density", "interaction"):
        deviation = figures["sum_rules"][name]
        if not deviation < _SUM_RULE_ERROR:
            yield f"G and Σ miss the sum rule for the {name} by {deviation:.1g}. {remedies['size']}"

    unresolved = [orbital for orbital in context.coherence if orbital.scale < _RESOLVED * orbital.resolution]
    all_metallic = len(context.coherence) == context.spin_orbitals
    if unresolved:
        # A moment whose screening lies below the resolution would pass for a free one.
        worst = min(unresolved)
        yield (
            f"The coherence scale, about {worst.scale:.1g}, is not well above the resolution "
            f"{worst.resolution:.1g}, so Z and the spectrum near zero are unreliable. Lower `lowest_energy` "
            "and raise `configurations`."
        )
    elif all_metallic and figures["luttinger_deviation"] > LUTTINGER_ERROR:
        yield (
            f"Friedel's sum rule misses {figures['luttinger_deviation']:.1g} electrons. Unless this is no "
            f"Fermi liquid, Σ is inaccurate near zero. {remedies['size']}"
        )
