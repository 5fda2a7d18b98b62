"""The checks by which a result calls itself unconverged, each with the option that would help.

Some are written as `not value < limit`, so that NaN fails them too. doc/trust.md lists them all.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..problem.matsubara_fit import POOR_FIT
from .options import Target
from .sigma_error import CONVERGENCE_POWER, TOLERANCE, in_quadrature
from .summary import errors_in_words

# The limits for the spectrum and the sum rules.
_WEIGHT_ERROR = 1e-3  # of ∫A dω, which is 1 for any causal Δ and Σ
_SUM_RULE_ERROR = 0.02  # of a density, or of the interaction energy per spin-orbital over the energy scale
LUTTINGER_ERROR = 0.05  # the electrons that Friedel's sum rule may miss in a Fermi liquid

# The limits for the ground state.
_ENERGY_ERROR = 1e-4  # the uncertainty of the energy, over the energy scale, per spin-orbital
_USUAL_ACCURACY = 0.02  # that limit is for this accuracy of Σ, and grows with a coarser one that is asked for
_DISCARDED = 1e-2  # the weight outside the configurations
# The eigensolver's residual, over the energy scale. Across a gap of 10⁻⁴ it mixes in an amplitude of 1%.
_RESIDUAL = 1e-6
# An excited state may lie this many uncertainties below the ground state, as neither is exact.
_UNDERSHOOT = 3
_ASYMMETRY = 0.05  # of the one-body density; more is put down to a missing degenerate partner

# The limits for Σ at low frequency.
_HIGHEST_FLOOR = 0.02  # over the energy scale: Σ must be trusted down to this frequency at least
_RESOLVED = 3  # the coherence scale must exceed the lowest resolved energy by this factor

# By the entry "stopped_by".
LIMIT_WARNINGS = {
    "max_time": "max_time ran out, so this result is unfinished. Raise `max_time`.",
    "max_memory": "The next stage does not fit in memory. Raise `max_memory`, or use more nodes.",
    "interrupted": "This stage was saved on the way, and is unfinished. Solve with the same `checkpoint`.",
}


class Coherence(NamedTuple):
    """The low-energy scale of an orbital with a metallic bath, and how far down the solve resolves it."""

    scale: float
    resolution: float


class Fault(NamedTuple):
    """A check that has failed."""

    message: str
    cure: str | None  # "size" if a larger stage should mend it, and "bath" if a finer bath should


@dataclass(frozen=True, kw_only=True)
class Context:
    """What the verdict needs besides the reported figures."""

    target: Target
    errors: dict[str, np.ndarray]  # of Σ by source, at all points where the accuracy must hold
    has_given_sizes: bool  # whether the options fix the size of the last stage
    is_refined: bool  # whether H was diagonalised on the network's configurations
    selects_excited: bool  # whether SCOL selects its configurations
    scale: float
    spin_orbitals: int
    cut_short: bool  # whether `max_time` has cut the search or the training short
    undershoot: float  # how far the lowest visible excited state lies below the ground state
    unconverged_residual: float  # |Hψ − Eψ| if the eigensolver gave up, and else zero
    doubts_of_delta: list[str]  # the warnings about the given Δ
    asymmetry: float  # how far the one-body density breaks a symmetry
    filling: float  # of the ground state, per spin-orbital
    coherence: list[Coherence]  # of each interacting orbital with a metallic bath


def faults_of_solution(figures: Mapping[str, Any], context: Context) -> Iterator[Fault]:
    """Yield each check of the ground states and of Σ that the diagnostics `figures` fail."""
    limit = "max_time" if context.cut_short else figures.get("stopped_by")
    if limit in LIMIT_WARNINGS:
        yield Fault(LIMIT_WARNINGS[limit], None)
    yield from _of_ground_state(figures, context)
    yield from _of_accuracy(figures, context)
    yield from _of_self_energy(figures, context)
    yield from _of_susceptibilities(figures, context)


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
    state = "`configurations`" if context.is_refined else "`training_steps` or `configurations`"
    excited = "`excited_configurations`" if context.selects_excited else "`scol_configurations`"
    return {
        "bath": "Raise `z_shifts`, `band_intervals` and `bath_levels`, or lower `lowest_energy`.",
        "ground state": f"Raise {state}.",
        "size": f"Raise {state}, {excited}, `scol_depth` and `lanczos_steps`.",
        "sampling": f"Raise `scol_samples`, `scol_depth` and {state}.",
    }


def faults_of_input(
    figures: Mapping[str, Any], doubts_of_delta: list[str], misplaced: float
) -> Iterator[str]:
    """Yield the faults that point to the given Δ. `misplaced` is the filled weight minus the filling."""
    cause = " ".join(doubts_of_delta) or "Check that Re Δ and Im Δ belong together."
    if not figures["sum_rules"]["weight"] < _WEIGHT_ERROR:
        yield f"The spectrum has the weight {figures['spectral_weight']:.4f}, not 1. {cause}"
    elif doubts_of_delta and misplaced > _SUM_RULE_ERROR:
        yield f"The spectrum's weight below zero misses the filling by {misplaced:.1g}. {cause}"
    if figures["fit_error"] > POOR_FIT:
        yield f"The bath misses Δ(iω_n) by {figures['fit_error']:.0%}. Give Δ with less noise."


def _of_ground_state(figures: Mapping[str, Any], context: Context) -> Iterator[Fault]:
    """Yield the faults of the ground states."""
    remedy = _remedies(context)["ground state"]
    uncertainty = figures["energy_uncertainty"]
    leeway = max(context.target.accuracy / _USUAL_ACCURACY, 1) if context.target.is_explicit else 1
    if not uncertainty <= leeway * _ENERGY_ERROR * context.scale * context.spin_orbitals:
        yield Fault(f"The ground-state energy may be off by {uncertainty:.1g}. {remedy}", "size")
    elif (figures["discarded_weight"] or 0) > _DISCARDED:
        yield Fault(
            f"About {figures['discarded_weight']:.0%} of the ground state's weight was cut. {remedy}", "size"
        )
    if context.unconverged_residual > _RESIDUAL * context.scale:
        yield Fault(
            f"The eigensolver (Davidson) did not converge: the ground state's residual is still "
            f"{context.unconverged_residual:.1g}. Nearly degenerate levels are the usual cause; raise "
            "`lowest_energy`.",
            None,
        )
    resolution = figures["noise_floor"] or uncertainty
    if context.undershoot > _UNDERSHOOT * resolution + _ENERGY_ERROR * context.scale:
        yield Fault(
            f"Adding or removing an electron lowers the energy by {context.undershoot:.1g}, so this is not "
            f"quite the ground state. {remedy}",
            None,
        )
    if context.asymmetry > _ASYMMETRY:
        yield Fault(
            f"The ground states that were found break a symmetry by {context.asymmetry:.1g} in the density, "
            "so a degenerate partner is missing. Break the symmetry with a small field.",
            None,
        )


def _of_accuracy(figures: Mapping[str, Any], context: Context) -> Iterator[Fault]:
    """Yield a fault if Σ misses the accuracy, with what it would take to reach it."""
    target = context.target
    errors = {name: values for name, values in context.errors.items() if name not in target.excused}
    if not errors or (total := in_quadrature(errors)).max() <= target.accuracy:
        return
    worst = int(np.argmax(total))
    source = max(errors, key=lambda name: errors[name][worst])
    reached = errors_in_words(figures["error_reached"])
    message = f"Σ is estimated to be within {reached}, above |z| = {figures['resolution']:.2g}. "
    message += f"The aim was {100 * target.accuracy:.2g}%. "
    if source == "bath" or context.has_given_sizes or not figures.get("next_stage"):
        yield Fault(message + _remedies(context)[source], "bath" if source == "bath" else "size")
        return
    cost = figures["next_stage"]
    factor = (total.max() / target.accuracy) ** (1 / CONVERGENCE_POWER)
    message += f"It may take {factor:.2g} times as many configurations; three times as many take about "
    message += f"{cost['seconds']:.0f} s and {cost['gigabytes']:.1f} GB. "
    goes_on = (
        "Set `accuracy` to go beyond the preset's size, or"
        if figures["stopped_by"] == "preset"
        else "You can"
    )
    yield Fault(f"{message}{goes_on} raise `resolution`.", "size")


def _of_self_energy(figures: Mapping[str, Any], context: Context) -> Iterator[Fault]:
    """Yield the faults of Σ: its error on the imaginary axis, the sum rules, and its resolution near zero."""
    remedies = _remedies(context)
    lowest = figures["lowest_frequency"]
    needed = min(_HIGHEST_FLOOR * context.scale, figures["coherence_scale"] or math.inf)
    # An accuracy and a resolution that were both asked for take the place of this check.
    is_replaced = context.target.is_explicit and context.target.resolution
    if not is_replaced and (lowest is None or lowest > max(needed, context.target.resolution or 0)):
        where = "at all frequencies" if lowest is None else f"below ω = {lowest:.2g}"
        source = figures["limited_by"]
        yield Fault(
            f"Σ may be more than 10% off {where}. {remedies[source]}", "bath" if source == "bath" else "size"
        )

    for name in ("density", "interaction"):
        deviation = figures["sum_rules"][name]
        if not deviation < _SUM_RULE_ERROR:
            yield Fault(
                f"G and Σ miss the sum rule for the {name} by {deviation:.1g}. {remedies['size']}", "size"
            )

    # What happens far below a resolution that was asked for is of no concern.
    matters = not context.target.resolution or context.target.resolution < _RESOLVED * (
        figures["coherence_scale"] or 0
    )
    unresolved = [orbital for orbital in context.coherence if orbital.scale < _RESOLVED * orbital.resolution]
    all_metallic = len(context.coherence) == context.spin_orbitals
    if unresolved and matters:
        # A moment whose screening lies below the resolution would pass for a free one.
        worst = min(unresolved)
        yield Fault(
            f"The coherence scale, about {worst.scale:.1g}, is not well above the resolution "
            f"{worst.resolution:.1g}, so Z and the spectrum near zero are unreliable. Lower `lowest_energy` "
            "and raise `configurations`.",
            "size" if worst.resolution == figures["energy_uncertainty"] else None,
        )
    elif all_metallic and matters and figures["luttinger_deviation"] > LUTTINGER_ERROR:
        yield Fault(
            f"Friedel's sum rule misses {figures['luttinger_deviation']:.1g} electrons. Unless this is no "
            f"Fermi liquid, Σ is inaccurate near zero. {remedies['size']}",
            None,
        )


def _of_susceptibilities(figures: Mapping[str, Any], context: Context) -> Iterator[Fault]:
    """Yield a fault for each that misses the accuracy, or with given sizes 10% on the imaginary axis."""
    target = context.target
    for name, reached in figures["susceptibility_errors"].items():
        is_excused = "size" in target.excused
        error, aim = (
            (reached["imaginary_axis"], TOLERANCE) if is_excused else (max(reached.values()), target.accuracy)
        )
        if not error <= aim:
            remedy = (
                _remedies(context)["size"]
                if context.has_given_sizes
                else "Set `accuracy`, or raise `resolution`."
            )
            yield Fault(
                f"The susceptibility {name!r} is estimated to be within {errors_in_words(reached)}. "
                f"The aim was {100 * aim:.2g}%. {remedy}",
                "size",
            )
