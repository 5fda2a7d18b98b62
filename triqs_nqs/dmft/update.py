"""One step of the self-consistency: from the impurity's solution to the next μ and Δ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ..pipeline.result import Result, total_filling
from ..pipeline.solve import solve
from ..problem.hybridization import Hybridization
from ..spectra.continuum import spectral_density
from ..support import limits
from .filling import FillingPoint, MatsubaraSum, Stiffness, chemical_potential
from .interaction import Kanamori, anderson_model
from .lattice import Lattice
from .noise import RECENT_STEPS, Noise, noise_of

_COLLAPSED = 2e-3  # a quasiparticle weight below which the peak is taken to be vanishing
_INERT = 0.02  # an orbital this close to empty or full has no such peak
FILLING_MARGIN = 1e-3  # a filling keeps this far from empty and full, which no finite μ reaches

# The rest are in units of the half-bandwidth D, unless they say otherwise.
_POLE_WIDTH = 1e-4  # given to a pole of Δ at ω = 0, so that the real mesh can hold it
_ATOMIC_BROADENING = 1e-6  # keeps the poles of the atomic Σ off the real mesh
_PROBES = np.geomspace(1e-3, 10, 30)  # the imaginary frequencies at which successive Δ are compared
_SPECTRAL_WIDTH = 0.025  # Im z on the line where they are compared too; half the usual line width
_MOST_SPECTRAL_POINTS = 3000  # on that line, which suffice up to U = 35 D
# The real mesh.
_LOWEST_FREQUENCY = 1e-6
_LOGARITHMIC_STEP = 0.06  # in ln ω, near zero and in the tails
_UNIFORM_STEP = 0.006  # over the Hubbard bands


class Step(NamedTuple):
    """The input of the next iteration, before mixing, and how much it differs from the last."""

    mu: float
    values: np.ndarray  # of Δ, on the real mesh
    delta: Hybridization  # from these
    change: float
    spectral_change: float  # of Δ just above the real axis
    noise: Noise  # of these two
    restarts: bool  # from the atomic Σ, with which the old Δ must not be mixed


class Neighbour(NamedTuple):
    """The end of a loop on the same lattice at another U or temperature, from which a loop can start."""

    result: Result
    mu: float
    interaction: Kanamori


class Update:
    """The lattice's side of the loop, which turns each solution of the impurity into the next μ and Δ.

    It holds the loop's meshes, and what it has learnt from earlier steps. `filling` is None at fixed μ, and
    `beta` at T = 0.
    """

    omega: np.ndarray  # set by `start`, `start_from` or `resume`

    def __init__(
        self, lattice: Lattice, interaction: Kanamori, filling: float | None, beta: float | None = None
    ) -> None:
        self._lattice = lattice
        self._interaction = interaction
        self._filling = filling
        self._half_bandwidth = lattice.half_bandwidth
        self._unit = np.eye(lattice.orbitals)
        self._beta = beta
        self._temperature = 0.0 if beta is None else 1 / beta
        self._sum = MatsubaraSum.of(self._half_bandwidth + abs(interaction.U), beta)
        self._matsubara = self._sum.frequencies
        self._stiffness = Stiffness(interaction.hartree_slope(lattice.orbitals))
        self._has_restarted = False
        self._steps: list[np.ndarray] = []  # the recent changes of Δ(iω),
        self._spectral_steps: list[np.ndarray] = []  # and of its density near the real axis

    @property
    def experience(self) -> dict[str, Any]:
        """The state that earlier steps have left, as the keywords of `resume`. It is stored in files."""
        last = self._stiffness.last
        return {
            "restarted": self._has_restarted,
            "slope": self._stiffness.slope,
            "last": list(last) if last else [],
            **({"steps": self._steps, "spectral_steps": self._spectral_steps} if self._beta else {}),
        }

    def resume(
        self,
        omega: np.ndarray,
        restarted: bool,
        slope: float,
        last: list[float],
        steps: Sequence[np.ndarray] = (),
        spectral_steps: Sequence[np.ndarray] = (),
    ) -> None:
        """Take over the real mesh and the `experience` of an earlier run, in place of `start`."""
        self.omega = omega
        self._has_restarted = restarted
        self._steps = list(steps)
        self._spectral_steps = list(spectral_steps)
        self._stiffness = Stiffness(slope, FillingPoint(last[0], last[1]) if last else None)

    def impurity_levels(self, mu: float) -> np.ndarray:
        """Return the lattice's symmetrised local Hamiltonian, minus μ."""
        return self._lattice.symmetry(self._lattice.levels) - mu * self._unit

    def spectral_filling(self, result: Result) -> float:
        """Return the number of electrons according to the impurity's G, and not to its states."""
        return self._sum.electrons(result.g_at(1j * self._matsubara)["up"])

    def lattice_mu(self, result: Result, mu: float) -> float:
        """Return the μ of the sum over k that follows the solution `result` of the impurity at `mu`.

        At fixed filling the two differ by what is left of the loop's change, and by the error of Σ.
        """
        if self._filling is None:
            return mu
        sigma = self._lattice.symmetry(result.sigma_at(1j * self._matsubara)["up"])
        return self._lattice_mu(sigma, near=mu)

    def bare_mu(self, filling: float, near: float) -> float:
        """Return a μ at which the bands hold `filling` electrons without Σ. In a gap, it may be `near`."""

        def reachable(count: float) -> float:
            return float(np.clip(count, FILLING_MARGIN, 2 * self._lattice.orbitals - FILLING_MARGIN))

        def bare_filling(mu: float) -> float:
            return reachable(self._lattice_filling(0 * self._unit, mu))

        return chemical_potential(bare_filling, reachable(filling), near, self._half_bandwidth)

    def start(self, mu: float | None) -> tuple[float, np.ndarray]:
        """Choose the real mesh, and return the first μ and Δ. `mu` is None at fixed filling.

        Σ is the Hartree term slope × N, the same for all orbitals. At fixed μ, N is found self-consistently.
        """
        lattice = self._lattice
        slope = self._interaction.hartree_slope(lattice.orbitals)
        if mu is None:
            hartree = slope * (self._filling or 0.0)
            mu = hartree + self._lattice_mu(0 * self._unit, near=lattice.centre)
        else:
            bound = 2 * lattice.orbitals * abs(slope) + self._half_bandwidth
            hartree = optimize.brentq(
                lambda shift: shift - slope * self._lattice_filling(shift * self._unit, mu), -bound, bound
            )
        self._choose_mesh(mu)
        return float(mu), self._delta(mu, hartree * self._unit)

    def start_from(self, neighbour: Neighbour, mu: float | None) -> tuple[float, np.ndarray]:
        """Like `start`, but Δ is the neighbour's. At fixed filling, so is μ less the Hartree term."""
        if mu is None:
            orbitals = self._lattice.orbitals
            rise = self._interaction.hartree_slope(orbitals) - neighbour.interaction.hartree_slope(orbitals)
            mu = neighbour.mu + rise * (self._filling or 0.0)
        self._has_restarted = _has_collapsed(neighbour.result)  # it is an insulator already
        self._choose_mesh(mu)
        return float(mu), neighbour.result.problem.delta["up"](self.omega)

    def _choose_mesh(self, mu: float) -> None:
        offset = np.linalg.norm(self.impurity_levels(mu), 2)
        self.omega = _real_mesh(self._half_bandwidth, abs(self._interaction.U) + float(offset))

    def after(self, result: Result, mu: float) -> Step:
        """Return the next μ and Δ, from the solution `result` of the impurity at `mu`."""
        sigma_w = result.sigma["up"]
        sigma_iw = result.sigma_at(1j * self._matsubara)["up"]
        # A dying peak only narrows, step by step, without end. Go on from the insulator, once: if that is
        # unstable, the metal grows back. A temperature above the peak's width ends it without help.
        is_cold = self._temperature < _COLLAPSED * self._half_bandwidth
        restarts = is_cold and not self._has_restarted and _has_collapsed(result)
        if restarts:
            self._has_restarted = True
            sigma_w, sigma_iw = self._atomic_self_energy(result, mu)
        sigma_w = self._lattice.symmetry(sigma_w)
        sigma_iw = self._lattice.symmetry(sigma_iw)

        lattice_mu = mu if self._filling is None else self._lattice_mu(sigma_iw, near=mu)
        values = self._delta(lattice_mu, sigma_w)
        delta = Hybridization.from_real_axis(self.omega, values)

        self._steps = [*self._steps, self._relative_step(result.problem.delta["up"], delta)][-RECENT_STEPS:]
        changes = [np.abs(self._steps[-1]).max()]
        if self._filling is None or self._lattice.orbitals == 1 or restarts:
            next_mu = lattice_mu
            changes.append(abs(next_mu - mu) / self._half_bandwidth)
        else:
            missing = self._filling - total_filling(result)
            self._stiffness.learn(total_filling(result), lattice_mu)
            next_mu = self._impurity_mu(result, mu, sigma_iw, delta, missing)
            changes.append(abs(missing))
            changes.append(abs(next_mu - mu) / (self._half_bandwidth + abs(self._interaction.U)))
        spectral_step = self._spectral_step(result.problem.delta["up"], delta)
        self._spectral_steps = [*self._spectral_steps, spectral_step][-RECENT_STEPS:]
        spectral_change = float(np.linalg.norm(spectral_step, axis=(1, 2)).sum())
        noise = noise_of(result, self._steps, self._spectral_steps)
        return Step(next_mu, values, delta, float(max(changes)), spectral_change, noise, restarts)

    def _relative_step(self, old: Hybridization, new: Hybridization) -> np.ndarray:
        """Return (Δ_new − Δ_old) / max |Δ_old| on the imaginary axis, from πT upwards."""
        probes = 1j * np.maximum(self._half_bandwidth * _PROBES, np.pi * self._temperature)
        old_values = old(probes)
        return (new(probes) - old_values) / np.abs(old_values).max()

    def _spectral_step(self, old: Hybridization, new: Hybridization) -> np.ndarray:
        """Return (ρ_new − ρ_old) / Σ_ω |ρ_old| on even ω, for the densities of Δ smoothed by a Lorentzian.

        The imaginary axis hardly sees the shape of Hubbard bands, which settles long after it.
        """
        eta = _SPECTRAL_WIDTH * self._half_bandwidth
        edge = abs(self._interaction.U) + 3 * self._half_bandwidth
        z = np.linspace(-edge, edge, min(int(2 * edge / eta), _MOST_SPECTRAL_POINTS)) + 1j * eta
        old_density = spectral_density(old(z))
        return (spectral_density(new(z)) - old_density) / np.linalg.norm(old_density, axis=(1, 2)).sum()

    def _zeta(self, z: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Return the matrices z − Σ, one for each z."""
        return np.multiply.outer(z + 0j, self._unit) - sigma

    def _delta(self, mu: float, sigma: np.ndarray) -> np.ndarray:
        """Return the lattice's symmetrised Δ on the real mesh, at ζ = ω + μ − Σ."""

        def damped_by(eta: float) -> np.ndarray:
            zeta = self._zeta(self.omega + mu + 1j * eta, sigma)
            return self._lattice.symmetry(self._lattice.hybridization(zeta))

        # In the middle of a band gap Δ has a pole, which the mesh holds only if it has a width.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = damped_by(0.0)
        central = np.abs(values[np.abs(self.omega) < _POLE_WIDTH * self._half_bandwidth]).max()
        if central < 0.1 * self._half_bandwidth / _POLE_WIDTH:  # false for NaN too
            return values
        return damped_by(_POLE_WIDTH * self._half_bandwidth)

    def _lattice_filling(self, sigma: np.ndarray, mu: float) -> float:
        """Return the electrons per site, for a Σ on the imaginary mesh or a constant one."""
        return self._sum.electrons(self._lattice.green(self._zeta(1j * self._matsubara + mu, sigma)))

    def _lattice_mu(self, sigma: np.ndarray, near: float) -> float:
        """Return the μ that gives the lattice the required filling, at fixed Σ."""
        assert self._filling is not None
        return chemical_potential(
            lambda mu: self._lattice_filling(sigma, mu), self._filling, near, self._half_bandwidth
        )

    def _impurity_mu(
        self, result: Result, mu: float, sigma: np.ndarray, delta: Hybridization, missing: float
    ) -> float:
        """Return the μ at which the impurity, in its new bath, is expected to gain the `missing` electrons.

        It aims at the filling of the impurity's states, which an error of Σ does not touch.
        Such an error shifts only the lattice's μ, and so drops out of Δ.
        """
        inverse = self._zeta(1j * self._matsubara, sigma) - delta(1j * self._matsubara)

        def filling(trial: float) -> float:
            return self._sum.electrons(np.linalg.inv(inverse - self.impurity_levels(trial)))

        full = 2 * self._lattice.orbitals
        target = np.clip(self.spectral_filling(result) + missing, FILLING_MARGIN, full - FILLING_MARGIN)
        return chemical_potential(filling, target, mu, self._half_bandwidth) + self._stiffness.slope * missing

    def _atomic_self_energy(self, result: Result, mu: float) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ of an isolated site, on the real and on the imaginary mesh."""
        real_mesh = self.omega + 1j * _ATOMIC_BROADENING * self._half_bandwidth
        imaginary_mesh = 1j * self._matsubara
        size = self._lattice.orbitals
        if size == 1:
            density = result.density["up"][0, 0]
            return self._hubbard_one(real_mesh, mu, density), self._hubbard_one(imaginary_mesh, mu, density)
        no_bath = Hybridization.from_real_axis(
            [-self._half_bandwidth, self._half_bandwidth], np.zeros((2, size, size))
        )
        site = anderson_model(self._interaction, self.impurity_levels(mu), no_bath)
        atom = solve(site, ground_state="ci", beta=self._beta)
        return atom.sigma_at(real_mesh)["up"], atom.sigma_at(imaginary_mesh)["up"]

    def _hubbard_one(self, z: np.ndarray, mu: float, density: float) -> np.ndarray:
        """Return Σ = U n x / (x − U (1 − n)), with x = z + μ − level, for one orbital with n per spin."""
        u = self._interaction.U
        x = z[:, None, None] + mu - self._lattice.centre
        return u * density * x / (x - u * (1 - density))


def _has_collapsed(result: Result) -> bool:
    """Return whether the quasiparticle peak is vanishing in every partly filled orbital."""
    partly_filled = np.abs(result.density["up"].diagonal().real - 0.5) < 0.5 - _INERT
    return bool(partly_filled.any() and (result.quasiparticle_weight["up"][partly_filled] < _COLLAPSED).all())


def _real_mesh(width: float, reach: float) -> np.ndarray:
    """Return the loop's real mesh, for the half-bandwidth `width` and Hubbard bands within ±`reach`.

    It is logarithmic near zero and in the far tails, and nearly uniform over the bands. With their edge at
    B, the points per unit of ω are 1 / (_LOGARITHMIC_STEP ω) + 1 / (_UNIFORM_STEP width (1 + ω² / B²)).
    """
    edge = reach + 1.5 * width
    fine = np.geomspace(_LOWEST_FREQUENCY * width, 5 * edge, 4000)
    # The integral of that density. The mesh has a point wherever it has grown by 1.
    count = np.log(fine) / _LOGARITHMIC_STEP + edge * np.arctan(fine / edge) / (_UNIFORM_STEP * width)
    remedy = "Are U, μ and the bands in the same unit?"
    limits.require_at_most(
        "Points that the loop's mesh needs", 2 * np.ptp(count), limits.DELTA_POINTS, remedy
    )
    positive = np.interp(np.arange(count[0], count[-1]), count, fine)
    return np.concatenate([-positive[::-1], [0.0], positive])
