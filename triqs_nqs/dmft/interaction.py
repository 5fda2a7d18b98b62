"""The Kanamori interaction, and the impurity problem that it defines."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..algebra.operators import Operator, c, c_dag, n
from ..problem.hybridization import Hybridization
from ..problem.problem import Problem
from ..support.errors import InputError, real_number, whole_number

SPINS = ("up", "down")
_LARGEST_SHELL = 7  # the orbitals of an f shell


def shell_size(name: str, orbitals: object) -> int:
    """Return `orbitals` as an int. Raise InputError unless one atomic shell can have so many."""
    size = whole_number(name, orbitals, least=1)
    if size > _LARGEST_SHELL:
        raise InputError(
            f"{name} is {size}, but all orbitals form one Kanamori shell, which has at most {_LARGEST_SHELL}."
        )
    return size


@dataclass(frozen=True)
class Kanamori:
    """The Kanamori interaction, with spin flip and pair hopping. Sums over a ≠ b count both orders.

    H = U Σ_a n_a↑ n_a↓ + U′ Σ_a≠b n_a↑ n_b↓ + (U′ − J)/2 Σ_a≠b,σ n_aσ n_bσ
        − J Σ_a≠b c†_a↑ c_a↓ c†_b↓ c_b↑ + J Σ_a≠b c†_a↑ c†_a↓ c_b↓ c_b↑
    """

    U: float
    J: float = 0.0
    U_prime: float | None = None  # U − 2J unless given

    def __post_init__(self) -> None:
        real_number("U", self.U)
        real_number("J", self.J)
        real_number("U_prime", self._between_orbitals)

    @property
    def _between_orbitals(self) -> float:
        return self.U - 2 * self.J if self.U_prime is None else self.U_prime

    def hartree_slope(self, orbitals: int) -> float:
        """Return the Hartree shift per electron, (U + (M − 1)(2U′ − J)) / (2M), for M equal orbitals."""
        return (self.U + (orbitals - 1) * (2 * self._between_orbitals - self.J)) / (2 * orbitals)

    def operator(self, orbitals: int) -> Operator:
        """Return H for a shell of so many orbitals, on the blocks "up" and "down"."""
        h = sum((self.U * n("up", a) * n("down", a) for a in range(orbitals)), Operator())
        for a, b in itertools.permutations(range(orbitals), 2):
            h += self._between_orbitals * n("up", a) * n("down", b)
            for spin in SPINS:
                h += (self._between_orbitals - self.J) / 2 * n(spin, a) * n(spin, b)
            h -= self.J * c_dag("up", a) * c("down", a) * c_dag("down", b) * c("up", b)
            h += self.J * c_dag("up", a) * c_dag("down", a) * c("down", b) * c("up", b)
        return h


def anderson_model(
    interaction: Kanamori, levels: np.ndarray, delta: Hybridization, field: float = 0.0
) -> Problem:
    """Return the problem with H_loc = H_int + Σ levels_ab c†_aσ c_bσ − field (N↑ − N↓)."""
    zeeman = field * np.eye(len(levels))
    return Problem(
        h_int=interaction.operator(len(levels)),
        h_loc0={"up": levels - zeeman, "down": levels + zeeman},
        delta=dict.fromkeys(SPINS, delta),
    )
