"""One step of the self-consistency: from the impurity's solution to the next μ and Δ."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..pipeline.result import Result, total_filling
from ..pipeline.solve import solve
from ..problem.hybridization import Hybridization
from ..support import limits
from .filling import Stiffness, chemical_potential, electrons
from .interaction import Kanamori, anderson_model
from .lattice import Lattice

_COLLAPSED = 2e-3  # a quasiparticle weight below which the peak is taken to be vanishing
_INERT = 0.02  # an orbital this close to empty or full has no such peak
_POLE_WIDTH = 1e-4  # over the half-bandwidth


class Step(NamedTuple):
    mu: float
    values: np.ndarray  # of Δ, on the real mesh
    delta: Hybridization  # from these
    change: float
    restarts: bool  # from the atomic Σ, with which the old Δ must not be mixed


class Update:
    """It holds the loop's meshes, and what it has learnt from earlier steps. `filling` is None at fixed μ."""

    omega: np.ndarray  # set by `start` or `resume`

    def __init__(self, lattice: Lattice, interaction: Kanamori, filling: float | None) -> None:
        self._lattice, self._interaction, self._filling = lattice, interaction, filling
        self._width, self._unit = lattice.half_bandwidth, np.eye(lattice.orbitals)
        self._matsubara = (self._width + abs(interaction.U)) * np.geomspace(1e-7, 1e6, 300)
        self._stiffness = Stiffness(interaction.hartree_slope(lattice.orbitals))
        self._has_restarted = False

    @property
    def experience(self) -> dict[str, Any]:
        """What earlier steps have taught it, as `resume` takes it."""
        stiffness = self._stiffness
        return {"restarted": self._has_restarted, "slope": stiffness.slope, "last": [*(stiffness.last or ())]}

    def resume(self, omega: np.ndarray, restarted: bool, slope: float, last: list[float]) -> None:
        self.omega, self._has_restarted = omega, restarted
        self._stiffness = Stiffness(slope, (last[0], last[1]) if last else None)

    def impurity_levels(self, mu: float) -> np.ndarray:
        return self._lattice.symmetry(self._lattice.levels) - mu * self._unit

    def spectral_filling(self, result: Result) -> float:
        return electrons(self._matsubara, result.g_at(1j * self._matsubara)["up"])

    def start(self, mu: float | None) -> tuple[float, np.ndarray]:
        """μ and Δ with a Hartree term that is the same for all orbitals."""
        lattice, slope = self._lattice, self._interaction.hartree_slope(self._lattice.orbitals)
        if mu is None:
            hartree = slope * (self._filling or 0.0)
            mu = hartree + self._lattice_mu(0 * self._unit, near=lattice.centre)
        else:
            bound = 2 * lattice.orbitals * abs(slope) + self._width
            hartree = optimize.brentq(
                lambda shift: shift - slope * self._lattice_filling(shift * self._unit, mu), -bound, bound
            )
        offset = np.linalg.norm(self.impurity_levels(mu), 2)
        self.omega = _mesh(self._width, abs(self._interaction.U) + float(offset))
        return float(mu), self._delta(mu, hartree * self._unit)

    def after(self, result: Result, mu: float) -> Step:
        """`result` is the solution at `mu`."""
        sigma_w, sigma_iw = result.sigma["up"], result.sigma_at(1j * self._matsubara)["up"]
        # A dying peak only narrows, step by step, without end. Go on from the insulator, once: if that is
        # unstable, the metal grows back.
        restarts = not self._has_restarted and _has_collapsed(result)
        if restarts:
            self._has_restarted = True
            sigma_w, sigma_iw = self._atomic_self_energy(result, mu)
        sigma_w, sigma_iw = self._lattice.symmetry(sigma_w), self._lattice.symmetry(sigma_iw)
        next_mu = mu if self._filling is None else self._lattice_mu(sigma_iw, near=mu)
        values = self._delta(next_mu, sigma_w)
        delta = Hybridization.from_real_axis(self.omega, values)
        probes = 1j * self._width * np.geomspace(1e-3, 10, 30)
        old = result.problem.delta["up"](probes)
        changes = [np.abs(delta(probes) - old).max() / np.abs(old).max()]
        if self._filling is None or self._lattice.orbitals == 1 or restarts:
            changes.append(abs(next_mu - mu) / self._width)
        else:
            missing = self._filling - total_filling(result)
            self._stiffness.learn(total_filling(result), next_mu)
            next_mu = self._impurity_mu(result, mu, sigma_iw, delta, missing)
            changes += [abs(missing), abs(next_mu - mu) / (self._width + abs(self._interaction.U))]
        return Step(next_mu, values, delta, float(max(changes)), restarts)

    def _zeta(self, z: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return np.multiply.outer(z + 0j, self._unit) - sigma

    def _delta(self, mu: float, sigma: np.ndarray) -> np.ndarray:
        def damped_by(eta: float) -> np.ndarray:
            zeta = self._zeta(self.omega + mu + 1j * eta, sigma)
            return self._lattice.symmetry(self._lattice.hybridization(zeta))

        # In the middle of a band gap Δ has a pole, which the mesh holds only if it has a width.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = damped_by(0.0)
        central = np.abs(values[np.abs(self.omega) < _POLE_WIDTH * self._width]).max()
        return values if central < 0.1 * self._width / _POLE_WIDTH else damped_by(_POLE_WIDTH * self._width)

    def _lattice_filling(self, sigma: np.ndarray, mu: float) -> float:
        return electrons(self._matsubara, self._lattice.green(self._zeta(1j * self._matsubara + mu, sigma)))

    def _lattice_mu(self, sigma: np.ndarray, near: float) -> float:
        assert self._filling is not None
        return chemical_potential(
            lambda mu: self._lattice_filling(sigma, mu), self._filling, near, self._width
        )

    def _impurity_mu(
        self, result: Result, mu: float, sigma: np.ndarray, delta: Hybridization, missing: float
    ) -> float:
        """The μ at which the impurity, in its new bath, is expected to gain the `missing` electrons.

        It aims at the ground state's filling, which an error of Σ does not touch. Such an error shifts only
        the lattice's μ, and so drops out of Δ.
        """
        inverse = self._zeta(1j * self._matsubara, sigma) - delta(1j * self._matsubara)

        def filling(trial: float) -> float:
            return electrons(self._matsubara, np.linalg.inv(inverse - self.impurity_levels(trial)))

        target = np.clip(self.spectral_filling(result) + missing, 1e-3, 2 * self._lattice.orbitals - 1e-3)
        return chemical_potential(filling, target, mu, self._width) + self._stiffness.slope * missing

    def _atomic_self_energy(self, result: Result, mu: float) -> tuple[np.ndarray, np.ndarray]:
        """Σ of an isolated site, on the real and the imaginary mesh."""
        meshes, size = (self.omega + 1e-6j * self._width, 1j * self._matsubara), self._lattice.orbitals
        if size == 1:  # Hubbard's form, which holds at any filling
            u, density = self._interaction.U, result.density["up"][0, 0]
            shifted = (z[:, None, None] + mu - self._lattice.centre for z in meshes)
            real, imaginary = (u * density * z / (z - u * (1 - density)) for z in shifted)
            return real, imaginary
        no_bath = Hybridization.from_real_axis([-self._width, self._width], np.zeros((2, size, size)))
        atom = solve(anderson_model(self._interaction, self.impurity_levels(mu), no_bath), ground_state="ci")
        return atom.sigma_at(meshes[0])["up"], atom.sigma_at(meshes[1])["up"]


def _has_collapsed(result: Result) -> bool:
    active = np.abs(result.density["up"].diagonal().real - 0.5) < 0.5 - _INERT
    return bool(active.any() and (result.quasiparticle_weight["up"][active] < _COLLAPSED).all())


def _mesh(width: float, reach: float) -> np.ndarray:
    """Logarithmic near zero and in the far tails, and nearly uniform over the Hubbard bands."""
    bands = reach + 1.5 * width
    fine = np.geomspace(1e-6 * width, 5 * bands, 4000)
    position = np.log(fine) / 0.06 + bands * np.arctan(fine / bands) / (0.006 * width)
    remedy = "Are U, μ and the bands in the same unit?"
    limits.require_at_most(
        "Points that the loop's mesh needs", 2 * np.ptp(position), limits.DELTA_POINTS, remedy
    )
    side = np.interp(np.arange(position[0], position[-1]), position, fine)
    return np.concatenate([-side[::-1], [0.0], side])
