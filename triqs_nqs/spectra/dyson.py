"""G and Σ of each block, from Dyson's equation with the hybridisation as it was given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

MatrixFunction = Callable[[np.ndarray], np.ndarray]
ByBlock = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Dyson:
    """G⁻¹(z) = z − levels − Δ(z) − Σ(z), on all orbitals."""

    blocks: ByBlock  # the orbitals of each
    levels: np.ndarray
    deltas: dict[str, MatrixFunction]
    sigma: MatrixFunction
    damping: MatrixFunction | None = None  # on the real axis, what gives bound states a width

    def inverse_green(self, z: np.ndarray, sigma: np.ndarray | None = None) -> np.ndarray:
        inverse = z[:, None, None] * np.eye(len(self.levels)) - self.levels
        inverse = inverse - (self.sigma(z) if sigma is None else sigma)
        values = {delta: delta(z) for delta in set(self.deltas.values())}  # blocks often share one
        for name, orbitals in self.blocks.items():
            inverse[:, orbitals[:, None], orbitals] -= values[self.deltas[name]]
        return inverse - self.damping(z) if self.damping else inverse

    def __call__(self, z: np.ndarray) -> tuple[ByBlock, ByBlock]:
        """G and Σ by block.

        Where h_int mixes blocks, as a transverse field does, a block's Σ includes the way through the
        others, so that Dyson's equation holds within it.
        """
        sigma = self.sigma(z)
        inverse = self.inverse_green(z, sigma)
        green = np.linalg.inv(inverse)
        by_block = {}
        for name, own in self.blocks.items():
            rest = np.setdiff1d(np.arange(len(self.levels)), own)
            by_block[name] = sigma[:, own[:, None], own]
            if (outward := sigma[:, rest[:, None], own]).any():
                inward = sigma[:, own[:, None], rest]
                by_block[name] += inward @ np.linalg.solve(inverse[:, rest[:, None], rest], outward)
        return {name: green[:, own[:, None], own] for name, own in self.blocks.items()}, by_block
