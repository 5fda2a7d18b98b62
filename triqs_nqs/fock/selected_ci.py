"""Selected configuration interaction: diagonalise H in a set, and grow the set where it gains the most."""

from typing import NamedTuple

import numpy as np

from .davidson import lowest_eigenpairs
from .hamiltonian import Hamiltonian
from .neighbours import Appraisal, Neighbours, neighbours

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
_FEWEST_CANDIDATES = 20_000  # that are kept even for a small set, since a network starts from them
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


def diagonalise(
    h: Hamiltonian, configurations: np.ndarray, guess: np.ndarray, residual: float = 0.0
) -> Subspace:
    """Find the lowest eigenpairs of H in the configurations, one for each column of `guess`.

    `residual` is the |Hψ − Eψ| that is good enough. The default asks for full accuracy.
    """
    tolerance = max(residual, _RESIDUAL * h.scale)
    noise = np.random.default_rng(0).normal(size=guess.shape) * np.abs(guess).mean()
    guess = guess + _GUESS_NOISE * noise
    found = lowest_eigenpairs(h, configurations, guess, tolerance)
    return Subspace(configurations, found.energies, found.vectors, found.residuals, found.converged)


def candidates(h: Hamiltonian, subspace: Subspace) -> Neighbours:
    """Find the configurations outside the subspace that one step of growth may add, and what each would gain.

    The gains are those of the two-level problem of ψ and the configuration. For a weak coupling that is
    Epstein–Nesbet perturbation theory, but it stays finite where the two levels meet.
    """
    configurations, energies, amplitudes, *_ = subspace
    appraisal = Appraisal(energies, _NO_GAIN * h.scale, is_two_level=True)
    wanted = max(_GROWTH * len(configurations), _FEWEST_CANDIDATES)
    small_amplitude = np.quantile(np.abs(amplitudes).max(axis=1), _SMALL_QUANTILE)
    threshold = _SKIPPED * h.scale * min(small_amplitude, _SMALL_AMPLITUDE)
    found = neighbours(h, configurations, amplitudes, threshold, appraisal, wanted)
    # A bath that is far narrower than the energy scale has only weak hoppings.
    if threshold > _TOO_COARSE * found.strongest:
        return neighbours(h, configurations, amplitudes, _SKIPPED * found.strongest, appraisal, wanted)
    return found


def heaviest(worth: np.ndarray, size: int, least: float) -> np.ndarray:
    """Return the rising indices of the `size` largest values, among those above `least`."""
    if worth.size <= size:
        return np.flatnonzero(worth > least)
    best = np.sort(np.argpartition(worth, worth.size - size)[worth.size - size :])
    return best[worth[best] > least]


def enlarge(h: Hamiltonian, subspace: Subspace, offered: Neighbours, size: int) -> Subspace:
    """Diagonalise H in the `size` configurations, old or new, that matter most to the energy.

    A new configuration is worth its gain. An old one is worth about |ψ_s|² |H_ss − E|, the cost of losing it.
    """
    inside = subspace.configurations
    gap = np.abs(h.diagonal(inside)[:, None] - subspace.energies) + _SMALLEST_GAP * h.scale
    worth = np.concatenate([np.sum(np.abs(subspace.amplitudes) ** 2 * gap, axis=1), offered.worth])
    best = heaviest(worth, size, _NO_GAIN * h.scale)
    energy_left_out = worth[: len(inside)].sum() + offered.gains.sum() - worth[best].sum()
    truncation_residual = np.sqrt(max(energy_left_out, 0) * h.scale)

    old, new = best[best < len(inside)], best[best >= len(inside)] - len(inside)
    configurations = np.concatenate([inside[old], offered.configurations(h, inside, new)])
    guess = np.concatenate([subspace.amplitudes[old], offered.amplitudes[new]])
    del worth, best, old, new  # the eigensolver needs the memory
    return diagonalise(h, configurations, guess, USEFUL_RESIDUAL * truncation_residual)


def grow(h: Hamiltonian, subspace: Subspace, size: int, offered: Neighbours | None = None) -> Subspace:
    """Enlarge the subspace step by step up to `size`, or until H connects nothing that matters.

    `offered` are the subspace's candidates, if they are known already. A subspace that has that size or more
    is selected anew, once.
    """
    while True:
        if offered is None:
            offered = candidates(h, subspace)
        if offered.worth.max(initial=0) <= _NO_GAIN * h.scale:
            return diagonalise(h, subspace.configurations, subspace.amplitudes)
        next_size = min(size, _GROWTH * max(len(subspace.configurations), _FEWEST_TO_GROW_FROM))
        energy_before = subspace.energies.sum()
        subspace = enlarge(h, subspace, offered, next_size)
        offered = None
        if next_size == size or energy_before - subspace.energies.sum() < _SETTLED * h.scale:
            return subspace
