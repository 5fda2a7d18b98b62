"""G and Σ of each block, from Dyson's equation with the hybridisation as it was given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

MatrixFunction = Callable[[np.ndarray], np.ndarray]  # from n_z frequencies to an array (n_z, n, n)
ByBlock = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Dyson:
    """The equation G⁻¹(z) = z − levels − Δ(z) − Σ(z) − damping(z), on all orbitals."""

    blocks: ByBlock  # the orbitals of each block
    levels: np.ndarray
    deltas: dict[str, MatrixFunction]  # Δ of each block
    sigma: MatrixFunction
    damping: MatrixFunction | None = None  # on the real axis, it gives bound states a width

    def inverse_green(self, z: np.ndarray, sigma: np.ndarray | None = None) -> np.ndarray:
        """Return G⁻¹(z) on all orbitals. Pass the values Σ(z) as `sigma` if they are known already."""
        if sigma is None:
            sigma = self.sigma(z)
        inverse = z[:, None, None] * np.eye(len(self.levels)) - self.levels
        inverse = inverse - sigma
        evaluated = {delta: delta(z) for delta in set(self.deltas.values())}  # blocks often share one
        for name, orbitals in self.blocks.items():
            inverse[:, orbitals[:, None], orbitals] -= evaluated[self.deltas[name]]
        if self.damping is not None:
            inverse = inverse - self.damping(z)
        return inverse

    def __call__(self, z: np.ndarray) -> tuple[ByBlock, ByBlock]:
        """Return G(z) and Σ(z) of each block. Dyson's equation holds between them within the block."""
        sigma = self.sigma(z)
        inverse = self.inverse_green(z, sigma)
        green = np.linalg.inv(inverse)
        green_by_block = {}
        sigma_by_block = {}
        for name, orbitals in self.blocks.items():
            green_by_block[name] = green[:, orbitals[:, None], orbitals]
            sigma_by_block[name] = _downfolded(sigma, inverse, orbitals)
        return green_by_block, sigma_by_block


def _downfolded(sigma: np.ndarray, inverse_green: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Return Σ_bb + Σ_br [(G⁻¹)_rr]⁻¹ Σ_rb, where b are the orbitals of `block` and r the rest.

    The second term is the way through other blocks. It vanishes unless h_int mixes them, as a transverse
    field does.
    """
    rest = np.setdiff1d(np.arange(sigma.shape[1]), block)
    result = sigma[:, block[:, None], block]
    outward = sigma[:, rest[:, None], block]
    if outward.any():
        inward = sigma[:, block[:, None], rest]
        result += inward @ np.linalg.solve(inverse_green[:, rest[:, None], rest], outward)
    return result
