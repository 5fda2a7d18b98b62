"""G and Σ on the real axis, as a result holds them at any temperature."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..spectra.broadening import Broadening
from ..spectra.real_axis import Weights, also_covering, mean_line_width, resolving_mesh
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from .request import Request
from .result import broadened_equation


class RealAxisSpectra(NamedTuple):
    omega: np.ndarray
    g: dict[str, np.ndarray]  # by block
    sigma: dict[str, np.ndarray]
    weights: Weights  # of A, on a mesh that resolves it
    line_width: float  # in the mean over A


def real_axis_spectra(
    request: Request,
    sigma: SelfEnergy,
    susceptibilities: Mapping[str, Susceptibility],
    broadening: Broadening,
) -> RealAxisSpectra:
    """Solve Dyson's equation on the mesh that was asked for, or else on one that resolves A and each χ."""
    dyson, coarse_mesh = broadened_equation(request.problem, sigma, broadening)
    fine_mesh, weights = resolving_mesh(dyson, coarse_mesh)
    line_width = mean_line_width(dyson, fine_mesh)
    for chi in susceptibilities.values():
        fine_mesh = also_covering(fine_mesh, chi.continuum(broadening))
    omega = fine_mesh if request.omega is None else request.omega
    g_w, sigma_w = dyson(omega)
    return RealAxisSpectra(omega, g_w, sigma_w, weights, line_width)
