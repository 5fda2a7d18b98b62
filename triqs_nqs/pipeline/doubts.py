"""The warnings that go with a result."""

from collections.abc import Iterator

import numpy as np

from .result import Result

_FEW_POINTS = 10  # up to this many frequencies are taken as single probes, which need not resolve anything


def unsaid_doubts(result: Result) -> list[str]:
    """Return the result's warnings and notes, without the notes that were issued when its Δ was made."""
    issued = {doubt for delta in result.problem.delta.values() for doubt in delta._doubts}
    notes = [note for note in result.diagnostics.get("notes", []) if note not in issued]
    return [*result.diagnostics["warnings"], *notes]


def mesh_doubts(result: Result) -> Iterator[str]:
    """Yield a warning if the real mesh does not resolve the quasiparticle peak.

    The values are right on any mesh, but a plot or the next Δ of a DMFT loop would not be.
    """
    omega = result.omega
    peak_width = result.diagnostics["coherence_scale"]
    if not peak_width or omega.size <= _FEW_POINTS or omega.min() >= 0 or omega.max() <= 0:
        return
    nearest_to_zero = omega[np.argsort(np.abs(omega))[:3]]
    step = np.diff(np.sort(nearest_to_zero)).max()
    if step > peak_width:
        yield (
            f"The real mesh is too coarse near zero: its step is {step:.2g}, and the quasiparticle peak "
            f"is about {peak_width:.2g} wide. Refine the mesh."
        )
