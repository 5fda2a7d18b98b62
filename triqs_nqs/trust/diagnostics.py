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
from .verdict import LUTTINGER_ERROR, Coherence, Context, faults, ground_state_notes

_METALLIC = 1e-3  # a bath is metallic if its density at zero is above this fraction of its mean density
_NO_MOMENT = 0.25  # an orbital this close to empty or full holds no free moment
# The fields of the evidence that are reported as lists, with an entry for each z shift.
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
        """The impurity's many-body density matrix, averaged over the z shifts."""
        return sum(shift.density_matrix for shift in self.shifts) / len(self.shifts)


def diagnose(solved: Solved) -> dict[str, Any]:
    """Return the diagnostics, as plain numbers, strings, lists and dicts.

    The result is converged if the entry "warnings" is empty.
    """
    impurity = solved.impurity
    shifts = solved.shifts
    figures = _of_states(shifts) | _of_sigma(solved)
    deviations = sum_rules.deviations(impurity, solved.sigma, solved.density_matrix)
    density = one_body_density(solved.density_matrix, np.arange(len(impurity.levels)))
    resolution = max(figures["energy_uncertainty"], figures["noise_floor"] or 0.0)
    coherence = list(_coherence_scales(solved, density, deviations.luttinger, resolution))
    context = _context(solved, density, coherence)

    unrelated = any(shift.evidence.unrelated for shift in shifts)
    capped = any(shift.evidence.capped for shift in shifts)
    figures |= {
        "notes": [*context.doubts_of_delta, *ground_state_notes(unrelated, capped)],
        "fit_error": max(delta.fit_error for delta in solved.deltas),
        "spectral_weight": solved.weights.total,
        "sum_rules": {
            "weight": abs(solved.weights.total - 1),
            "density": deviations.density,
            "interaction": deviations.interaction,
        },
        "luttinger_deviation": deviations.luttinger,
        "coherence_scale": min((orbital.scale for orbital in coherence), default=None),
        **{name: [getattr(shift.evidence, name) for shift in shifts] for name in _BY_SHIFT},
        "training_steps": [shift.training_steps for shift in shifts],
        "seconds": _seconds([*(shift.clock for shift in shifts), solved.clock]),
    }
    return {"warnings": list(faults(figures, context)), **figures}


def _context(solved: Solved, density: np.ndarray, coherence: list[Coherence]) -> Context:
    """Collect what the verdict needs but the diagnostics do not report. `density` is the one-body density."""
    impurity = solved.impurity
    shifts = solved.shifts
    return Context(
        is_refined=solved.is_refined,
        selects_excited=solved.scol.excited_configurations is not None,
        scale=impurity.scale,
        spin_orbitals=len(impurity.levels),
        cut_short=any(shift.clock.cut_short for shift in shifts),
        undershoot=max(shift.evidence.undershoot for shift in shifts),
        unconverged_residual=max(shift.evidence.unconverged_residual for shift in shifts),
        doubts_of_delta=list(dict.fromkeys(doubt for delta in solved.deltas for doubt in delta._doubts)),
        asymmetry=max(_asymmetry(impurity, shift) for shift in shifts),
        coherence=coherence,
        misplaced=abs(solved.weights.filled - density.diagonal().real.mean()),
    )


def _of_states(shifts: Sequence[Shift]) -> dict[str, Any]:
    """Return the entries on the ground states: error bars of the mean over z shifts, and else the worst."""
    networks = [shift.network_energy for shift in shifts]
    return {
        "energy_variance": max(shift.evidence.variance for shift in shifts),
        "energy_uncertainty": max(shift.evidence.uncertainty for shift in shifts),
        "discarded_weight": _largest(shift.evidence.discarded_weight for shift in shifts),
        "energy_error": _error_of_mean([shift.evidence.energy_error for shift in shifts]),
        "density_error": _error_of_mean([shift.evidence.density_error for shift in shifts]),
        "network_variance": _largest(energy.variance for energy in networks if energy is not None),
        "network_energy_error": _error_of_mean(
            [None if energy is None else energy.error for energy in networks]
        ),
    }


