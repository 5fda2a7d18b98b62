"""Impurities whose bath is a given number of levels for each orbital. D = 1."""

import numpy as np
from interactions import slater_tensor, two_body, with_spin

from triqs_nqs import Hybridization, Problem
from triqs_nqs.dmft.interaction import SPINS, Kanamori, anderson_model
from triqs_nqs.operators import n


def semicircle(orbitals, levels):
    """The bath of the Bethe lattice, as levels at Chebyshev's nodes."""
    angles = np.pi * np.arange(1, levels + 1) / (levels + 1)
    couplings = np.sin(angles) / np.sqrt(2 * (levels + 1))
    return Hybridization.from_poles(np.tile(np.cos(angles), orbitals), np.kron(np.eye(orbitals), couplings))


def kanamori(orbitals, levels, u=2.0, j=0.3):
    """At half filling."""
    interaction = Kanamori(u, j)
    level = -orbitals * interaction.hartree_slope(orbitals)
    return anderson_model(interaction, level * np.eye(orbitals), semicircle(orbitals, levels))


def d_shell_tensor(u=2.0, j=0.3):
    """With F⁰ = u and F⁴/F² = 0.625."""
    f2 = 14 * j / 1.625
    return slater_tensor([u, f2, 0.625 * f2])


def slater(levels, u=2.0, j=0.3):
    """A half-filled d shell."""
    tensor = d_shell_tensor(u, j)
    hartree = np.einsum("ijkj", tensor) - np.einsum("ijjk", tensor) / 2
    h_int = two_body(with_spin(tensor), [(spin, a) for spin in SPINS for a in range(5)])
    return Problem(h_int, dict.fromkeys(SPINS, -hartree), dict.fromkeys(SPINS, semicircle(5, levels)))


def on_site_tensor(u=2.0):
    """The interaction of `plaquette`."""
    return u * np.einsum("ij,ik,jl->ijkl", *[np.eye(4)] * 3)


def plaquette(levels, u=2.0, t=0.25):
    """A half-filled 2×2 Hubbard cluster, with a bath on each site."""
    ring = np.roll(np.eye(4), 1, axis=0)
    h_int = sum(u * n("up", site) * n("down", site) for site in range(4))
    h_loc0 = -t * (ring + ring.T) - u / 2 * np.eye(4)
    return Problem(h_int, dict.fromkeys(SPINS, h_loc0), dict.fromkeys(SPINS, semicircle(4, levels)))
