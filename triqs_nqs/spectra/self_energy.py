"""The self-energy as a constant and poles, which makes it causal by form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.errors import InputError
from ..support.hermitian import hermitian_part
from .causal import merged_until_causal
from .complement import in_complement
from .poles import Poles

# Poles with less than this fraction of the weight are rounding error.
_NEGLIGIBLE = 1e-14
# Poles of G with less weight than this are too faint to close its gap.
_VISIBLE = 1e-7
# The weight of G should be 1. If noise leaves less than this in some direction, it cannot be normalised.
_LEAST_WEIGHT_OF_G = 1e-3

# Errors of the ground state leave faint poles in Σ at the bath's lowest levels. Below this fraction of the
# energy scale,
_LOW_FREQUENCY = 1e-3
# the poles that together make less than this fraction of −Im Σ(iω)/ω at that frequency are dropped.
_NOISE_IN_SLOPE = 1e-3

# Those errors also leave a faint pole at each zero of G. A pole in the gap, or closer to ω = 0 than
_UNRESOLVED = 1.0  # times the uncertainty of the energy, is dropped unless its strength exceeds
_FAINT = 0.5  # times the variance of the energy.

# The Fermi-liquid tail copies the lowest poles to lower energies.
_TAIL_SLOPE_SHARE = 0.15  # the poles that make this share of −∂Σ/∂ω at zero are the lowest,
_TAIL_MARGIN = 1.2  # with those up to this factor higher, so that near-degenerate ones stay together
_TAIL_DIVISORS = (3, 9)  # each copy has their energies divided by one of these


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """Σ(z) = static + poles(z)."""

    static: np.ndarray  # the limit at large z: the Hartree–Fock term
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
        """Return Σ = Σ_H + I − F G⁻¹ F (Kugler, PRB 105, 245132), from the poles of [[G, F], [F, I]].

        `correlators` is the Green function of the operators d and f = [d, H_int], in that order. `scale` is
        the energy scale. `variance` and `uncertainty` are those of the ground state's energy, and decide
        which faint poles are dropped as its errors.

        With `ratio`, Σ = F/G instead. It has the same poles, but residues that noise can make negative.
        """
        size = correlators.size // 2
        weights = np.abs(correlators.vectors) ** 2  # [operator, pole]
        is_relevant = (weights > _NEGLIGIBLE * weights.sum(axis=1)[:, None]).any(axis=0)
        static, poles = _static_part_and_poles(correlators.select(is_relevant), ratio)

        weight_of_f = weights[size:].sum()
        poles = poles.select(poles.strengths > _NEGLIGIBLE * weight_of_f)
        poles = _without_low_frequency_noise(poles, scale)

        strengths_in_g = weights[:size].sum(axis=0)
        in_gap = _in_gap(poles.energies, correlators.energies[strengths_in_g > _VISIBLE])
        # A spurious pole next to ω = 0 would pass for that of an insulator.
        is_doubtful = in_gap | (np.abs(poles.energies) < _UNRESOLVED * uncertainty)
        is_strong = poles.strengths > _FAINT * variance
        kept = is_strong | ~is_doubtful
        return cls(hermitian_part(static), poles.select(kept), in_gap[kept])

    @classmethod
    def combine(cls, parts: Sequence["SelfEnergy"], weight: float) -> "SelfEnergy":
        """Return `weight` times the sum of the parts."""
        return cls(
            static=weight * np.sum([part.static for part in parts], axis=0),
            poles=Poles.weighted_sum([part.poles for part in parts], [weight] * len(parts)),
            in_gap=np.concatenate([part.in_gap for part in parts]),
        )

    def embedded(self, orbitals: np.ndarray, size: int) -> "SelfEnergy":
        """Return the Σ on `size` orbitals that equals this one on `orbitals`, and is zero elsewhere."""
        embedding = np.eye(size)[:, orbitals]
        static = embedding @ self.static @ embedding.T
        return SelfEnergy(static, self.poles.transformed(embedding), self.in_gap)

    def on(self, orbitals: np.ndarray) -> "SelfEnergy":
        """Return the block of these orbitals."""
        poles = Poles(self.poles.energies, self.poles.vectors[orbitals])
        has_weight = poles.strengths > 0
        return SelfEnergy(
            self.static[np.ix_(orbitals, orbitals)], poles.select(has_weight), self.in_gap[has_weight]
        )

    def with_fermi_liquid_tail(self) -> "SelfEnergy":
        """Return Σ continued below its lowest poles as Im Σ ∝ ω². This assumption may only choose orbitals.

        Under that law the weight near ω scales as ω³. So a copy of a pole at 1/s of its energy gets 1/s³ of
        its residue.
        """
        continuum = self.poles.select(~self.in_gap & (self.poles.energies != 0))
        if not continuum.energies.size:
            return self
        outwards = np.argsort(np.abs(continuum.energies))
        cumulative_slope = np.cumsum((continuum.strengths / continuum.energies**2)[outwards])
        last = outwards[np.searchsorted(cumulative_slope, _TAIL_SLOPE_SHARE * cumulative_slope[-1])]
        edge = np.abs(continuum.energies[last])
        lowest = continuum.select(np.abs(continuum.energies) < _TAIL_MARGIN * edge)
        copies = [
            Poles(lowest.energies / divisor, lowest.vectors / divisor**1.5) for divisor in _TAIL_DIVISORS
        ]
        added = len(copies) * lowest.energies.size
        return SelfEnergy(self.static, Poles.joined([self.poles, *copies]), np.pad(self.in_gap, (0, added)))

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """Return Σ(z), with shape (n_z, n, n)."""
        return self.static + self.poles(z)


def _static_part_and_poles(correlators: Poles, ratio: bool) -> tuple[np.ndarray, Poles]:
    """Return Σ_H and the poles of Σ − Σ_H.

    Let the rows d and f hold the amplitudes of these operators on the poles E of the correlators, so that
    G = d (z − E)⁻¹ d†, and let the columns of Q span the complement of d†. Then Σ_H = f d†, and

        I − F G⁻¹ F = f Q (z − Q† E Q)⁻¹ Q† f†.

    With `ratio`, the last factor Q† f† is replaced by Q† E d†, which gives F/G − Σ_H.
    """
    d, f = _normalised_amplitudes(correlators)
    static = f @ d.conj().T
    energies, rows = in_complement(correlators.energies, d, np.vstack([f, d * correlators.energies]))
    vectors, right_vectors = np.split(rows, 2)
    if not ratio:
        return static, Poles(energies, vectors)
    residues = np.einsum("ik,jk->kij", vectors, right_vectors.conj())
    return static, merged_until_causal(energies, hermitian_part(residues))


def _normalised_amplitudes(correlators: Poles) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitudes of d and f times W^(−1/2), where W is the weight of G: sampling leaves W ≠ 1."""
    size = correlators.size // 2
    eigenvalues, eigenvectors = np.linalg.eigh(correlators.weight[:size, :size])
    if eigenvalues[0] < _LEAST_WEIGHT_OF_G:
        raise InputError("Noise leaves no weight in G. Raise `scol_samples`, or train the state further.")
    inverse_root = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.conj().T
    d, f = np.split(correlators.vectors, 2)
    return inverse_root @ d, inverse_root @ f


def _in_gap(energies: np.ndarray, poles_of_g: np.ndarray) -> np.ndarray:
    """Tell which `energies` lie between the highest negative and the lowest positive pole of G."""
    lower_edge = poles_of_g[poles_of_g < 0].max(initial=-np.inf)
    upper_edge = poles_of_g[poles_of_g > 0].min(initial=np.inf)
    return (energies > lower_edge) & (energies < upper_edge)


def _without_low_frequency_noise(poles: Poles, scale: float) -> Poles:
    """Drop the faint poles that errors of the ground state leave at the bath's lowest levels.

    They change Σ by less than 0.1% above the low frequency, but would spoil its slope at zero.
    """
    frequency = _LOW_FREQUENCY * scale
    outwards = np.argsort(np.abs(poles.energies))
    slopes = (poles.strengths / (poles.energies**2 + frequency**2))[outwards]  # −Im Σ(iω)/ω, pole by pole
    is_faint = np.cumsum(slopes) < _NOISE_IN_SLOPE * slopes.sum()
    is_low = np.abs(poles.energies[outwards]) < frequency
    return poles.select(np.sort(outwards[~(is_faint & is_low)]))
