"""What a solve reports about itself. doc/trust.md explains each entry."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..budget import Clock
from ..discrete import DiscreteSolution
from ..ground_state.density_matrix import one_body_density
from ..impurity import Impurity
from ..options import Options
from ..request import Request
from ..spectra.real_axis import Weights
from ..spectra.self_energy import SelfEnergy
from . import sum_rules
from .sigma_error import Noise, SigmaError
from .verdict import Context, faults

_METALLIC = 1e-3  # the least density of a metallic bath at zero, over its mean density
_BY_SHIFT = (
    "degeneracy",
    "bath_levels",
    "configurations",
    "excited_configurations",
    "poles",
    "training_steps",
)


def diagnose(
    request: Request, solutions: Sequence[DiscreteSolution], sigma: SelfEnergy, weights: Weights, clock: Clock
) -> dict[str, Any]:
    """Plain numbers, strings, lists and dicts. The result is converged if "warnings" is empty."""
    impurity, options = request.impurity, request.options
    uncertainty = max(own.uncertainty for own in solutions)
    error = SigmaError.of(impurity, solutions, sigma, sampled=options.scol_estimator != "summed")
    noise = Noise.of(solutions)
    floor = noise and max(noise.floor(impurity.scale), uncertainty)
    scales = list(_coherence_scales(impurity, sigma, max(uncertainty, floor or 0.0), options))
    rules = sum_rules.deviations(
        impurity, sigma, sum(own.density_matrix for own in solutions) / len(solutions)
    )
    luttinger = rules.pop("luttinger")
    curves = {"omega": error.omega, "estimate": error.total}
    curves |= {"error": noise.error, "bias": noise.bias} if noise else {}
    deltas = request.problem.delta.values()
    filling = (
        one_body_density(solutions[0].density_matrix, np.arange(len(impurity.levels))).diagonal().real.mean()
    )
    figures = {
        "notes": list(dict.fromkeys(doubt for delta in deltas for doubt in delta._doubts)),
        "lowest_frequency": error.lowest_frequency,
        "limited_by": error.limited_by,
        "sigma_error": {name: values.tolist() for name, values in curves.items()},
        "noise_floor": floor,
        "energy_variance": max(own.variance for own in solutions),
        "energy_uncertainty": uncertainty,
        "discarded_weight": _largest(own.discarded_weight for own in solutions),
        "network_variance": _largest(own.network.variance for own in solutions if own.network),
        "network_energy_error": _of_mean([own.network and own.network.error for own in solutions]),
        "energy_error": _of_mean([own.energy_error for own in solutions]),
        "density_error": _of_mean([own.density_error for own in solutions]),
        "discretisation_error": float(error.bath[error.omega >= (error.lowest_frequency or 0)].max()),
        "fit_error": max(delta.fit_error for delta in deltas),
        "spectral_weight": weights.total,
        "sum_rules": {"weight": abs(weights.total - 1), **rules},
        "luttinger_deviation": luttinger,
        "coherence_scale": min(scales)[0] if scales else None,
        **{name: [getattr(own, name) for own in solutions] for name in _BY_SHIFT},
        "seconds": _seconds([*(own.clock for own in solutions), clock]),
        "options": asdict(options) | {"symmetrise": list(options.symmetrise)},
        **request.provenance,
    }
    context = Context(
        options=options,
        scale=impurity.scale,
        spin_orbitals=len(impurity.levels),
        cut_short=any(own.clock.cut_short for own in solutions),
        undershoot=max(own.undershoot for own in solutions),
        asymmetry=max(_asymmetry(impurity, own) for own in solutions),
        coherence=scales,
        misplaced=abs(weights.filled - filling),
    )
    return {"warnings": list(faults(figures, context)), **figures}


def _seconds(clocks: Sequence[Clock]) -> dict[str, float]:
    stages = dict.fromkeys(stage for clock in clocks for stage in clock.stage_seconds)
    return {stage: sum(clock.stage_seconds.get(stage, 0.0) for clock in clocks) for stage in stages}


def _of_mean(errors: Sequence[Any]) -> float | None:
    """The error bar of a mean over independent z shifts, if each has one."""
    return None if None in errors else float(np.linalg.norm(errors)) / len(errors)


def _asymmetry(impurity: Impurity, solution: DiscreteSolution) -> float:
    """The mean of Σ over symmetries would hide it, but is not the Σ of the mean G."""
    density = one_body_density(solution.density_matrix, np.arange(len(impurity.levels)))
    return float(np.abs(impurity.average(density) - density).max())


def _largest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


def _coherence_scales(
    impurity: Impurity, sigma: SelfEnergy, uncertainty: float, options: Options
) -> Iterator[tuple[float, float]]:
    """ZΓ(0) and the lowest resolved energy, for each interacting working orbital with a metallic bath."""
    for channel in impurity.channels:
        for directions, band in channel.bands:
            for row, direction in enumerate(directions.T):
                at_zero = np.interp(0.0, band.mesh, band.density[:, row, row].real, left=0, right=0)
                if at_zero and at_zero > _METALLIC * band.weight[row, row].real / band.width:
                    lowest = max(options.lowest_energy * band.width, uncertainty)
                    own = sigma.poles(np.array([1j * lowest]))[0][np.ix_(channel.orbitals, channel.orbitals)]
                    if slope := -np.vdot(direction, own @ direction).imag / lowest:
                        yield float(np.pi * at_zero / (1 + slope)), lowest
