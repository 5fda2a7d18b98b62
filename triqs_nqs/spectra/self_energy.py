"""The self-energy as a constant and poles, which makes it causal by form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..support.errors import InputError
from ..support.hermitian import hermitian_part
from .causal import merged_until_causal
from .poles import Poles

# Poles with less than this fraction of the weight are rounding.
_NEGLIGIBLE = 1e-14
# Poles of G with less weight than this do not close its gap.
_VISIBLE = 1e-7
# Over the energy scale: where the low-frequency slope of Σ is measured, and the part of it that is noise.
_LOW_FREQUENCY = 1e-3
_NOISE = 1e-3
_LEAST_WEIGHT = 1e-3
_UNRESOLVED = 1.0  # times the uncertainty of the energy
_FAINT = 0.5  # times its variance


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """Σ(z) = static + poles(z)."""

    static: np.ndarray
    poles: Poles
    in_gap: np.ndarray  # which poles lie in the gap of G: true poles, as in a Mott insulator, not a continuum

    @classmethod
    def from_correlators(
        cls,
        correlators: Poles,
        scale: float,
        variance: float = 0.0,
        uncertainty: float = 0.0,
        ratio: bool = False,
    ) -> "SelfEnergy":
        """Σ = Σ_H + I − F G⁻¹ F (Kugler, PRB 105, 245132), from the poles of [[G, F], [F, I]].

        That is the propagator of f = [d, H_int] with d projected out, so its poles are the eigenvalues of
        the pole energies in the complement of d. `variance` and `uncertainty` are those of the ground
        state's energy.

        With `ratio`, Σ = F/G instead. It has the same poles, but residues that noise can make negative.
        """
        size = correlators.size // 2
        weights = np.abs(correlators.vectors) ** 2
        relevant = correlators.select((weights > _NEGLIGIBLE * weights.sum(axis=1)[:, None]).any(axis=0))
        # Sampling leaves the weight of G a little off 1.
        norms, axes = np.linalg.eigh(relevant.weight[:size, :size])
        if norms[0] < _LEAST_WEIGHT:
            raise InputError("Noise leaves no weight in G. Raise `scol_samples`, or train the state further.")
        d, f = (axes / np.sqrt(norms) @ axes.conj().T @ part for part in np.split(relevant.vectors, 2))
        static = f @ d.conj().T
        complement = linalg.qr(d.conj().T)[0][:, size:]
        energies, states = np.linalg.eigh((complement.conj().T * relevant.energies) @ complement)
        poles = Poles(energies, f @ complement @ states)
        if ratio:
            mixed = np.einsum(
                "ik,jk->kij", poles.vectors, ((d * relevant.energies) @ complement @ states).conj()
            )
            poles = merged_until_causal(energies, hermitian_part(mixed))
        poles = _without_noise(poles.select(poles.strengths > _NEGLIGIBLE * weights[size:].sum()), scale)
        visible = correlators.energies[weights[:size].sum(axis=0) > _VISIBLE]
        below, above = visible[visible < 0].max(initial=-np.inf), visible[visible > 0].min(initial=np.inf)
        in_gap = (poles.energies > below) & (poles.energies < above)
        # Errors leave a faint pole at each zero of G. Next to ω = 0 it would pass for that of an insulator.
        doubtful = in_gap | (np.abs(poles.energies) < _UNRESOLVED * uncertainty)
        real = ~doubtful | (poles.strengths > _FAINT * variance)
        return cls(hermitian_part(static), poles.select(real), in_gap[real])

    @classmethod
    def combine(cls, parts: Sequence["SelfEnergy"], weight: float) -> "SelfEnergy":
        """`weight` times the sum of the parts."""
        return cls(
            weight * np.sum([part.static for part in parts], axis=0),
            Poles.weighted_sum([part.poles for part in parts], [weight] * len(parts)),
            np.concatenate([part.in_gap for part in parts]),
        )

    def embedded(self, orbitals: np.ndarray, size: int) -> "SelfEnergy":
        """As the submatrix on `orbitals` of a larger matrix."""
        lift = np.eye(size)[:, orbitals]
        return SelfEnergy(lift @ self.static @ lift.T, self.poles.transformed(lift), self.in_gap)

    def with_fermi_liquid_tail(self) -> "SelfEnergy":
        """Im Σ ∝ ω² continued below the lowest poles. An assumption, fit only for choosing orbitals."""
        band = self.poles.select(~self.in_gap & (self.poles.energies != 0))
        if not band.energies.size:
            return self
        order = np.argsort(np.abs(band.energies))
        slope = np.cumsum((band.strengths / band.energies**2)[order])
        edge = np.abs(band.energies[order[np.searchsorted(slope, 0.15 * slope[-1])]])
        lowest = band.select(np.abs(band.energies) < 1.2 * edge)
        copies = [Poles(lowest.energies / factor, lowest.vectors / factor**1.5) for factor in (3, 9)]
        poles = Poles.joined([self.poles, *copies])
        return SelfEnergy(self.static, poles, np.pad(self.in_gap, (0, 2 * lowest.energies.size)))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.static + self.poles(z)


def _without_noise(poles: Poles, scale: float) -> Poles:
    """Drop the faint poles that errors of the ground state leave at the bath's lowest levels.

    They change Σ by less than 0.1% above the low frequency, but would spoil its slope at zero.
    """
    frequency = _LOW_FREQUENCY * scale
    order = np.argsort(np.abs(poles.energies))
    slopes = (poles.strengths / (poles.energies**2 + frequency**2))[order]
    noise = (np.cumsum(slopes) < _NOISE * slopes.sum()) & (np.abs(poles.energies[order]) < frequency)
    return poles.select(np.sort(order[~noise]))
