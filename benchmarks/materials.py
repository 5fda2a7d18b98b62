"""Impurity problems, built through the public interface alone. ../shared/reference describes its own."""

import csv
from pathlib import Path

import numpy as np
from interactions import kanamori_tensor, slater_tensor, two_body, with_spin

from triqs_nqs import Hybridization, Problem

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
VARBENCH = REFERENCE / "varbench-impurity"
SPINS = ("up", "down")


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def bethe_shell(orbitals, u, j):
    """A half-filled Kanamori shell with the Bethe lattice's bath, D = 1."""
    blocks = [f"{spin}_{a}" for spin in SPINS for a in range(orbitals)]
    h_int = two_body(with_spin(kanamori_tensor(orbitals, u, j)), [(block, 0) for block in blocks])
    level = -(u + (orbitals - 1) * (2 * u - 5 * j)) / 2
    return Problem(
        h_int, dict.fromkeys(blocks, level), dict.fromkeys(blocks, Hybridization.semicircle(1, 0.5))
    )


def sr2ruo4(levels, spin_orbit):
    """VarBench's t2g shell of Sr2RuO4, in eV, with 9 or 19 bath levels for each spin-orbital."""
    tensor = with_spin(kanamori_tensor(3, 2.3, 0.4))
    if not spin_orbit:
        orbital, energies, hoppings = table(VARBENCH / f"TB-DMFT_{levels}_bath.csv").T
        bath = Hybridization.from_poles(energies, hoppings * (orbital == np.arange(3)[:, None]))
        h_loc0 = np.diag([-5.806274491858849, -5.721161497685436, -5.721161497685436])
        h_int = two_body(tensor, [(spin, a) for spin in SPINS for a in range(3)])
        return Problem(h_int, dict.fromkeys(SPINS, h_loc0), dict.fromkeys(SPINS, bath))
    rows, elements = (table(VARBENCH / f"TB-DMFT-SOC_{name}.csv") for name in (f"{levels}_bath", "h_imp"))
    h_loc0, delta = {}, {}
    for block in range(2):
        levels_of_block = rows[rows[:, 0] == block]
        delta[str(block)] = Hybridization.from_poles(
            levels_of_block[:, 1], (levels_of_block[:, 2::2] + 1j * levels_of_block[:, 3::2]).T
        )
        h_loc0[str(block)] = np.zeros((3, 3), complex)
        for _, i, j, real, imaginary in elements[elements[:, 0] == block]:
            h_loc0[str(block)][int(i), int(j)] = real + 1j * imaginary
    modes = [("0", 0), ("1", 1), ("1", 2), ("1", 0), ("0", 1), ("0", 2)]
    return Problem(two_body(tensor, modes), h_loc0, delta)


def varbench_energy(levels, spin_orbit):
    """The lowest that the fork tensor-product states reached."""
    with open(VARBENCH / "energies.csv") as file:
        name = f"TB-DMFT{'-SOC' * spin_orbit}_{levels}"
        return min(float(row["energy"]) for row in csv.DictReader(file) if row["model"] == name)


def d7_shell():
    """The example of CTHYB's guide: a d shell with U = 4, J = 1 and μ = 25, in a bath given at β = 40."""
    omega, real, imaginary = table(REFERENCE / "slater-five-orbital" / "delta_iw.csv").T
    one = Hybridization.from_matsubara(omega, real + 1j * imaginary)
    f2 = 14 / 1.63
    blocks = [f"{spin}_{a}" for spin in SPINS for a in range(5)]
    h_int = two_body(with_spin(slater_tensor([4.0, f2, 0.63 * f2])), [(block, 0) for block in blocks])
    return Problem(h_int, dict.fromkeys(blocks, -25.0), dict.fromkeys(blocks, one))
