"""The changes that a loop at a temperature cannot get below, because its solves scatter by as much.

There are two causes. Sampled states give error bars. And a small bath may jump between two fits that are
equally good, so that the loop goes round in a circle, within the error of the solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..pipeline.result import Result

RECENT_STEPS = 3  # the fewest that tell a circle from a single jump
_ERROR_BARS = 2  # two independent solves differ by √2 of them
# Steps go nowhere if they add up to less than this share of their lengths. A drift has 1, and a circle 1/3.
_NET_SHARE = 0.5
_SHRINKING = 0.5  # steps whose last is below this share of the first are still converging
# Over the solver's error near the real axis: a jump spans two errors, and the loop looks closer to the axis.
_CLOSE_TO_AXIS = 3


class Noise(NamedTuple):
    """How much of the loop's two changes is the solver's own."""

    change: float = 0.0
    spectral_change: float = 0.0


def noise_of(result: Result, steps: Sequence[np.ndarray], spectral_steps: Sequence[np.ndarray]) -> Noise:
    """Return the noise after a solve, given the recent changes of Δ(iω) and of its density, newest last."""
    if result.beta is None:
        return Noise()
    figures = result.diagnostics
    errors = figures["error_reached"]
    sampling = _ERROR_BARS * max(figures.get("sampling_error") or 0.0, figures.get("density_error") or 0.0)
    return Noise(
        max(sampling, errors["imaginary_axis"] if goes_in_circles(steps) else 0.0),
        errors["rays"] * (_CLOSE_TO_AXIS if goes_in_circles(spectral_steps) else bool(sampling)),
    )


def goes_in_circles(steps: Sequence[np.ndarray]) -> bool:
    """Say whether the steps neither shrink nor lead anywhere.

    Their size alone would not tell: just beyond the end of a phase, a loop creeps on with tiny steps.
    """
    if len(steps) < RECENT_STEPS:
        return False
    lengths = [np.linalg.norm(step) for step in steps]
    net = np.linalg.norm(np.sum(steps, axis=0))
    return bool(net < _NET_SHARE * sum(lengths) and lengths[-1] > _SHRINKING * lengths[0])
