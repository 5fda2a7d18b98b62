"""The figures of a solve that the command prints and tabulates."""

from ...algebra.operators import n
from ...pipeline.result import Result
from .output import orbital_suffix

# Of the printed figures that are not ".5f".
_FORMATS = {"change": ".1e", "sampling_error": ".1e", "seconds": ".1f"}
_FORMATS |= dict.fromkeys(("beta", "T", "U", "iterations", "converged"), "g")


def observables(result: Result) -> dict[str, float]:
    """Return the total filling n, the mean double occupancy, and n and Z of each orbital, by column."""
    fillings = (result.density["up"] + result.density["down"]).diagonal().real
    doubles = [result.expectation(n("up", a) * n("down", a)).real for a in range(len(fillings))]
    row = {"n": float(fillings.sum()), "double_occupancy": sum(doubles) / len(doubles)}
    for name, values in (("n", fillings), ("Z", result.quasiparticle_weight["up"])):
        row |= {name + orbital_suffix(a, len(values)): float(x) for a, x in enumerate(values)}
    return row


def error_bar(result: Result) -> dict[str, float]:
    """Return the column of the relative error bar of Σ."""
    return {"sampling_error": result.diagnostics.get("sampling_error") or 0.0}


def formatted(column: str, value: float) -> str:
    """Return a figure as it is printed."""
    return format(value, _FORMATS.get(column, ".5f"))
