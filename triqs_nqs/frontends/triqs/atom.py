"""The impurity alone, diagonalised by TRIQS, and the density matrix in its eigenbasis."""

import importlib
from typing import Any, NamedTuple

import numpy as np

from ...pipeline.result import Result
from .inputs import level_operator
from .library import triqs_operator

_ROUNDING = 1e-9  # of the density matrix; any more between two subspaces means that they are mixed


class DiagonalisedAtom(NamedTuple):
    """What `triqs.atom_diag.trace_rho_op` needs, and the result that it was made from."""

    result: Result
    diagonalization: Any  # TRIQS's AtomDiag
    density_blocks: list[np.ndarray]  # one for each of its subspaces, in the eigenbasis

    @classmethod
    def of(cls, result: Result, h_loc: Any) -> "DiagonalisedAtom":
        """Diagonalise `h_loc`, and express the result's density matrix ρ as U† ρ U in each subspace."""
        diagonalise = importlib.import_module("triqs.atom_diag").AtomDiag
        sizes = {name: modes.size for name, modes in result.problem.blocks.items()}
        indices = [(name, i) for name, size in sizes.items() for i in range(size)]
        density_matrix = result._density_matrix
        atom = diagonalise(h_loc, indices)
        blocks = _subspace_blocks(density_matrix, atom)
        between_subspaces = abs(density_matrix).sum() - sum(np.abs(block).sum() for block in blocks)
        if between_subspaces > _ROUNDING:
            # The bath mixes what h_loc keeps apart, so only the charge divides the states.
            charge = level_operator({name: np.eye(size) for name, size in sizes.items()})
            atom = diagonalise(h_loc, indices, [triqs_operator(charge)])
            blocks = _subspace_blocks(density_matrix, atom)
        pairs = zip(blocks, atom.unitary_matrices, strict=True)
        return cls(result, atom, [np.conj(u).T @ block @ u for block, u in pairs])


def _subspace_blocks(matrix: Any, atom: Any) -> list[np.ndarray]:
    """Return the diagonal blocks of a sparse matrix on the Fock space, one for each subspace of the atom."""
    subspaces = (np.array(states, int) for states in atom.fock_states)
    return [matrix[states][:, states].toarray() for states in subspaces]
