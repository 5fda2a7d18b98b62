"""The two- and three-orbital Kanamori models of Rigo and Schmitt, at half filling, with D = 1."""

import numpy as np
from models import kanamori
from scipy.integrate import quad

from triqs_nqs import Hybridization, Problem

LEVELS = {2: 29, 3: 31}  # of each orbital's bath
GAMMA = 0.5  # −Im Δ(0) of the semicircle with V = 1/2


def wilson_bath(levels, ratio=3.0):
    """Energies and couplings: a semicircle cut at ±ratio⁻ᵏ, with the energies of Campo and Oliveira."""

    def integral(low, high, power):
        return quad(lambda w: GAMMA / np.pi * np.sqrt(1 - w**2) * w**power, low, high)[0]

    edges = ratio ** -np.arange(levels // 2 + 1.0)
    weights, inverse = (np.vectorize(integral)(edges[1:], edges[:-1], power) for power in (0, -1))
    energies = np.concatenate([-weights / inverse, [0], (weights / inverse)[::-1]])
    return energies, np.sqrt(np.concatenate([weights, [2 * integral(0, edges[-1], 0)], weights[::-1]]))


def half_filling(orbitals, u, j):
    return -(u / 2 + (orbitals - 1) * (u - 2.5 * j))


def kanamori_problem(orbitals, u, j, delta, level=None):
    """Equivalent orbitals, as 1×1 blocks."""
    up, down = ([(f"{spin}_{a}", 0) for a in range(orbitals)] for spin in ("up", "down"))
    level = half_filling(orbitals, u, j) if level is None else level
    blocks = [block for block, _ in up + down]
    return Problem(kanamori(u, j, up, down), dict.fromkeys(blocks, ((level,),)), dict.fromkeys(blocks, delta))


def paper_problem(orbitals, u, j):
    return kanamori_problem(orbitals, u, j, Hybridization.from_poles(*wilson_bath(LEVELS[orbitals])))
