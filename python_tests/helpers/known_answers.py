"""Problems whose Σ(iω) is known without the solver."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np
from models import DOUBLE, anderson, with_exact_solution
from paper_models import wilson_bath
from places import DATA
from random_models import random_model
from scipy.signal import fftconvolve

from triqs_nqs import Hybridization, Problem

WEAK = 0.05  # U; at half filling the next order is the fourth, below 1% for these baths
_MESH = np.linspace(-1.2, 1.2, 2401)


class Known(NamedTuple):
    problem: Problem
    omega: np.ndarray
    sigma: dict  # by block: Σ(iω)
    hartree: dict

    def errors(self, result):
        """At each ω, of the worst block, relative to the dynamic part."""
        ours = result.sigma_at(1j * self.omega)
        return np.max(
            [
                np.linalg.norm(ours[b] - sigma, axis=(1, 2))
                / np.linalg.norm(sigma - self.hartree[b], axis=(1, 2))
                for b, sigma in self.sigma.items()
            ],
            axis=0,
        )


def tabulated(density):
    """The Δ of a density on (−1.2, 1.2), with the real part that belongs to it."""
    edges = np.append(_MESH, _MESH[-1] + 1e-3) - 5e-4
    real = -np.diff(np.log(np.abs(_MESH[:, None] - edges)), axis=1) @ density(_MESH)
    return Hybridization.from_real_axis(_MESH, real - 1j * np.pi * density(_MESH))


CONTINUA = {
    "semicircle": lambda: Hybridization.semicircle(1, 0.5),
    "flat": lambda: Hybridization.flat(1, 0.2),
    "peaked": lambda: tabulated(lambda x: 0.1 * np.exp(-((x / 0.3) ** 2)) + 0.3 * np.exp(-((x / 0.03) ** 2))),
}


@cache
def weak_coupling(name):
    """Second order: three particles or three holes, each with the spectrum of the free impurity."""
    delta, step = CONTINUA[name](), 2e-4
    energies = step * (np.arange(10_000) + 0.5)
    weights = -step / np.pi * (1 / (energies - delta(energies)[:, 0, 0])).imag
    triple = fftconvolve(fftconvolve(weights, weights), weights)
    omega, sums = np.geomspace(1e-4, 3, 28), step * (np.arange(triple.size) + 1.5)
    sigma = WEAK / 2 - 2j * WEAK**2 * omega * (triple / (omega[:, None] ** 2 + sums**2)).sum(axis=1)
    return Known(anderson(WEAK, -WEAK / 2, delta), omega, {"up": sigma[:, None, None]}, {"up": WEAK / 2})


def nrg_data(name):
    """One of the paper's Anderson models, and what data/siam-nrg has for it."""
    data = json.loads((DATA / "siam-nrg" / f"{name}.json").read_text())
    bath = Hybridization.from_poles(data["bath_energies"], data["bath_couplings"])
    return anderson(data["U"], data["eps"], bath), data | {
        k: np.array(data[k]) @ [1, 1j] for k in ("z", "sigma")
    }


def nrg(name):
    problem, data = nrg_data(name)
    on = data["z"].real == 0
    return Known(problem, data["z"].imag[on], {"up": data["sigma"][on, None, None]}, {"up": data["U"] / 2})


@cache
def diagonalised(name):
    """A kind of `random_model`, or one orbital with seven levels."""
    if name in (single := {"kondo": (4.0, -2.0, 0.0), "doped": (3.0, -0.4, 0.0), "field": (3.0, -1.5, 0.05)}):
        u, level, field = single[name]
        levels = {"up": [[level - field]], "down": [[level + field]]}
        problem, exact = with_exact_solution(u * DOUBLE, levels, dict.fromkeys(levels, wilson_bath(7)))
    else:
        problem, exact = random_model(name, 0).with_exact_solution()
    omega = np.geomspace(1e-3, 3, 22)
    # The Hermitian part of Σ(iω) reaches its limit as 1/ω².
    hartree = {b: (far[0] + far[0].conj().T) / 2 for b, far in exact.sigma_at([300j]).items()}
    return Known(problem, omega, exact.sigma_at(1j * omega), hartree)
