"""The susceptibility of two operators A and B, as poles:

    χ(z) = Σ_n [ <0|A|n><n|B|0> / (E_n − z) + <0|B|n><n|A|0> / (E_n + z) ]

The sum is over the excited states n, with their energies E_n above the ground state, and is averaged over all
ground states. What these contribute among themselves does not decay in time, and is kept apart.

At finite temperature each transition counts with the difference of its two Boltzmann weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .broadening import Broadening
from .continuum import Continuum
from .line_widths import Table
from .poles import Poles

_ROUNDING = 1e-9  # relative; a smaller real or imaginary part is none
_TIMES_AT_ONCE = 1000  # bounds the memory


@dataclass(frozen=True, eq=False)
class Susceptibility:
    """The poles at +E_n have the vectors (<0|A|n>, <0|B†|n>), and those at −E_n have (<n|A|0>, <n|B†|0>).

    If B† is A, the vectors have a single element.
    """

    poles: Poles
    elastic: complex  # the limit of <δA(τ) δB> at long times, which over T is Curie's term
    means: complex  # <A> <B>
    width_limit: Table | None = None  # of the broadened poles; None for log-Gaussians

    @classmethod
    def mean_of(cls, parts: Sequence["Susceptibility"]) -> "Susceptibility":
        poles = Poles.weighted_sum([part.poles for part in parts], [1 / len(parts)] * len(parts))
        elastic, means = np.mean([(part.elastic, part.means) for part in parts], axis=0)
        return cls(poles, complex(elastic), complex(means))

    def matrix(self, z: np.ndarray) -> np.ndarray:
        """Return χ of (A, B†) with (A†, B), as (n_z, 2, 2) or (n_z, 1, 1). Element [0, −1] is χ_AB."""
        removing, adding = (self.poles.select(sign * self.poles.energies > 0) for sign in (-1, 1))
        return removing(z) - adding(z)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Return χ(z), without the elastic part."""
        return self.matrix(z)[:, 0, -1]

    def continuum(self, broadening: Broadening) -> Continuum:
        """Return the broadened poles. `broadening` is that of Σ, whose limit they do not share."""
        return replace(broadening, limit=self.width_limit).of_susceptibility(self.poles).continuum

    def on_real_axis(self, omega: np.ndarray, broadening: Broadening) -> np.ndarray:
        """Return the retarded χ(ω)."""
        continuum = self.continuum(broadening)
        odd = Continuum(continuum.mesh, np.sign(continuum.mesh)[:, None, None] * continuum.density)
        return -odd(omega)[:, 0, -1]

    def static(self, beta: float | None) -> float | complex:
        """Return ∫₀^β dτ <δA(τ) δB>, as a float if it is real. At T = 0 an elastic part makes it infinite."""
        (at_zero,) = self.matrix(np.zeros(1))
        regular = complex(at_zero[0, -1])
        noise = _ROUNDING * (np.abs(at_zero).max() + abs(self.elastic))
        real, imaginary = (
            value + (beta or np.inf) * elastic if abs(elastic) > _ROUNDING * abs(self.elastic) else value
            for elastic, value in ((self.elastic.real, regular.real), (self.elastic.imag, regular.imag))
        )
        return complex(real, imaginary) if abs(imaginary) > noise else float(real)

    def on_matsubara_axis(self, beta: float, indices: np.ndarray) -> np.ndarray:
        """Return χ(iν_n) for ν_n = 2πn/β, with Curie's term at n = 0."""
        return self(2j * np.pi * indices / beta) + beta * self.elastic * (indices == 0)

    def in_time(self, beta: float, tau: np.ndarray) -> np.ndarray:
        """Return <A(τ) B>, the transform of `on_matsubara_axis` plus <A> <B>.

        A pole at ε gives exp(−τε) / |1 − exp(−βε)|.
        """
        energies = self.poles.energies
        residues = self.poles.vectors[0] * self.poles.vectors[-1].conj() / -np.expm1(-beta * np.abs(energies))
        parts = [
            np.exp(-np.abs(energies) * np.where(energies > 0, times[:, None], beta - times[:, None]))
            @ residues
            for times in np.array_split(tau, 1 + tau.size // _TIMES_AT_ONCE)
        ]
        return np.concatenate(parts) + self.elastic + self.means