def _of_sigma(solved: Solved) -> dict[str, Any]:
    """Return the entries on the error of Σ."""
    evidence = [shift.evidence for shift in solved.shifts]
    error = SigmaError.of(solved.impurity, evidence, solved.sigma, sampled=solved.scol.is_sampled)
    curves = {"omega": error.omega, "estimate": error.total}
    floor = None
    noise = mean_noise(evidence)
    if noise is not None:
        curves |= {"error": noise.error, "bias": noise.bias}
        uncertainties = [shift.evidence.uncertainty for shift in solved.shifts]
        floor = max(noise_floor(noise, solved.impurity.scale), *uncertainties)
    return {
        "lowest_frequency": error.lowest_frequency,
        "limited_by": error.limited_by,
        "sigma_error": {name: values.tolist() for name, values in curves.items()},
        "noise_floor": floor,
        "discretisation_error": error.discretisation,
    }


def _seconds(clocks: Sequence[Clock]) -> dict[str, float]:
    """Return the time of each stage, summed over the clocks."""
    stages = dict.fromkeys(stage for clock in clocks for stage in clock.stage_seconds)
    return {stage: sum(clock.stage_seconds.get(stage, 0.0) for clock in clocks) for stage in stages}


def _error_of_mean(errors: Sequence[Any]) -> float | None:
    """Return the error bar √(Σ σ²) / n of a mean over n independent z shifts, if each has an error bar σ."""
    return None if None in errors else float(np.linalg.norm(errors)) / len(errors)


def _asymmetry(impurity: Impurity, shift: Shift) -> float:
    """Return the largest change of the one-body density under the average over symmetries.

    It is large if a degenerate partner is missing. Averaging Σ over the symmetries would hide that, but does
    not give the Σ of the mean G.
    """
    density = one_body_density(shift.density_matrix, np.arange(len(impurity.levels)))
    return float(np.abs(impurity.average(density) - density).max())


def _largest(values: Iterable[float | None]) -> float | None:
    """Return the largest of the values that are not None, or None if there is none."""
    return max((value for value in values if value is not None), default=None)


def _coherence_scales(
    solved: Solved, density: np.ndarray, luttinger: float, resolution: float
) -> Iterator[Coherence]:
    """Yield the coherence scale of each interacting orbital with a metallic bath.

    Near zero G ≈ Z / (ω − Zε + iZΓ), which changes on the scale max(ZΓ, |Zε|). Here Γ = −Im Δ(0), while
    Z = 1 / (1 − Im Σ(iω) / ω) and ε = −Re G(iω)⁻¹ are taken at the lowest resolved ω. An empty, full or
    polarised orbital has its peak far from zero. A free moment has no such peak, so its ε must not count.
    """
    impurity = solved.impurity
    for channel in impurity.channels:
        for directions, band in channel.bands:
            lowest = max(solved.lowest_energy * band.width, resolution)
            z = np.array([1j * lowest])
            matrices = np.array([solved.sigma.poles(z)[0], impurity.green(z, solved.sigma)[0], density])
            matrices = matrices[:, channel.orbitals[:, None], channel.orbitals]
            for row, direction in enumerate(directions.T):
                dynamic_sigma, green, filling = direction.conj() @ matrices @ direction
                bath_density = np.interp(0.0, band.mesh, band.density[:, row, row].real, left=0, right=0)
                is_metallic = bath_density > _METALLIC * band.weight[row, row].real / band.width
                if dynamic_sigma.imag == 0 or not is_metallic:
                    continue
                quasiparticle_weight = 1 / (1 - dynamic_sigma.imag / lowest)
                level = -(1 / green).real
                filling_of_level = 1 if level < 0 else 0
                has_peak = luttinger < LUTTINGER_ERROR or abs(filling - filling_of_level) < _NO_MOMENT
                gamma = np.pi * bath_density
                bare_scale = max(gamma, abs(level)) if has_peak else gamma
                yield Coherence(float(quasiparticle_weight * bare_scale), lowest)
