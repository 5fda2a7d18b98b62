"""The diagnostics as a few lines of text."""

from collections.abc import Mapping
from typing import Any

_LIMITS = {
    "bath": "the discrete bath",
    "ground state": "the ground state",
    "size": "the size of the calculation",
}


def summary(figures: Mapping[str, Any]) -> str:
    """Entries that a stored result lacks are left out."""

    def listed(**values: float | None) -> str:
        return ", ".join(f"{name} {x:.1e}" for name, x in values.items() if x is not None)

    get = figures.get
    trusted = ""
    if "lowest_frequency" in figures:
        lowest, cause = get("lowest_frequency"), _LIMITS.get(figures["limited_by"], figures["limited_by"])
        trusted = "nowhere" if lowest is None else f"for ω ≥ {lowest:.2g}"
        trusted += f", limited by {cause}" if lowest != figures["sigma_error"]["omega"][0] else ""
    energy = listed(variance=get("energy_variance"), uncertainty=get("energy_uncertainty"))
    rows = {
        "Σ(iω) within 10%": trusted,
        "coherence scale": "" if get("coherence_scale") is None else f"{get('coherence_scale'):.2g}",
        "energy": energy,
        "ground state": listed(**{"weight cut": get("discarded_weight")}),
        "errors of Δ": listed(discretisation=get("discretisation_error"), fit=get("fit_error") or None),
        "errors of sum rules": listed(**get("sum_rules", {}), Luttinger=get("luttinger_deviation")),
    }
    notes = [note for note in get("notes", []) if not any(note in warning for warning in figures["warnings"])]
    verdict = "NOT converged" if figures["warnings"] else "Converged"
    lines = [f"  {name:21}{text}" for name, text in rows.items() if text]
    lines += [f"  ! {message}" for message in [*figures["warnings"], *notes]]
    return "\n".join([verdict, *lines])
