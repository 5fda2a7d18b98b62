"""What a solve reports about itself. doc/trust.md explains each entry."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..impurity.impurity import Impurity
from ..problem.hybridization import Hybridization
from ..scol.options import ScolOptions
from ..spectra.broadening import METALLIC
from ..spectra.real_axis import Weights
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import one_body_density
from ..states.energy import Energy
from ..support.clock import Clock
from . import sum_rules
from .evidence import Evidence
from .options import Target
from .sigma_error import RAYS, SigmaError, in_quadrature, mean_noise, noise_floor
from .susceptibility_error import susceptibility_error
from .verdict import (
    LUTTINGER_ERROR,
    Coherence,
    Context,
    faults_of_input,
    faults_of_solution,
    ground_state_notes,
)

_NO_MOMENT = 0.25  # an orbital this close to empty or full holds no free moment
# The default resolution is the coherence scale, but within these fractions of the bath's width.
_RESOLUTIONS = (2e-3, 0.02)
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
    """The record of a stage, in the working basis."""

    impurity: Impurity
    deltas: list[Hybridization]  # as they were given
    shifts: list[Shift]
    sigma: SelfEnergy  # the mean over the shifts
    comparisons: list[SelfEnergy]  # the same from the previous stage, and from any further calculation
    susceptibilities: dict[str, Susceptibility]  # likewise the mean
    earlier_susceptibilities: dict[str, Susceptibility]  # of the previous stage, if there was one
    growth: float  # of the size since the previous stage
    target: Target
    lowest_energy: float  # of the discretisation, over the bath's width
    scol: ScolOptions
    is_refined: bool
    has_given_sizes: bool

    @property
    def density_matrix(self) -> sparse.csr_array:
        """The impurity's many-body density matrix, averaged over the z shifts."""
        return sum(shift.density_matrix for shift in self.shifts) / len(self.shifts)


@dataclass(frozen=True, eq=False)
class Assessment:
    """All that can be said of a stage without its spectrum on the real axis."""

    solved: Solved
    figures: dict[str, Any]
    context: Context

    @property
    def error(self) -> float:
        """The largest relative error of Σ above the resolution."""
        return float(max(self.figures["error_reached"].values()))

    @property
    def cures(self) -> set[str | None]:
        """What would mend its faults: a larger "size", a finer "bath", or None for neither."""
        return {fault.cure for fault in faults_of_solution(self.figures, self.context)}

    @property
    def misses_only_on_rays(self) -> bool:
        """Whether all that a larger size would mend is the accuracy near the real axis."""
        faults = [fault for fault in faults_of_solution(self.figures, self.context) if fault.cure == "size"]
        reached = [self.figures["error_reached"], *self.figures["susceptibility_errors"].values()]
        accuracy = self.solved.target.accuracy
        on_rays = sum(errors["rays"] > accuracy for errors in reached)
        return len(faults) <= on_rays and all(errors["imaginary_axis"] < accuracy for errors in reached)


def assess(solved: Solved) -> Assessment:
    """Estimate the errors of a stage."""
    impurity = solved.impurity
    shifts = solved.shifts
    evidence = [shift.evidence for shift in shifts]
    error = SigmaError(
        impurity, evidence, solved.sigma, solved.comparisons, solved.growth, solved.scol.is_sampled
    )
    figures = _of_states(shifts) | _of_sigma(error)
    deviations = sum_rules.deviations(impurity, solved.sigma, solved.density_matrix)
    density = one_body_density(solved.density_matrix, np.arange(len(impurity.levels)))
    energy_resolution = max(figures["energy_uncertainty"], figures["noise_floor"] or 0.0)
    coherence = list(_coherence_scales(solved, density, deviations.luttinger, energy_resolution))
    coherence_scale = min((orbital.scale for orbital in coherence), default=None)
    resolution = solved.target.resolution or _default_resolution(impurity, coherence_scale)
    sources = error.above(resolution)
    context = _context(solved, density, coherence, sources)

    unrelated = any(shift.evidence.unrelated for shift in shifts)
    capped = any(shift.evidence.capped for shift in shifts)
    figures |= {
        "accuracy": solved.target.accuracy,
        "resolution": resolution,
        "error_reached": {line: float(in_quadrature(by_source).max()) for line, by_source in sources.items()},
        "quasiparticle_weight_error": error.of_quasiparticle_weight if coherence else None,
        "susceptibility_errors": {
            name: susceptibility_error(chi, solved.earlier_susceptibilities.get(name), error, resolution)
            for name, chi in solved.susceptibilities.items()
        },
        "notes": [*context.doubts_of_delta, *ground_state_notes(unrelated, capped)],
        "fit_error": max(delta.fit_error for delta in solved.deltas),
        "sum_rules": {"density": deviations.density, "interaction": deviations.interaction},
        "luttinger_deviation": deviations.luttinger,
        "coherence_scale": coherence_scale,
        **{name: [getattr(shift.evidence, name) for shift in shifts] for name in _BY_SHIFT},
        "training_steps": [shift.training_steps for shift in shifts],
    }
    return Assessment(solved, figures, context)


