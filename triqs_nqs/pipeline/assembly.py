"""From the solutions of all z shifts to the Result."""

from typing import Any

import numpy as np

from ..impurity.impurity import Impurity, split_interaction
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import in_given_orbitals
from ..support.clock import Clock
from ..trust.diagnostics import Assessment, Solved, diagnose
from .ladder import Ladder
from .options import Options
from .real_axis_spectra import real_axis_spectra
from .request import Request
from .result import Result
from .sharpness import chosen_broadening, with_width_limit
from .shift import Solution
from .warm_start import WarmStart


def solved_record(
    request: Request, ladder: Ladder, level: float, solutions: list[Solution], growth: float
) -> Solved:
    """Average a stage over the z shifts and the symmetries. It is `growth` times larger than the last."""
    impurity = request.impurity
    options = ladder.at(level)
    by_comparison = zip(*(solution.record.evidence.comparisons for solution in solutions), strict=True)
    return Solved(
        impurity=impurity,
        deltas=list(request.problem.delta.values()),
        shifts=[solution.record for solution in solutions],
        sigma=_mean(impurity, [solution.sigma for solution in solutions]),
        comparisons=[_mean(impurity, list(by_shift)) for by_shift in by_comparison],
        susceptibilities=_means([solution.susceptibilities for solution in solutions]),
        earlier_susceptibilities=_means([solution.earlier_susceptibilities for solution in solutions]),
        growth=growth,
        target=ladder.target,
        lowest_energy=options.bath.lowest_energy,
        scol=options.scol,
        is_refined=options.training.refine,
        has_given_sizes=ladder.is_fixed,
    )


def _mean(impurity: Impurity, by_shift: list[SelfEnergy]) -> SelfEnergy:
    return impurity.average.self_energy(SelfEnergy.combine(by_shift, 1 / len(by_shift)))


def _means(by_shift: list[dict[str, Susceptibility]]) -> dict[str, Susceptibility]:
    return {name: Susceptibility.mean_of([found[name] for found in by_shift]) for name in by_shift[0]}


def assembled(
    request: Request,
    options: Options,
    solutions: list[Solution],
    assessment: Assessment,
    course: dict[str, Any],
    warm_start: WarmStart,
    clock: Clock,
) -> Result:
    """Make the Result of a stage. `course` holds the diagnostics of the stages, and why they ended.

    G = (ω − h_loc0 − Δ − Σ)⁻¹, with the Δ that was given and not the discrete one.
    """
    problem = request.problem
    impurity = request.impurity
    solved = assessment.solved
    with clock.stage("broadening"):
        _, one_body, _ = split_interaction(problem)
        sigma, *comparisons = (
            sigma_in_given_orbitals(working, impurity.basis, one_body)
            for working in (solved.sigma, *solved.comparisons)
        )
        evidence = [solution.record.evidence for solution in solutions]
        broadening = chosen_broadening(request, options.spectrum, evidence, sigma, comparisons)
        susceptibilities = {
            name: with_width_limit(chi, solved.earlier_susceptibilities.get(name), broadening, len(solutions))
            for name, chi in solved.susceptibilities.items()
        }
        spectra = real_axis_spectra(request, sigma, susceptibilities, broadening)
    energy = impurity.constant + float(np.mean([solution.energy for solution in solutions]))
    network_energies = [
        solution.network_energy for solution in solutions if solution.network_energy is not None
    ]
    network_energy = impurity.constant + float(np.mean(network_energies)) if network_energies else None
    diagnostics = diagnose(assessment, spectra.weights, course | {"line_width": spectra.line_width}, clock)
    return Result(
        problem=problem,
        omega=spectra.omega,
        g=spectra.g,
        sigma=spectra.sigma,
        energy=energy,
        network_energy=network_energy,
        diagnostics=diagnostics | {"options": options.as_keywords()} | request.provenance,
        _self_energy=sigma,
        _susceptibilities=susceptibilities,
        _comparisons=comparisons,
        _density_matrix=in_given_orbitals(solved.density_matrix, impurity),
        _networks=[solution.networks for solution in solutions],
        _warm_start=warm_start,
        _width_limit=broadening.limit,
        _scale=impurity.scale,
    )


def sigma_in_given_orbitals(sigma: SelfEnergy, basis: np.ndarray, one_body: np.ndarray) -> SelfEnergy:
    """Return B Σ B† + one_body, where B is the working basis.

    `one_body` holds the one-body terms of h_int. The stages count them among the levels, but for the user
    they belong to Σ.
    """
    poles = sigma.poles.transformed(basis)
    return SelfEnergy(basis @ sigma.static @ basis.conj().T + one_body, poles, sigma.in_gap)
