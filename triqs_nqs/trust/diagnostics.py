"""What a solve reports about itself. doc/trust.md explains each entry."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..impurity.impurity import Impurity
from ..problem.hybridization import Hybridization
from ..scol.options import ScolOptions
from ..spectra.real_axis import Weights
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import one_body_density
from ..states.energy import Energy
from ..support.clock import Clock
from . import sum_rules
from .evidence import Evidence
from .sigma_error import SigmaError, mean_noise, noise_floor
from .verdict import LUTTINGER_ERROR, Context, faults, ground_state_notes

_METALLIC = 1e-3  # the least density of a metallic bath at zero, over its mean density
_NO_MOMENT = 0.25  # an orbital this close to empty or full holds no free moment
_BY_SHIFT = ("degeneracy", "bath_levels", "configurations", "excited_configurations", "poles")


@dataclass(frozen=True, eq=False, kw_only=True)
class Shift:
    """The record of one z shift."""

    evidence: Evidence
    density_matrix: sparse.csr_array
    network_energy: Energy | None
    training_steps: int
    clock: Clock


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved:
    """The record of a whole solve, in the working basis."""

    impurity: Impurity
    deltas: list[Hybridization]  # as they were given
    shifts: list[Shift]
    sigma: SelfEnergy  # the mean over the shifts
    weights: Weights  # of the spectrum on the real axis
    clock: Clock  # of the stages that the shifts share
    lowest_energy: float  # of the discretisation, over the bath's width
    scol: ScolOptions
    is_refined: bool

    @property
    def density_matrix(self) -> sparse.csr_array:
        return sum(shift.density_matrix for shift in self.shifts) / len(self.shifts)


def diagnose(solved: Solved) -> dict[str, Any]:
    """Plain numbers, strings, lists and dicts. The result is converged if "warnings" is empty."""
    impurity, shifts, weights = solved.impurity, solved.shifts, solved.weights
    evidence = [shift.evidence for shift in shifts]
    figures = _of_states(shifts) | _of_sigma(solved)
    rules = sum_rules.deviations(impurity, solved.sigma, solved.density_matrix)
    luttinger = rules.pop("luttinger")
    density = one_body_density(solved.density_matrix, np.arange(len(impurity.levels)))
    resolution = max(figures["energy_uncertainty"], figures["noise_floor"] or 0.0)
    scales = list(
        _coherence_scales(impurity, solved.sigma, density, luttinger, resolution, solved.lowest_energy)
    )
    doubts_of_delta = list(dict.fromkeys(doubt for delta in solved.deltas for doubt in delta._doubts))
    unrelated, capped = any(e.unrelated for e in evidence), any(e.capped for e in evidence)
    figures |= {
        "notes": [*doubts_of_delta, *ground_state_notes(unrelated, capped)],
        "fit_error": max(delta.fit_error for delta in solved.deltas),
        "spectral_weight": weights.total,
        "sum_rules": {"weight": abs(weights.total - 1), **rules},
        "luttinger_deviation": luttinger,
        "coherence_scale": min(scales)[0] if scales else None,
        **{name: [getattr(e, name) for e in evidence] for name in _BY_SHIFT},
        "training_steps": [shift.training_steps for shift in shifts],
        "seconds": _seconds([*(shift.clock for shift in shifts), solved.clock]),
    }
    context = Context(
        is_refined=solved.is_refined,
        selects_excited=solved.scol.excited_configurations is not None,
        scale=impurity.scale,
        spin_orbitals=len(impurity.levels),
        cut_short=any(shift.clock.cut_short for shift in shifts),
        undershoot=max(e.undershoot for e in evidence),
        unconverged_residual=max(e.unconverged_residual for e in evidence),
        doubts_of_delta=doubts_of_delta,
        asymmetry=max(_asymmetry(impurity, shift) for shift in shifts),
        coherence=scales,
        misplaced=abs(weights.filled - density.diagonal().real.mean()),
    )
    return {"warnings": list(faults(figures, context)), **figures}


def _of_states(shifts: Sequence[Shift]) -> dict[str, Any]:
    evidence, networks = [shift.evidence for shift in shifts], [shift.network_energy for shift in shifts]
    return {
        "energy_variance": max(e.variance for e in evidence),
        "energy_uncertainty": max(e.uncertainty for e in evidence),
        "discarded_weight": _largest(e.discarded_weight for e in evidence),
        "energy_error": _of_mean([e.energy_error for e in evidence]),
        "density_error": _of_mean([e.density_error for e in evidence]),
        "network_variance": _largest(energy.variance for energy in networks if energy),
        "network_energy_error": _of_mean([energy and energy.error for energy in networks]),
    }


def _of_sigma(solved: Solved) -> dict[str, Any]:
    evidence = [shift.evidence for shift in solved.shifts]
    error = SigmaError.of(solved.impurity, evidence, solved.sigma, sampled=solved.scol.is_sampled)
    curves, floor = {"omega": error.omega, "estimate": error.total}, None
    if noise := mean_noise(evidence):
        curves |= {"error": noise.error, "bias": noise.bias}
        floor = max(noise_floor(noise, solved.impurity.scale), *(e.uncertainty for e in evidence))
    return {
        "lowest_frequency": error.lowest_frequency,
        "limited_by": error.limited_by,
        "sigma_error": {name: values.tolist() for name, values in curves.items()},
        "noise_floor": floor,
        "discretisation_error": error.discretisation,
    }


def _seconds(clocks: Sequence[Clock]) -> dict[str, float]:
    stages = dict.fromkeys(stage for clock in clocks for stage in clock.stage_seconds)
    return {stage: sum(clock.stage_seconds.get(stage, 0.0) for clock in clocks) for stage in stages}


def _of_mean(errors: Sequence[Any]) -> float | None:
    """The error bar of a mean over independent z shifts, if each has one."""
    return None if None in errors else float(np.linalg.norm(errors)) / len(errors)


def _asymmetry(impurity: Impurity, shift: Shift) -> float:
    """The mean of Σ over symmetries would hide it, but is not the Σ of the mean G."""
    density = one_body_density(shift.density_matrix, np.arange(len(impurity.levels)))
    return float(np.abs(impurity.average(density) - density).max())


def _largest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


def _coherence_scales(
    impurity: Impurity,
    sigma: SelfEnergy,
    density: np.ndarray,
    luttinger: float,
    resolution: float,
    lowest_energy: float,
) -> Iterator[tuple[float, float]]:
    """The coherence scale and the lowest resolved energy of each interacting orbital with a metallic bath.

    Near zero G ≈ Z / (ω − Zε + iZΓ), which changes on the scale max(ZΓ, |Zε|). An empty, full or polarised
    orbital has its peak far from zero. A free moment has no such peak at all, so its ε must not count.
    """
    for channel in impurity.channels:
        for directions, band in channel.bands:
            lowest = max(lowest_energy * band.width, resolution)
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
