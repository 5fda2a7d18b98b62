"""What a cthyb script reads after a solve, as arrays, from a Result."""

from functools import partial

import numpy as np

from ...pipeline.cold_limit import low_lying_states
from ...pipeline.result import Result
from ...spectra.continuum import spectral_density
from ...spectra.dyson import ByBlock
from ...spectra.imaginary_time import PoleExpansion, matsubara_frequencies
from ...spectra.poles import Poles
from ...support.hermitian import hermitian_part

# The uniform real mesh that a Solver chooses if it is given none.
_TAIL_WEIGHT = 1e-4  # the share of the spectrum that may lie beyond the window, on each side
_FEWEST_STEPS = 1500  # on each side of zero
_MOST_STEPS = 10_000
_STEPS_PER_COHERENCE_SCALE = 6  # if the mesh ends at the window's edge; resolves the quasiparticle peak

_THERMAL_SHIFT = 0.01  # the temperature matters if −G(β) differs from the density at T = 0 by more


def real_axis(result: Result) -> dict[str, ByBlock]:
    """Return G(ω), Σ(ω) and A(ω) = i (G − G†) / 2π, by the Solver's names for them."""
    spectra = {name: spectral_density(g) for name, g in result.g.items()}
    return {"G_w": result.g, "Sigma_w": result.sigma, "A_w": spectra}


def imaginary_axis(result: Result, beta: float, n_iw: int, n_tau: int, n_l: int) -> dict[str, ByBlock]:
    """Return G, Σ and Δ on the imaginary meshes of β, by the Solver's names for them.

    They are transforms of the spectra, as in G(τ) = −∫ dω A(ω) exp(−τω) / (1 + exp(−βω)).
    """
    g_iw, sigma_iw = result._at(1j * matsubara_frequencies(beta, np.arange(-n_iw, n_iw)))
    reach = _reach(result)

    def green(name: str, z: np.ndarray) -> np.ndarray:
        return result.g_at(z)[name]

    g = {name: PoleExpansion.of_function(partial(green, name), beta, reach) for name in g_iw}
    delta = {
        name: PoleExpansion.of_function(hybridization, beta, reach)
        for name, hybridization in result.problem.delta.items()
    }
    arrays = {}
    if n_l:
        arrays["G_l"] = {name: hermitian_part(poles.legendre(n_l)) for name, poles in g.items()}
    return arrays | {
        "G_iw": g_iw,
        "Sigma_iw": sigma_iw,
        "G_tau": {name: hermitian_part(poles.in_time(n_tau)) for name, poles in g.items()},
        "Delta_tau": {name: hermitian_part(poles.in_time(n_tau)) for name, poles in delta.items()},
    }


def improved_estimator(result: Result, beta: float, n_tau: int) -> ByBlock:
    """Return F(τ), the transform of F(iω) = Σ(iω) G(iω)."""

    def product(name: str, z: np.ndarray) -> np.ndarray:
        green, sigma = result._at(z)
        return sigma[name] @ green[name]

    reach = _reach(result)
    return {
        name: PoleExpansion.of_function(partial(product, name), beta, reach).in_time(n_tau)
        for name in result.problem.blocks
    }


def _reach(result: Result) -> float:
    """Return a bound on the energies at which G or Δ has weight.

    It adds the farthest pole of Σ or Δ, the norms of the static terms, the couplings, and a margin.
    """
    parts = [result._self_energy.poles, *(delta.spectrum for delta in result.problem.delta.values())]
    ends = [np.abs(p.energies if isinstance(p, Poles) else p.mesh).max(initial=0) for p in parts]
    local = (result._self_energy.static, *result.problem.h_loc0.values())
    couplings = (np.sqrt(np.trace(part.weight).real) for part in parts)
    return float(max(ends) + sum(np.linalg.norm(h, 2) for h in local) + sum(couplings) + result._scale)


def moments(result: Result) -> tuple[ByBlock, ByBlock]:
    """Return the coefficients of Σ = Σ_0 + Σ_1 / z + … and of G = 0 + 1 / z + (h_loc0 + Σ_0) / z² + ….

    Σ_1 is the weight of the poles of Σ, plus V V† for the static elements V that lead to other blocks.
    """
    sigma = result._self_energy
    sigma_moments = {}
    g_moments = {}
    for name, modes in result.problem.blocks.items():
        block = np.ix_(modes, modes)
        hartree = sigma.static[block]
        to_other_blocks = np.delete(sigma.static[modes], modes, axis=1)
        first_moment = sigma.poles.weight[block] + to_other_blocks @ to_other_blocks.conj().T
        sigma_moments[name] = np.array([hartree, first_moment], dtype=complex)
        g_moments[name] = np.array(
            [0 * hartree, np.eye(modes.size), result.problem.h_loc0[name] + hartree], dtype=complex
        )
    return sigma_moments, g_moments


def covering_window(result: Result) -> tuple[float, int]:
    """Return the |ω| within which the spectrum lies, and an odd number of uniform points that resolves it."""
    spectrum = sum(np.trace(spectral_density(g), axis1=1, axis2=2).real for g in result.g.values())
    weight = np.cumsum(spectrum * np.gradient(result.omega))
    edge = np.abs(np.interp([_TAIL_WEIGHT, 1 - _TAIL_WEIGHT], weight / weight[-1], result.omega)).max()
    thermal_width = np.pi / result.beta if result.beta else np.inf  # a narrower peak would have melted
    steps = _STEPS_PER_COHERENCE_SCALE * edge / (result.diagnostics["coherence_scale"] or thermal_width)
    return float(edge), 2 * int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS)) + 1


def too_warm(result: Result, beta: float, g_tau: ByBlock, seconds: float | None = None) -> str | None:
    """Return a sentence on why the temperature 1/β would change the solution, or None if it would not.

    The last of the three tests searches for low-lying states, which may take `seconds`.
    """
    coherence = result.diagnostics["coherence_scale"]
    if coherence is not None and coherence < 1 / beta:
        return f"1/beta = {1 / beta:.2g} is above the coherence scale {coherence:.2g}."
    shift = max(np.abs(g_tau[name][-1] + density).max() for name, density in result.density.items())
    if shift > _THERMAL_SHIFT:
        return f"G has weight within 1/beta = {1 / beta:.2g} of zero, which shifts −G(β) by {shift:.2g}."
    return low_lying_states(result, beta, seconds)
