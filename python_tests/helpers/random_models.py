"""Seeded random impurity models with small baths, in units of the half-bandwidth."""

from dataclasses import dataclass, replace

import numpy as np
from interactions import kanamori_tensor, slater_tensor, two_body, with_spin
from models import with_exact_solution
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from triqs_nqs import Hybridization, Problem

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ANGULAR = np.array([1j * np.cross(axis, np.eye(3)) for axis in np.eye(3)]).conj()  # of p or t2g orbitals
SPIN_ORBIT = sum(map(np.kron, PAULI / 2, ANGULAR))


@dataclass(frozen=True)
class Model:
    """Matrices on all spin-orbitals: those with spin up, then those with spin down."""

    tensor: np.ndarray
    levels: np.ndarray
    energies: np.ndarray
    couplings: np.ndarray
    blocks: dict

    def arguments(self):
        """h_int, h_loc0 and the poles of each block."""
        modes = {i: (name, place) for name, members in self.blocks.items() for place, i in enumerate(members)}
        h_loc0 = {name: self.levels[np.ix_(members, members)] for name, members in self.blocks.items()}
        coupled = {name: self.couplings[members].any(axis=0) for name, members in self.blocks.items()}
        baths = {b: (self.energies[k], self.couplings[self.blocks[b]][:, k]) for b, k in coupled.items()}
        return two_body(self.tensor, modes), h_loc0, baths

    def problem(self):
        h_int, h_loc0, baths = self.arguments()
        return Problem(h_int, h_loc0, {b: Hybridization.from_poles(*bath) for b, bath in baths.items()})

    def with_exact_solution(self):
        return with_exact_solution(*self.arguments())

    def in_blocks(self, count):
        parts = np.split(np.arange(len(self.levels)), count)
        return replace(self, blocks={f"block {k}": members for k, members in enumerate(parts)})

    def rotated(self, u):
        """In one block, with the columns of `u` as the orbitals."""
        tensor = np.einsum("ijkl,ia,jb,kc,ld->abcd", self.tensor, u.conj(), u.conj(), u, u, optimize=True)
        back = u.conj().T
        return Model(tensor, back @ self.levels @ u, self.energies, back @ self.couplings, {}).in_blocks(1)

    def in_unit(self, unit):
        return Model(
            *(unit * x for x in (self.tensor, self.levels, self.energies, self.couplings)), self.blocks
        )


def spin_symmetric(tensor, levels, bath, electrons):
    """With the chemical potential at which the atom holds about that many electrons."""
    tensor, size = with_spin(tensor), 2 * len(levels)
    mean = (np.einsum("ijij", tensor) - np.einsum("ijji", tensor)) / (size * (size - 1))
    levels = np.kron(np.eye(2), levels) - mean * (electrons - 0.5) * np.eye(size)
    return Model(tensor, levels, np.tile(bath[0], 2), np.kron(np.eye(2), bath[1]), {}).in_blocks(2)


def hubbard_tensor(size, u, neighbours=0.0):
    """On-site U, and the matrix `neighbours` between the sites' densities."""
    one = np.eye(size)
    return np.einsum("ij,ik,jl->ijkl", u * one + neighbours, one, one)


def density_part(model):
    direct, exchange = np.einsum("ijij->ij", model.tensor), np.einsum("ijji->ij", model.tensor)
    return replace(model, tensor=hubbard_tensor(len(direct), 0, direct - exchange))


def ring(size):
    step = np.roll(np.eye(size), 1, axis=0)
    return np.sign(step + step.T)


def random_model(kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])
    return KINDS[kind](_Draw(rng, rng.uniform(1.5, 3.5), rng.uniform(0.15, 0.4)))


@dataclass
class _Draw:
    rng: np.random.Generator
    u: float
    j: float

    def kanamori(self, size):
        return kanamori_tensor(size, self.u, self.j)

    def matrix(self, *shape, imaginary=1j):
        return self.rng.normal(size=shape) + imaginary * self.rng.normal(size=shape)

    def hermitian(self, size, imaginary=1j):
        matrix = self.matrix(size, size, imaginary=imaginary)
        return 0.12 * (matrix + matrix.conj().T)

    def split(self, size):
        return np.diag(self.rng.uniform(-0.4, 0.4, size))

    def filling(self, size):
        return self.rng.uniform(0.8, 2 * size - 0.8)

    def bath(self, orbitals, size):
        """One level for each entry of `orbitals`, which couples to that orbital alone."""
        count = len(orbitals)
        return self.rng.uniform(-1, 1, count), np.eye(size)[:, orbitals] * self.rng.uniform(0.1, 0.4, count)

    def same_bath(self, size, count=1):
        energies, couplings = self.bath([0] * count, 1)
        return np.tile(energies, size), np.kron(np.eye(size), couplings)

    def weak_bath(self, size):
        """Far above the Fermi level, where it cannot screen a moment."""
        return np.full(size, self.rng.uniform(0.7, 1)), self.rng.uniform(0.1, 0.2) * np.eye(size)

    def mixed_bath(self, size, count, imaginary=1j):
        return self.rng.uniform(-1, 1, count), 0.2 * self.matrix(size, count, imaginary=imaginary)


def _kanamori(d):
    return spin_symmetric(d.kanamori(2), np.zeros((2, 2)), d.same_bath(2, 2), d.filling(2))


