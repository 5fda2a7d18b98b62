"""The DMFT self-consistency of the one-band Hubbard model, on the real axis."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from ..bath.hybridization import Hybridization
from ..errors import AccuracyWarning, InputError, real_number, whole_number
from ..operators import n
from ..pipeline import solve
from ..problem import Problem
from ..result import Result
from .lattice import Band

_COLLAPSED = 2e-3  # a quasiparticle weight below which the peak is taken to be vanishing


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Either `mu` or `filling` (both spins) is fixed. H_int = U n↑ n↓, so half filling is at μ = U/2."""

    band: Band
    interaction: float
    mu: float | None = None
    filling: float | None = None
    iterations: int = 60
    mixing: float = 1.0  # the share of the new Δ
    tolerance: float = 2e-4

    def __post_init__(self) -> None:
        if (self.mu is None) == (self.filling is None):
            raise InputError("Give either mu or filling, and not both.")
        if self.mu is not None:
            real_number("mu", self.mu)
        elif not 1e-3 < real_number("filling", self.filling) < 2 - 1e-3:
            raise InputError(f"filling counts both spins, so it lies between 0 and 2; it is {self.filling}.")
        if real_number("mixing", self.mixing, above=0) > 1:
            raise InputError(f"mixing is the share of the new Δ, so at most 1; it is {self.mixing}.")
        real_number("U", self.interaction)
        real_number("tolerance", self.tolerance, above=0)
        whole_number("iterations", self.iterations, least=1)


@dataclass(frozen=True)
class Iteration:
    result: Result  # converged only if the loop is too
    mu: float
    change: float  # of Δ(iω), relative, and of μ over the half-bandwidth; before mixing


def anderson_model(interaction: float, level: float, delta: Hybridization, field: float = 0.0) -> Problem:
    """H_loc = U n↑ n↓ + level (n↑ + n↓) − field (n↑ − n↓)."""
    return Problem(
        h_int=interaction * n("up", 0) * n("down", 0),
        h_loc0={"up": [[level - field]], "down": [[level + field]]},
        delta={"up": delta, "down": delta},
    )


def iterate(loop: Loop, solver_options: Mapping[str, Any]) -> Iterator[Iteration]:
    """Each iteration as it is finished, until the loop converges or runs out of iterations.

    It starts from the metal without correlations, so where a metal and an insulator coexist it finds the
    metal, which is the stable one at T = 0.
    """
    band, width = loop.band, loop.band.half_bandwidth
    matsubara = (width + abs(loop.interaction)) * np.geomspace(1e-7, 1e6, 300)
    probes = 1j * width * np.geomspace(1e-3, 10, 30)
    mu, hartree = _hartree_start(loop, matsubara)
    omega = _mesh(width, abs(loop.interaction) + abs(band.centre - mu))
    values = band.hybridization(omega + mu - hartree + 0j)
    result, collapsed = None, False
    for _ in range(loop.iterations):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # each result keeps its own, in its diagnostics
            delta = Hybridization.from_real_axis(omega, values)
            problem = anderson_model(loop.interaction, band.centre - mu, delta)
            result = solve(problem, omega=omega, start=result, **solver_options)
            sigma_w, sigma_iw = result.sigma["up"][:, 0, 0], result.sigma_at(1j * matsubara)["up"][:, 0, 0]
            # A dying peak only narrows, step by step, without end. Go on from the insulator, once: if that
            # is unstable, the metal grows back.
            collapses = not collapsed and result.quasiparticle_weight["up"][0] < _COLLAPSED
            if collapses:
                collapsed = True
                sigma_w, sigma_iw = (
                    _atomic_self_energy(z + mu - band.centre, loop.interaction, result.density["up"][0, 0])
                    for z in (omega + 1e-6j * width, 1j * matsubara)
                )
            next_mu = mu
            if loop.filling is not None:
                next_mu = band.chemical_potential(matsubara, sigma_iw, loop.filling, near=mu)
            next_values = band.hybridization(omega + next_mu - sigma_w)
            old, new = delta(probes), Hybridization.from_real_axis(omega, next_values)(probes)
        change = float(max(np.abs(new - old).max() / np.abs(old).max(), abs(next_mu - mu) / width))
        yield Iteration(_with_warnings(result, _faults(loop, delta, change)), mu, change)
        if change < loop.tolerance:
            return
        share = 1.0 if collapses else loop.mixing
        mu, values = mu + share * (next_mu - mu), values + share * (next_values - values)


def _faults(loop: Loop, delta: Hybridization, change: float) -> Iterator[str]:
    if change >= loop.tolerance:
        yield (
            f"The DMFT loop has not converged: Δ still changes by {change:.1e}. "
            "Raise `iterations`, or lower `mixing` if it oscillates."
        )
    share = delta.spectrum.weight[0, 0].real / (loop.band.half_bandwidth / 2) ** 2  # the band's variance
    if abs(share - 1) > 0.01:
        yield (
            f"Δ has {share:.0%} of the weight that the band requires. The loop's mesh misses a sharp peak of "
            "it, as arises in a gap of the density of states at weak interaction."
        )


def _with_warnings(result: Result, messages: Iterator[str]) -> Result:
    warned = {"warnings": [*result.diagnostics["warnings"], *messages]}
    return replace(result, diagnostics=result.diagnostics | warned)


def _atomic_self_energy(z: np.ndarray, interaction: float, density: float) -> np.ndarray:
    """Hubbard's Σ of an isolated site with `density` electrons per spin, at z measured from its level."""
    return interaction * density * z / (z - interaction * (1 - density))


def _hartree_start(loop: Loop, matsubara: np.ndarray) -> tuple[float, float]:
    """μ and a static Σ to start from."""
    band, free = loop.band, np.zeros(matsubara.size)
    if loop.filling is not None:
        hartree = loop.interaction * loop.filling / 2
        return hartree + band.chemical_potential(matsubara, free, loop.filling, near=band.centre), hartree
    mu = float(loop.mu or 0.0)
    return mu, optimize.brentq(
        lambda shift: shift - loop.interaction * band.filling(matsubara, free + shift, mu) / 2,
        -abs(loop.interaction) - band.half_bandwidth,
        abs(loop.interaction) + band.half_bandwidth,
    )


def _mesh(width: float, reach: float) -> np.ndarray:
    """Logarithmic near zero and in the far tails, and nearly uniform over the Hubbard bands."""
    bands = reach + 1.5 * width
    fine = np.geomspace(1e-6 * width, 5 * bands, 4000)
    position = np.log(fine) / 0.06 + bands * np.arctan(fine / bands) / (0.006 * width)
    side = np.interp(np.arange(position[0], position[-1]), position, fine)
    return np.concatenate([-side[::-1], [0.0], side])
