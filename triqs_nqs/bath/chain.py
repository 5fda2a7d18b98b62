"""The rotation from a star of bath levels, each coupled to the impurity, to a chain."""

import numpy as np

# A vector that keeps less than this fraction of its norm when it is orthogonalised holds no new direction.
_EXHAUSTED = 1e-10


def chain_basis(hamiltonian: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return a unitary matrix in whose basis the one-body matrix `hamiltonian` is a chain.

    The columns are those of S, H S, H² S, … with S = `start`, orthonormalised in that order (band Lanczos).
    So the first site spans the columns of `start`, and no site is wider. Parts of the space that the chain
    never reaches come last.
    """
    size = len(hamiltonian)
    basis = np.zeros((size, 0), np.result_type(hamiltonian, start))
    pending = list(start.T)
    unit_vectors = iter(np.eye(size))  # they start a new chain where one has ended
    while basis.shape[1] < size:
        vector = pending.pop(0) if pending else next(unit_vectors)
        initial_norm = np.linalg.norm(vector)
        for _ in range(2):  # hoppings fall exponentially, and a single pass would lose orthogonality
            vector = vector - basis @ (basis.conj().T @ vector)
        remaining_norm = np.linalg.norm(vector)
        if remaining_norm > _EXHAUSTED * initial_norm:
            basis = np.column_stack([basis, vector / remaining_norm])
            pending.append(hamiltonian @ basis[:, -1])
    return basis