def _crystal_field(d):
    return spin_symmetric(d.kanamori(3), d.split(3), d.bath([0, 1, 2], 3), d.filling(3))


def _hund_multiplet(d):
    return spin_symmetric(d.kanamori(3), np.zeros((3, 3)), d.weak_bath(3), 1.8)


def _density_density(d):
    return density_part(spin_symmetric(d.kanamori(3), d.split(3), d.same_bath(3), d.filling(3)))


def _slater_p(d):
    return spin_symmetric(slater_tensor([d.u, 5 * d.j]), d.hermitian(3, 0), d.same_bath(3), d.filling(3))


def _slater_d(d):
    """A cubic field, and a bath for the e_g orbitals alone."""
    energies, couplings = d.weak_bath(2)
    levels, bath = np.diag([0, 0, 0, 1, 1]) * d.rng.uniform(0.3, 1), (energies, np.eye(5)[:, 3:] @ couplings)
    return spin_symmetric(slater_tensor([d.u, 8.6 * d.j, 5.4 * d.j]), levels, bath, d.rng.choice([1, 1.8]))


def _in_field(d, model, direction):
    field = np.kron(np.tensordot(direction, PAULI, axes=1), np.eye(len(model.levels) // 2))
    return replace(model, levels=model.levels + d.rng.uniform(0.02, 0.2) * field)


def _complex(d):
    return spin_symmetric(d.kanamori(2), d.hermitian(2), d.mixed_bath(2, 3), d.filling(2))


def _spin_orbit(d, field=0.0, electrons=None):
    bath = d.weak_bath(3) if electrons else d.same_bath(3)
    model = spin_symmetric(d.kanamori(3), field * d.split(3), bath, electrons or d.filling(3))
    return replace(model, levels=model.levels - d.rng.uniform(0.1, 0.5) * SPIN_ORBIT).in_blocks(1)


def _spin_mixing_bath(d):
    model, (energies, couplings) = _complex(d), d.mixed_bath(4, 6)
    return Model(model.tensor, model.levels + d.hermitian(4), energies, couplings, {}).in_blocks(1)


def _no_bath(d):
    return spin_symmetric(d.kanamori(3), d.split(3), d.bath([0, 0, 1], 3), d.filling(3))


def _low_rank(d):
    energies, couplings = d.bath([0, 0, 0], 1)
    bath = (energies, d.matrix(2, 1, imaginary=0) @ couplings)
    return spin_symmetric(d.kanamori(2), d.hermitian(2, 0), bath, d.filling(2))


def _dimer(d, asymmetry=0.0):
    energies, couplings = d.bath([0, 0, 1, 1], 2)
    bath = (energies, np.array([[1, 1], [1, -1]]) @ couplings / np.sqrt(2))
    levels = -d.rng.uniform(0.1, 0.5) * ring(2) + asymmetry * d.split(2)
    return spin_symmetric(hubbard_tensor(2, d.u, d.j * ring(2)), levels, bath, d.filling(2))


def _plaquette(d):
    """Baths for the momenta (π, 0) and (0, π), and for (0, 0)."""
    (pair, strengths), (single, strength) = d.same_bath(2), d.same_bath(1)
    momenta = np.array([[1, 1, -1, -1], [1, -1, -1, 1], [1, 1, 1, 1]]).T / 2
    bath = (np.append(pair, single), momenta @ block_diag(strengths, strength))
    levels = -d.rng.uniform(0.2, 0.5) * ring(4)
    return spin_symmetric(hubbard_tensor(4, d.u, d.j * ring(4)), levels, bath, d.rng.uniform(2, 5))


def _any_interaction(d):
    tensor = 0.04 * d.matrix(2, 2, 2, 2)
    tensor = tensor + tensor.transpose(1, 0, 3, 2)
    tensor = d.kanamori(2) + tensor + tensor.transpose(2, 3, 0, 1).conj()
    return spin_symmetric(tensor, d.split(2), d.bath([0, 0, 1], 2), d.filling(2))


def _rotated(d, model):
    return model.rotated(unitary_group.rvs(len(model.levels), random_state=d.rng))


KINDS = {
    "kanamori": _kanamori,
    "kanamori across 1x1 blocks": lambda d: _crystal_field(d).in_blocks(6),
    "hund multiplet": _hund_multiplet,
    "density-density": _density_density,
    "slater p": _slater_p,
    "slater d": _slater_d,
    "any interaction": _any_interaction,
    "magnetic field": lambda d: _in_field(d, _kanamori(d), [0, 0, 1]),
    "transverse field": lambda d: _in_field(d, _dimer(d), d.rng.normal(size=3)).in_blocks(1),
    "complex": _complex,
    "spin-orbit": _spin_orbit,
    "spin-orbit quartet": lambda d: _spin_orbit(d, electrons=1),
    "kramers doublet": lambda d: _spin_orbit(d, field=1.0, electrons=1),
    "spin-mixing bath": _spin_mixing_bath,
    "orbital without bath": _no_bath,
    "low rank": _low_rank,
    "dimer": _dimer,
    "uneven dimer": lambda d: _dimer(d, asymmetry=1.0),
    "plaquette": _plaquette,
    "rotated crystal field": lambda d: _rotated(d, _crystal_field(d)),
    "rotated multiplet": lambda d: _rotated(d, _hund_multiplet(d)),
}
