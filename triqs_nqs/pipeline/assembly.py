"""From the solutions of all z shifts to the Result."""

from dataclasses import dataclass

import numpy as np

from ..impurity.impurity import split_interaction
from ..spectra.real_axis import resolving_mesh
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import in_given_orbitals
from ..states.stored_network import StoredNetwork
from ..support.clock import Clock
from ..trust.diagnostics import Shift, Solved, diagnose
from .request import Request
from .result import Result, broadened_equation


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The solution of one discrete model, that is of one z shift, in the working basis."""

    energy: float
    network_energy: float | None
    sigma: SelfEnergy
    networks: list[StoredNetwork]
    record: Shift  # all that the diagnostics need


def assembled(request: Request, solutions: list[Solution], clock: Clock) -> Result:
    """Combine the solutions of all z shifts into the Result.

    Σ is averaged over the shifts and the symmetries. Then G = (ω − h_loc0 − Δ − Σ)⁻¹, with the Δ that was
    given and not the discrete one.
    """
    problem = request.problem
    impurity = request.impurity
    options = request.options
    with clock.stage("broadening"):
        mean_sigma = SelfEnergy.combine([solution.sigma for solution in solutions], 1 / len(solutions))
        working_sigma = impurity.average.self_energy(mean_sigma)
        _, one_body, _ = split_interaction(problem)
        sigma = _in_given_orbitals(working_sigma, impurity.basis, one_body)
        dyson, coarse_mesh = broadened_equation(problem, sigma, options.spectrum.broadening, impurity.scale)
        fine_mesh, weights = resolving_mesh(dyson, coarse_mesh)
        omega = fine_mesh if request.omega is None else request.omega
        g_w, sigma_w = dyson(omega)
    solved = Solved(
        impurity=impurity,
        deltas=list(problem.delta.values()),
        shifts=[solution.record for solution in solutions],
        sigma=working_sigma,
        weights=weights,
        clock=clock,
        lowest_energy=options.bath.lowest_energy,
        scol=options.scol,
        is_refined=options.training.refine,
    )
    energy = impurity.constant + float(np.mean([solution.energy for solution in solutions]))
    network_energies = [
        solution.network_energy for solution in solutions if solution.network_energy is not None
    ]
    network_energy = impurity.constant + float(np.mean(network_energies)) if network_energies else None
    return Result(
        problem=problem,
        omega=omega,
        g=g_w,
        sigma=sigma_w,
        energy=energy,
        network_energy=network_energy,
        diagnostics=diagnose(solved) | {"options": options.as_keywords()} | request.provenance,
        _self_energy=sigma,
        _density_matrix=in_given_orbitals(solved.density_matrix, impurity),
        _networks=[solution.networks for solution in solutions],
        _scale=impurity.scale,
    )


def _in_given_orbitals(sigma: SelfEnergy, basis: np.ndarray, one_body: np.ndarray) -> SelfEnergy:
    """Return B Σ B† + one_body, where B is the working basis.

    `one_body` holds the one-body terms of h_int. The stages count them among the levels, but for the user
    they belong to Σ.
    """
    poles = sigma.poles.transformed(basis)
    return SelfEnergy(basis @ sigma.static @ basis.conj().T + one_body, poles, sigma.in_gap)