def diagnose(
    assessment: Assessment, weights: Weights, course: dict[str, Any], clock: Clock
) -> dict[str, Any]:
    """Return the diagnostics, as plain numbers, strings, lists and dicts.

    `weights` are those of the spectrum, `course` holds the entries on the stages, and `clock` has timed the
    work that the z shifts share. The result is converged if the entry "warnings" is empty.
    """
    solved, context = assessment.solved, assessment.context
    figures = assessment.figures | course
    figures |= {
        "spectral_weight": weights.total,
        "sum_rules": {"weight": abs(weights.total - 1), **figures["sum_rules"]},
        "seconds": _seconds([*(shift.clock for shift in solved.shifts), clock]),
    }
    warnings = [*faults_of_input(figures, context.doubts_of_delta, abs(weights.filled - context.filling))]
    warnings += [fault.message for fault in faults_of_solution(figures, context)]
    return {"warnings": warnings, **figures}


def _default_resolution(impurity: Impurity, coherence_scale: float | None) -> float:
    """Return an energy that lies inside the quasiparticle peak and well within the bath."""
    width = min(impurity.bath_width, impurity.scale)
    lowest, highest = (fraction * width for fraction in _RESOLUTIONS)
    return float(np.clip(coherence_scale or np.inf, lowest, highest))


def _context(
    solved: Solved, density: np.ndarray, coherence: list[Coherence], sources: dict[str, dict[str, np.ndarray]]
) -> Context:
    """Collect what the verdict needs but the diagnostics do not report. `density` is the one-body density."""
    impurity = solved.impurity
    shifts = solved.shifts
    return Context(
        target=solved.target,
        errors={name: np.concatenate([line[name] for line in sources.values()]) for name in sources["rays"]},
        has_given_sizes=solved.has_given_sizes,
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
        filling=float(density.diagonal().real.mean()),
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


def _of_sigma(error: SigmaError) -> dict[str, Any]:
    """Return the entries on the error of Σ."""
    evidence = error.solutions
    on_rays = error.sources_along(RAYS, error.omega)
    unseen = {name: values for name, values in on_rays.items() if name != "size" or not error.comparisons}
    curves = {"omega": error.omega, "estimate": error.total, "rays": in_quadrature(on_rays)}
    curves |= {"rays_beyond_comparison": in_quadrature(unseen)}
    floor = None
    noise = mean_noise(evidence)
    if noise is not None:
        curves |= {"error": noise.error, "bias": noise.bias}
        floor = max(
            noise_floor(noise, error.impurity.scale), *(solution.uncertainty for solution in evidence)
        )
    return {
        "lowest_frequency": error.lowest_frequency,
        "limited_by": error.limited_by,
        "sigma_error": {name: values.tolist() for name, values in curves.items()},
        "distance_factor": error.distance_factor,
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
                is_metallic = bath_density > METALLIC * band.weight[row, row].real / band.width
                if dynamic_sigma.imag == 0 or not is_metallic:
                    continue
                quasiparticle_weight = 1 / (1 - dynamic_sigma.imag / lowest)
                level = -(1 / green).real
                filling_of_level = 1 if level < 0 else 0
                has_peak = luttinger < LUTTINGER_ERROR or abs(filling - filling_of_level) < _NO_MOMENT
                gamma = np.pi * bath_density
                bare_scale = max(gamma, abs(level)) if has_peak else gamma
                yield Coherence(float(quasiparticle_weight * bare_scale), lowest)
