"""What a cthyb script reads after a solve, as arrays, from a Result."""

from functools import partial

import numpy as np

from ...bath.model import discrete_models
from ...impurity.impurity import Impurity
from ...impurity.symmetry.many_body import rotated
from ...pipeline.options import Options
from ...pipeline.result import Result
from ...spectra.continuum import spectral_density
from ...spectra.dyson import ByBlock
from ...spectra.imaginary_time import PoleExpansion, matsubara_frequencies
from ...spectra.poles import Poles
from ...support.clock import Clock
from ...support.hermitian import hermitian_part
from ...trust.temperature import thermal_doubt


def real_axis(result: Result) -> dict[str, ByBlock]:
    spectra = {name: spectral_density(g) for name, g in result.g.items()}
    return {"G_w": result.g, "Sigma_w": result.sigma, "A_w": spectra}


def imaginary_axis(result: Result, beta: float, n_iw: int, n_tau: int, n_l: int) -> dict[str, ByBlock]:
    """The functions of the T = 0 spectra, on the meshes of β."""
    g_iw, sigma_iw = result._at(1j * matsubara_frequencies(beta, np.arange(-n_iw, n_iw)))
    reach = _reach(result)

    def green(name: str, z: np.ndarray) -> np.ndarray:
        return result.g_at(z)[name]

    g = {name: PoleExpansion.of_function(partial(green, name), beta, reach) for name in g_iw}
    delta = {name: PoleExpansion.of_function(own, beta, reach) for name, own in result.problem.delta.items()}
    legendre = {"G_l": {name: hermitian_part(own.legendre(n_l)) for name, own in g.items()}} if n_l else {}
    return legendre | {
        "G_iw": g_iw,
        "Sigma_iw": sigma_iw,
        "G_tau": {name: hermitian_part(own.in_time(n_tau)) for name, own in g.items()},
        "Delta_tau": {name: hermitian_part(own.in_time(n_tau)) for name, own in delta.items()},
    }


def improved_estimator(result: Result, beta: float, n_tau: int) -> ByBlock:
    """F(τ), the transform of F(iω) = Σ(iω) G(iω)."""

    def product(name: str, z: np.ndarray) -> np.ndarray:
        green, sigma = result._at(z)
        return sigma[name] @ green[name]

    blocks, reach = result.problem.blocks, _reach(result)
    return {b: PoleExpansion.of_function(partial(product, b), beta, reach).in_time(n_tau) for b in blocks}


def _reach(result: Result) -> float:
    """A bound on the energies at which G or Δ has weight."""
    parts = [result._self_energy.poles, *(delta.spectrum for delta in result.problem.delta.values())]
    ends = [np.abs(p.energies if isinstance(p, Poles) else p.mesh).max(initial=0) for p in parts]
    local = (result._self_energy.static, *result.problem.h_loc0.values())
    couplings = (np.sqrt(np.trace(part.weight).real) for part in parts)
    return float(max(ends) + sum(np.linalg.norm(h, 2) for h in local) + sum(couplings) + result._scale)


def moments(result: Result) -> tuple[ByBlock, ByBlock]:
    """The coefficients of 1, 1/z, … in Σ (two) and in G (three)."""
    sigma, of_sigma, of_g = result._self_energy, {}, {}
    for name, own in result.problem.blocks.items():
        hartree, outward = sigma.static[np.ix_(own, own)], np.delete(sigma.static[own], own, axis=1)
        first = sigma.poles.weight[np.ix_(own, own)] + outward @ outward.conj().T
        of_sigma[name] = np.array([hartree, first], dtype=complex)
        of_g[name] = np.array(
            [0 * hartree, np.eye(own.size), result.problem.h_loc0[name] + hartree], dtype=complex
        )
    return of_sigma, of_g


def covering_window(result: Result) -> tuple[float, int]:
    """The |ω| within which the spectrum lies, and how many uniform points resolve it."""
    spectrum = sum(np.trace(spectral_density(g), axis1=1, axis2=2).real for g in result.g.values())
    weight = np.cumsum(spectrum * np.gradient(result.omega))
    edge = np.abs(np.interp([1e-4, 1 - 1e-4], weight / weight[-1], result.omega)).max()
    steps = 6 * edge / (result.diagnostics["coherence_scale"] or np.inf)
    return float(edge), 2 * int(np.clip(steps, 1500, 10_000)) + 1


def too_warm(result: Result, beta: float, g_tau: ByBlock, seconds: float | None = None) -> str | None:
    """Why the temperature 1/β would matter, if it would. The search for low states may take `seconds`."""
    coherence = result.diagnostics["coherence_scale"]
    if coherence is not None and coherence < 1 / beta:
        return f"1/beta = {1 / beta:.2g} is above the coherence scale {coherence:.2g}."
    shift = max(np.abs(g_tau[name][-1] + density).max() for name, density in result.density.items())
    if shift > 0.01:
        return f"G has weight within 1/beta = {1 / beta:.2g} of zero, which shifts −G(β) by {shift:.2g}."
    impurity = Impurity.from_problem(result.problem)
    options = Options.choose("fast", len(impurity.levels), {})
    (model,) = discrete_models(impurity, options.bath)
    ground = max(result.diagnostics["degeneracy"]) * rotated(result._density_matrix, impurity.basis.conj().T)
    return thermal_doubt(model, ground, 1 / beta, options.states.pilot_size, Clock(seconds))
