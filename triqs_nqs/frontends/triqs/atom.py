"""The impurity alone, diagonalised by TRIQS, and the density matrix in its eigenbasis."""

import importlib
from typing import Any, NamedTuple

import numpy as np

from ...pipeline.result import Result
from .inputs import level_operator
from .library import triqs_operator


class DiagonalisedAtom(NamedTuple):
    result: Result
    diagonalization: Any
    density_blocks: list[np.ndarray]  # one for each subspace

    @classmethod
    def of(cls, result: Result, h_loc: Any) -> "DiagonalisedAtom":
        diagonalise = importlib.import_module("triqs.atom_diag").AtomDiag
        units = {name: np.eye(own.size) for name, own in result.problem.blocks.items()}
        modes = [(name, i) for name, unit in units.items() for i in range(len(unit))]
        atom, matrix = diagonalise(h_loc, modes), result._density_matrix

        def blocks() -> list[np.ndarray]:
            subspaces = (np.array(states, int) for states in atom.fock_states)
            return [matrix[states][:, states].toarray() for states in subspaces]

        if abs(matrix).sum() - sum(np.abs(block).sum() for block in blocks()) > 1e-9:
            # The bath mixes what h_loc keeps apart, so only the charge divides the states.
            atom = diagonalise(h_loc, modes, [triqs_operator(level_operator(units))])
        pairs = zip(blocks(), atom.unitary_matrices, strict=True)
        return cls(result, atom, [np.conj(u).T @ block @ u for block, u in pairs])
