"""What a solve reports about itself, and when it calls itself unconverged."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from .budget import Clock
from .discrete import DiscreteSolution
from .ground_state.density_matrix import one_body_density
from .impurity import Impurity
from .options import Options
from .scol.correlators import ERROR_FREQUENCIES
from .spectra.self_energy import SelfEnergy

_WEIGHT_ERROR = 1e-3
_ENERGY_ERROR = 1e-4  # over the energy scale, per spin-orbital
# The coherence scale must exceed the lowest resolved energy by this factor.
_RESOLVED = 3
_ASYMMETRY = 0.05  # of the one-body density
_NOISY = 0.1  # the error bar of Σ over its dynamic part
_HIGHEST_FLOOR = 0.05  # over the energy scale
_METALLIC = 1e-3  # the least density of a metallic bath at zero, over its mean density


def diagnose(
    impurity: Impurity,
    solutions: Sequence[DiscreteSolution],
    sigma: SelfEnergy,
    weight: float,
    options: Options,
    clock: Clock,
) -> dict[str, Any]:
    """Plain numbers, strings, lists and dicts. The result is converged if "warnings" is empty."""
    uncertainty = max(solution.uncertainty for solution in solutions)
    seconds: dict[str, float] = {}
    for own in (*(solution.clock for solution in solutions), clock):
        seconds |= {stage: seconds.get(stage, 0.0) + spent for stage, spent in own.stage_seconds.items()}
    messages = []
    if any(solution.clock.cut_short for solution in solutions):
        messages.append("max_time ran out before the ground state was finished. Raise it.")
    if not abs(weight - 1) < _WEIGHT_ERROR:
        messages.append(
            f"The spectrum has the weight {weight:.4f}, not 1. Check that Re Δ and Im Δ belong together."
        )
    remedy = "`configurations`" if options.refine else "`training_steps`"
    if uncertainty > _ENERGY_ERROR * impurity.scale * len(impurity.levels):
        messages.append(f"The ground-state energy may be off by {uncertainty:.1g}. Raise {remedy}.")
    sigma_error, floor = _sampling_noise(solutions, impurity.scale, uncertainty)
    undershoot = max(solution.undershoot for solution in solutions)
    if undershoot > 3 * (floor or uncertainty) + _ENERGY_ERROR * impurity.scale:
        messages.append(
            f"Adding or removing an electron lowers the energy by {undershoot:.1g}, so this is not quite the "
            f"ground state. Raise {remedy}."
        )
    if (asymmetry := max(_asymmetry(impurity, solution) for solution in solutions)) > _ASYMMETRY:
        messages.append(
            f"The ground states that were found break a symmetry by {asymmetry:.1g} in the density, so a "
            "degenerate partner is missing. Break the symmetry with a small field."
        )
    if floor is not None and floor > _HIGHEST_FLOOR * impurity.scale:
        messages.append(
            f"Σ is unreliable below ω = {floor:.1g}. Raise `scol_samples` and `scol_depth`, or improve the "
            "ground state."
        )
    scales = list(_coherence_scales(impurity, sigma, max(uncertainty, floor or 0.0), options))
    if unresolved := [pair for pair in scales if pair[0] < _RESOLVED * pair[1]]:
        # A moment whose screening lies below the resolution would pass for a free one.
        messages.append(
            "The coherence scale ZΓ, about {:.1g}, is not well above the resolution {:.1g}, so Z and the "
            "spectrum near zero are unreliable. Lower `lowest_energy` and raise `configurations`.".format(
                *min(unresolved)
            )
        )
    return {
        "warnings": messages,
        "energy_variance": max(solution.variance for solution in solutions),
        "network_variance": _largest(own.network.variance for own in solutions if own.network),
        "network_energy_error": _of_mean([own.network and own.network.error for own in solutions]),
        "energy_error": _of_mean([own.energy_error for own in solutions]),
        "density_error": _of_mean([own.density_error for own in solutions]),
        "sigma_error": sigma_error,
        "noise_floor": floor,
        "sigma_change": _largest(solution.sigma_change for solution in solutions),
        "energy_uncertainty": uncertainty,
        "spectral_weight": weight,
        "coherence_scale": min(scales)[0] if scales else None,
        **{
            name: [getattr(solution, name) for solution in solutions]
            for name in (
                "degeneracy",
                "bath_levels",
                "configurations",
                "excited_configurations",
                "poles",
                "training_steps",
            )
        },
        "seconds": seconds,
        "options": asdict(options) | {"symmetrise": list(options.symmetrise)},
    }


def _of_mean(errors: Sequence[Any]) -> Any:
    """The error bar of a mean over independent z shifts, if each has one."""
    if any(error is None for error in errors):
        return None
    return (np.linalg.norm(errors, axis=0) / len(errors)).tolist()


def _sampling_noise(
    solutions: Sequence[DiscreteSolution], scale: float, uncertainty: float
) -> tuple[dict[str, list[float]] | None, float | None]:
    """The error bars of Σ(iω), and the frequency above which all are small and the energy is resolved."""
    noises = [own.sigma_noise for own in solutions if own.sigma_noise is not None]
    if not noises:
        return None, None
    omega, errors = scale * ERROR_FREQUENCIES, _of_mean([own[0] for own in noises])
    _, biases, sizes = np.mean(noises, axis=0)
    # At high frequency only the static part's error is left, and the dynamic part is no measure for it.
    sizes[omega > scale / 2] = sizes[omega > scale / 2][0]
    noisy = np.flatnonzero(np.hypot(errors, biases) > _NOISY * sizes + 1e-12 * scale)
    floor = omega[min(noisy.max(initial=-1) + 1, omega.size - 1)]
    return {"omega": omega.tolist(), "error": errors, "bias": biases.tolist()}, float(max(floor, uncertainty))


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
