"""The lattice half of the self-consistency: from Σ to the filling and to the next Δ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.integrate import trapezoid

from ..bath.hybridization import Hybridization
from ..errors import InputError, finite_array, frequency_mesh
from ..spectra.continuum import Continuum


@dataclass(frozen=True, eq=False)
class Band:
    """One paramagnetic band, given by its density of states."""

    green: Continuum  # without interaction, of weight 1

    @classmethod
    def bethe(cls, half_bandwidth: float) -> "Band":
        semicircle = Hybridization.semicircle(half_bandwidth, 1.0).spectrum
        assert isinstance(semicircle, Continuum)
        return cls(semicircle)

    @classmethod
    def tabulated(cls, energies: ArrayLike, density: ArrayLike) -> "Band":
        """Linear between the points, and normalised here."""
        mesh = frequency_mesh("The density of states' mesh", energies, least=2)
        values = finite_array("The density of states", density, real=True)
        if values.min() < -1e-3 * values.max() or values.max() <= 0:
            raise InputError(
                f"The density of states is not positive: {values.min():g} at {mesh[values.argmin()]:g}."
            )
        order = np.argsort(mesh)
        shape = Continuum.from_samples(mesh[order], values[order].clip(0)[:, None, None])
        return cls(Continuum(shape.mesh, shape.density / shape.weight))

    @cached_property
    def centre(self) -> float:
        """The mean energy, which is the local level."""
        return self._moment(0.0, 1)

    @cached_property
    def half_bandwidth(self) -> float:
        """That of the semicircle with the same variance."""
        return 2 * float(np.sqrt(self._moment(self.centre, 2)))

    def _moment(self, origin: float, power: int) -> float:
        """By Simpson's rule, which is exact for a piecewise linear density."""
        x, rho = self.green.mesh - origin, self.green.density[:, 0, 0]
        ends, middles = rho * x**power, (rho[1:] + rho[:-1]) / 2 * ((x[1:] + x[:-1]) / 2) ** power
        return float(np.diff(x) @ (ends[1:] + 4 * middles + ends[:-1]) / 6 / self.green.weight[0, 0])

    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """Δ = ζ − centre − 1/G_loc at ζ = ω + μ − Σ."""
        shifted = zeta - self.centre
        far = np.abs(shifted) > 300 * self.half_bandwidth  # near a pole of Σ the difference would cancel
        delta = shifted - 1 / self.green(zeta)[:, 0, 0]
        delta[far] = self.half_bandwidth**2 / 4 / shifted[far]
        return delta

    def filling(self, frequencies: np.ndarray, sigma: np.ndarray, mu: float) -> float:
        """Electrons of both spins, from Σ(iω) on a logarithmic mesh of ω, which needs no broadening."""
        green = self.green(1j * frequencies + mu - sigma)[:, 0, 0].real
        return 1 + 2 / np.pi * float(trapezoid(green * frequencies, np.log(frequencies)))

    def chemical_potential(
        self, frequencies: np.ndarray, sigma: np.ndarray, filling: float, near: float
    ) -> float:
        """The μ that gives the filling; `near` itself if it does, as anywhere in a gap."""

        def excess(mu: float) -> float:
            return self.filling(frequencies, sigma, mu) - filling

        if abs(initial := excess(near)) < 1e-4:
            return near
        step = -np.sign(initial) * self.half_bandwidth / 16
        while excess(near + step) * initial > 0:
            step *= 2
        return float(optimize.brentq(excess, near, near + step, xtol=1e-9 * self.half_bandwidth))
