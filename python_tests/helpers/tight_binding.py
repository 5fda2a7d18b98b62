"""Tight-binding models as dicts from R to H_R, their `_hr.dat` files, and plain sums over k."""

import itertools

import numpy as np

# Two orbitals with no symmetry at all.
_HOP = np.array([[-0.5, 0.2j], [0.1, -0.3 + 0.1j]])
COMPLEX = {
    (0, 0, 0): np.array([[0.2, 0.1 - 0.2j], [0.1 + 0.2j, -0.1]]),
    (1, 0, 0): _HOP,
    (-1, 0, 0): _HOP.conj().T,
    (0, 0, 1): 0.6 * _HOP.T,
    (0, 0, -1): 0.6 * _HOP.conj(),
}


def hr_text(model, title="a model", degeneracies=None):
    """In Wannier90's layout, with its six digits."""
    size = len(next(iter(model.values())))
    degeneracies = degeneracies or [1] * len(model)
    lines = [f" {title}", f"{size:12d}", f"{len(model):12d}"]
    lines += ["".join(f"{d:5d}" for d in degeneracies[i : i + 15]) for i in range(0, len(model), 15)]
    for (vector, matrix), degeneracy in zip(model.items(), degeneracies, strict=True):
        for column, row in itertools.product(range(size), repeat=2):
            x = complex(matrix[row][column]) * degeneracy
            indices = "".join(f"{i:5d}" for i in (*vector, row + 1, column + 1))
            lines.append(f"{indices}{x.real:12.6f}{x.imag:12.6f}")
    return "\n".join(lines) + "\n"


def t2g(mixing=0.0, crystal_field=(0, 0, 0)):
    """The orbitals yz, zx and xy on the cubic lattice. `mixing` is the hopping between them."""
    model = {}
    for vector in itertools.product((-1, 0, 1), repeat=3):
        r, steps = np.array(vector), np.count_nonzero(vector)
        if steps == 0:
            model[vector] = np.diag(crystal_field).astype(float)
        elif steps == 1:
            model[vector] = np.diag(np.where(r, -0.03, -0.26))
        elif steps == 2:
            model[vector] = np.diag(np.where(r, 0, -0.085)) + mixing * (np.outer(r, r) - np.diag(r * r))
    return model


def hamiltonians(model, mesh):
    """H(k) at the centres of the cells of a mesh with the shape `mesh`."""
    k = (np.indices(mesh).reshape(3, -1).T + 0.5) / mesh
    return np.tensordot(np.exp(2j * np.pi * k @ np.array(list(model)).T), np.array(list(model.values())), 1)
