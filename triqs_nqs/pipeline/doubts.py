"""The warnings that go with a result."""

from collections.abc import Iterator

import numpy as np

from .result import Result

_FEW_POINTS = 10  # are probes, and no mesh


def unsaid_doubts(result: Result) -> list[str]:
    """The warnings and notes of the result, but for those that making its Δ has issued already."""
    said = {doubt for delta in result.problem.delta.values() for doubt in delta._doubts}
    notes = [note for note in result.diagnostics.get("notes", []) if note not in said]
    return [*result.diagnostics["warnings"], *notes]


def mesh_doubts(result: Result) -> Iterator[str]:
    """The result is right on any mesh, but a plot or the next Δ would not be."""
    omega, width = result.omega, result.diagnostics["coherence_scale"]
    if width and omega.size > _FEW_POINTS and omega.min() < 0 < omega.max():
        step = np.diff(np.sort(omega[np.argsort(np.abs(omega))[:3]])).max()
        if step > width:
            yield (
                f"The real mesh is too coarse near zero: its step is {step:.2g}, and the quasiparticle peak "
                f"is about {width:.2g} wide. Refine the mesh."
            )
