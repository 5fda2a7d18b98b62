"""Selected configuration interaction: diagonalise H in a set, and grow the set where it gains the most."""

from typing import NamedTuple

import numpy as np

from .davidson import lowest_eigenpairs
from .hamiltonian import Hamiltonian

# Over the energy scale: the residual norm of an eigenvector when nothing else limits the accuracy.
_RESIDUAL = 1e-9
# Over the residual that the truncation leaves anyway: converging an eigenvector further gains nothing.
USEFUL_RESIDUAL = 1e-2
# Over the mean amplitude: noise is added to a guess, so that no symmetry of it can hide the lowest state.
_GUESS_NOISE = 1e-2

# Over the energy scale: a configuration that gains less is below the rounding of the energy.
_NO_GAIN = 1e-17
_SETTLED = 1e3 * _NO_GAIN  # growth ends when a whole step gains less than this
# Over the energy scale: added to the excitation energy of a configuration in the set, so that one with a
# large amplitude is kept even if its diagonal energy is that of the state.
_SMALLEST_GAP = 0.05
# A step multiplies the size by at most this, since each selection relies on the amplitudes from the last.
_GROWTH = 4
_FEWEST_TO_GROW_FROM = 20  # a smaller set grows as if it had this size

# Contributions H_st ψ_t well below the set's small amplitudes hardly change the selection or the sum of the
# gains, and are skipped. An amplitude is small at this quantile, and never above this cap.
_SMALL_QUANTILE = 0.1
_SMALL_AMPLITUDE = 1e-3
_SKIPPED = 1e-2  # the threshold, over a small amplitude times the energy scale
_TOO_COARSE = 0.1  # a threshold above this part of the strongest coupling is lowered to _SKIPPED times that


class Subspace(NamedTuple):
    """Eigenpairs of H within a set of configurations."""

    configurations: np.ndarray
    energies: np.ndarray
    amplitudes: np.ndarray  # (configurations, states)
    residuals: np.ndarray  # |Hψ − Eψ| within the set, of each state
    converged: bool = True  # false if the eigensolver gave up before the residuals were as small as asked

    def states(self, which: slice) -> "Subspace":
        """Return some of the eigenpairs, in the same configurations."""
        return self._replace(
            energies=self.energies[which],
            amplitudes=self.amplitudes[:, which],
            residuals=self.residuals[which],
        )


class Candidates(NamedTuple):
    """Configurations that H connects to a subspace, with what perturbation theory expects of them."""

    configurations: np.ndarray
    gains: np.ndarray  # (configurations, states): by how much each would lower the energy
    amplitudes: np.ndarray  # (configurations, states): the amplitude that each would get
    variances: np.ndarray  # of the energy of each state of the subspace


def diagonalise(
    h: Hamiltonian, configurations: np.ndarray, guess: np.ndarray, residual: float = 0.0
) -> Subspace:
    """Find the lowest eigenpairs of H in the configurations, one for each column of `guess`.

    `residual` is the |Hψ − Eψ| that is good enough. The default asks for full accuracy.
    """
    tolerance = max(residual, _RESIDUAL * h.scale)
    noise = np.random.default_rng(0).normal(size=guess.shape) * np.abs(guess).mean()
    guess = guess + _GUESS_NOISE * noise
    found = lowest_eigenpairs(h.matrix(configurations), guess, tolerance)
    return Subspace(configurations, found.energies, found.vectors, found.residuals, found.converged)


def candidates(h: Hamiltonian, subspace: Subspace) -> Candidates:
    """Find the configurations s outside the subspace that H reaches, and estimate what each would add.

    With V = <s|H|ψ> and δ = |H_ss − E|, the two-level problem of ψ and s gives

        gain = |V|² / D,   amplitude = −V / D,   D = δ/2 + √(δ²/4 + |V|²).

    For |V| ≪ δ this is Epstein–Nesbet perturbation theory, but it stays finite where δ vanishes.
    """
    outside, coupling = _couplings_to_outside(h, subspace)
    gap = np.abs(h.diagonal(outside)[:, None] - subspace.energies)
    strength = np.abs(coupling) ** 2
    denominator = gap / 2 + np.sqrt(gap**2 / 4 + strength) + _NO_GAIN * h.scale
    variances = strength.sum(axis=0) + subspace.residuals**2  # outside the set, and within it
    return Candidates(outside, strength / denominator, -coupling / denominator, variances)


def _couplings_to_outside(h: Hamiltonian, subspace: Subspace) -> tuple[np.ndarray, np.ndarray]:
    """Return the configurations s outside the subspace and <s|H|ψ>, without negligible contributions."""
    small_amplitude = np.quantile(np.abs(subspace.amplitudes).max(axis=1), _SMALL_QUANTILE)
    threshold = _SKIPPED * h.scale * min(small_amplitude, _SMALL_AMPLITUDE)
    outside, coupling = h.couplings_to_outside(subspace.configurations, subspace.amplitudes, threshold)
    strongest = np.abs(coupling).max(initial=0)
    if (
        threshold > _TOO_COARSE * strongest
    ):  # a bath far narrower than the energy scale has only weak hoppings
        return h.couplings_to_outside(subspace.configurations, subspace.amplitudes, _SKIPPED * strongest)
    return outside, coupling


def enlarge(h: Hamiltonian, subspace: Subspace, offered: Candidates, size: int) -> Subspace:
    """Diagonalise H in the `size` configurations, old or new, that matter most to the energy.

    A new configuration is worth its gain. An old one is worth about |ψ_s|² |H_ss − E|, the cost of losing it.
    """
    gap = np.abs(h.diagonal(subspace.configurations)[:, None] - subspace.energies) + _SMALLEST_GAP * h.scale
    worth = np.concatenate([np.abs(subspace.amplitudes) ** 2 * gap, offered.gains]).sum(axis=1)
    best = np.flatnonzero(worth > _NO_GAIN * h.scale)
    if best.size > size:
        best = best[np.argpartition(-worth[best], size)[:size]]
    best = best[np.argsort(-worth[best], kind="stable")]

    configurations = np.concatenate([subspace.configurations, offered.configurations])[best]
    guess = np.concatenate([subspace.amplitudes, offered.amplitudes])[best]
    energy_left_out = worth.sum() - worth[best].sum()
    truncation_residual = np.sqrt(max(energy_left_out, 0) * h.scale)
    return diagonalise(h, configurations, guess, USEFUL_RESIDUAL * truncation_residual)


def grow(h: Hamiltonian, subspace: Subspace, size: int, offered: Candidates | None = None) -> Subspace:
    """Enlarge the subspace step by step up to `size`, or until H connects nothing that matters.

    `offered` are the subspace's candidates, if they are known already. A subspace that has that size or more
    is selected anew, once.
    """
    while True:
        if offered is None:
            offered = candidates(h, subspace)
        if offered.gains.max(initial=0) <= _NO_GAIN * h.scale:
            return diagonalise(h, subspace.configurations, subspace.amplitudes)
        next_size = min(size, _GROWTH * max(len(subspace.configurations), _FEWEST_TO_GROW_FROM))
        energy_before = subspace.energies.sum()
        subspace = enlarge(h, subspace, offered, next_size)
        offered = None
        if next_size == size or energy_before - subspace.energies.sum() < _SETTLED * h.scale:
            return subspace
