"""The diagnostics as a few lines of text."""

from collections.abc import Mapping
from typing import Any

# The words for each value of "limited_by". Any other value is printed as it is.
_LIMITS = {
    "bath": "the discrete bath",
    "ground state": "the ground state",
    "size": "the size of the calculation",
}


def summary(figures: Mapping[str, Any]) -> str:
    """Return the verdict, a line for each group of diagnostics, and then the warnings and notes.

    Entries that a stored result lacks are left out.
    """
    get = figures.get
    coherence_scale = get("coherence_scale")
    rows = {
        "Σ(z) within": _reached(figures),
        "Σ(iω) within 10%": _trusted_range(figures),
        "error bar of Σ(iω_n)": f"{100 * figures['sampling_error']:.2g}%" if get("sampling_error") else "",
        **{f"χ {name!r} within": errors_in_words(x) for name, x in get("susceptibility_errors", {}).items()},
        "line width": _line_width(figures),
        "coherence scale": "" if coherence_scale is None else f"{coherence_scale:.2g}",
        "energy": _listed({"variance": get("energy_variance"), "uncertainty": get("energy_uncertainty")}),
        "states" if "summed_states" in figures else "ground state": _listed(
            {"weight cut": get("discarded_weight")}
        ),
        "errors of Δ": _listed(
            {"discretisation": get("discretisation_error"), "fit": get("fit_error") or None}
        ),
        "errors of sum rules": _listed({**get("sum_rules", {}), "Luttinger": get("luttinger_deviation")}),
    }
    warnings = figures["warnings"]
    # A warning may quote a note, which is then not repeated.
    notes = [note for note in get("notes", []) if not any(note in warning for warning in warnings)]

    lines = ["NOT converged" if warnings else "Converged"]
    lines += [f"  {name:20} {text}" for name, text in rows.items() if text]
    lines += [f"  ! {message}" for message in [*warnings, *notes]]
    return "\n".join(lines)


def errors_in_words(reached: Mapping[str, float]) -> str:
    """Return the entry "error_reached" as text."""
    imaginary_axis, rays = (f"{float(f'{100 * reached[line]:.2g}'):g}" for line in ("imaginary_axis", "rays"))
    return f"{imaginary_axis}% on the imaginary axis and {rays}% near the real one"


def _reached(figures: Mapping[str, Any]) -> str:
    if "error_reached" not in figures:
        return ""
    return f"{errors_in_words(figures['error_reached'])}, for |z| ≥ {figures['resolution']:.2g}"


def _line_width(figures: Mapping[str, Any]) -> str:
    width = figures.get("line_width")
    return "" if width is None else f"{width:.2g}, in the mean over the spectrum"


def _trusted_range(figures: Mapping[str, Any]) -> str:
    """Say where Σ is trusted, and what limits that if some of the examined frequencies are not."""
    if "lowest_frequency" not in figures:
        return ""
    lowest = figures["lowest_frequency"]
    text = "nowhere" if lowest is None else f"for ω ≥ {lowest:.2g}"
    if lowest != figures["sigma_error"]["omega"][0]:
        source = figures["limited_by"]
        text += f", limited by {_LIMITS.get(source, source)}"
    return text


def _listed(values: Mapping[str, float | None]) -> str:
    """Join the names and the values with commas, leaving out those that are None."""
    return ", ".join(f"{name} {value:.1e}" for name, value in values.items() if value is not None)
