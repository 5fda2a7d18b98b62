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
    """Of one discrete model, in the working basis."""

    energy: float
    network_energy: float | None
    sigma: SelfEnergy
    networks: list[StoredNetwork]
    record: Shift  # all that the diagnostics need


def assembled(request: Request, solutions: list[Solution], clock: Clock) -> Result:
    """Σ is averaged over the shifts and the symmetries, and Dyson's equation with the given Δ gives G."""
    problem, impurity, options = request.problem, request.impurity, request.options
    with clock.stage("broadening"):
        mean = SelfEnergy.combine([solution.sigma for solution in solutions], 1 / len(solutions))
        working_sigma = impurity.average.self_energy(mean)
        sigma = _in_given_orbitals(working_sigma, impurity.basis, one_body=split_interaction(problem)[1])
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
    network_energies = [s.network_energy for s in solutions if s.network_energy is not None]
    return Result(
        problem=problem,
        omega=omega,
        g=g_w,
        sigma=sigma_w,
        energy=impurity.constant + float(np.mean([solution.energy for solution in solutions])),
        network_energy=impurity.constant + float(np.mean(network_energies)) if network_energies else None,
        diagnostics=diagnose(solved) | {"options": options.as_keywords()} | request.provenance,
        _self_energy=sigma,
        _density_matrix=in_given_orbitals(solved.density_matrix, impurity),
        _networks=[solution.networks for solution in solutions],
        _scale=impurity.scale,
    )


def _in_given_orbitals(sigma: SelfEnergy, basis: np.ndarray, one_body: np.ndarray) -> SelfEnergy:
    """With the one-body terms of h_int, which the stages count among the levels."""
    poles = sigma.poles.transformed(basis)
    return SelfEnergy(basis @ sigma.static @ basis.conj().T + one_body, poles, sigma.in_gap)
