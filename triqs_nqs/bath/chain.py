"""From a star of bath levels to a chain."""

import numpy as np

# A direction that keeps less than this fraction of its norm has ended.
_EXHAUSTED = 1e-10


def chain_basis(hamiltonian: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A unitary matrix in whose basis `hamiltonian` is a chain, with sites as wide as `start`.

    Its first columns span those of `start`. Parts that the chain never reaches come last.
    """
    size = len(hamiltonian)
    basis = np.zeros((size, 0), np.result_type(hamiltonian, start))
    pending = list(start.T)
    spare = iter(np.eye(size))
    while basis.shape[1] < size:
        vector = pending.pop(0) if pending else next(spare)
        norm = np.linalg.norm(vector)
        for _ in range(2):  # hoppings fall exponentially, and a single pass would lose orthogonality
            vector = vector - basis @ (basis.conj().T @ vector)
        if np.linalg.norm(vector) > _EXHAUSTED * norm:
            basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
            pending.append(hamiltonian @ basis[:, -1])
    return basis
