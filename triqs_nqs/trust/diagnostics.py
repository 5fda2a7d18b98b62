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
from .verdict import LUTTINGER_ERROR, Context, faults, ground_state_notes

_METALLIC = 1e-3  # the least density of a metallic bath at zero, over its mean density
_NO_MOMENT = 0.25  # an orbital this close to empty or full holds no free moment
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
    density_matrix = sum(own.density_matrix for own in solutions) / len(solutions)
    rules = sum_rules.deviations(impurity, sigma, density_matrix)
    luttinger = rules.pop("luttinger")
    density = one_body_density(density_matrix, np.arange(len(impurity.levels)))
    resolution = max(uncertainty, floor or 0.0)
    scales = list(_coherence_scales(impurity, sigma, density, luttinger, resolution, options))
    curves = {"omega": error.omega, "estimate": error.total}
    curves |= {"error": noise.error, "bias": noise.bias} if noise else {}
    deltas = request.problem.delta.values()
    doubts_of_delta = list(dict.fromkeys(doubt for delta in deltas for doubt in delta._doubts))
    unrelated, capped = any(own.unrelated for own in solutions), any(own.capped for own in solutions)
    figures = {
        "notes": [*doubts_of_delta, *ground_state_notes(unrelated, capped)],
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
        "discretisation_error": error.discretisation,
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
        unconverged_residual=max(own.unconverged_residual for own in solutions),
        doubts_of_delta=doubts_of_delta,
        asymmetry=max(_asymmetry(impurity, own) for own in solutions),
        coherence=scales,
        misplaced=abs(weights.filled - density.diagonal().real.mean()),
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
    impurity: Impurity,
    sigma: SelfEnergy,
    density: np.ndarray,
    luttinger: float,
    resolution: float,
    options: Options,
) -> Iterator[tuple[float, float]]:
    """The coherence scale and the lowest resolved energy of each interacting orbital with a metallic bath.

    Near zero G ≈ Z / (ω − Zε + iZΓ), which changes on the scale max(ZΓ, |Zε|). An empty, full or polarised
    orbital has its peak far from zero. A free moment has no such peak at all, so its ε must not count.
    """
    for channel in impurity.channels:
        for directions, band in channel.bands:
            lowest = max(options.lowest_energy * band.width, resolution)
            z = np.array([1j * lowest])
            matrices = np.array([sigma.poles(z)[0], impurity.green(z, sigma)[0], density])
            matrices = matrices[:, channel.orbitals[:, None], channel.orbitals]
            for row, direction in enumerate(directions.T):
                at_zero = np.interp(0.0, band.mesh, band.density[:, row, row].real, left=0, right=0)
                dynamic, green, filling = direction.conj() @ matrices @ direction
                if dynamic.imag and at_zero > _METALLIC * band.weight[row, row].real / band.width:
                    weight, level = 1 / (1 - dynamic.imag / lowest), -(1 / green).real
                    has_peak = luttinger < LUTTINGER_ERROR or abs(filling - (level < 0)) < _NO_MOMENT
                    yield float(weight * max(np.pi * at_zero, has_peak * abs(level))), lowest
