"""Selected configuration interaction: diagonalise H in a set, and grow the set where it gains the most."""

from typing import NamedTuple

import numpy as np

from .davidson import lowest_eigenpairs
from .hamiltonian import Hamiltonian

# Residual norm of an eigenvector, over the energy scale, when nothing else limits the accuracy.
_RESIDUAL = 1e-9
# Configurations that gain less than this, over the energy scale, are never worth adding.
_NO_GAIN = 1e-17
_GROWTH = 4


class Subspace(NamedTuple):
    """Eigenpairs of H within a set of configurations."""

    configurations: np.ndarray
    energies: np.ndarray
    amplitudes: np.ndarray
    residuals: np.ndarray  # |Hψ − Eψ| within the set, of each state
    converged: bool = True  # false if the eigensolver gave up before the residuals were as small as asked

    def states(self, which: slice) -> "Subspace":
        return self._replace(
            energies=self.energies[which],
            amplitudes=self.amplitudes[:, which],
            residuals=self.residuals[which],
        )


class Candidates(NamedTuple):
    """Configurations that H connects to a subspace, with what perturbation theory expects of them."""

    configurations: np.ndarray
    gains: np.ndarray  # (configurations, states), in energy
    amplitudes: np.ndarray
    variances: np.ndarray  # of the energy of each state of the subspace


def diagonalise(
    h: Hamiltonian, configurations: np.ndarray, guess: np.ndarray, residual: float = 0.0
) -> Subspace:
    # Some of every state is mixed in, so that the guess cannot hide the lowest one behind a symmetry.
    tolerance = max(residual, _RESIDUAL * h.scale)
    noise = np.random.default_rng(0).normal(size=guess.shape) * np.abs(guess).mean()
    guess = guess + 1e-2 * noise
    return Subspace(configurations, *lowest_eigenpairs(h.matrix(configurations), guess, tolerance))


def candidates(h: Hamiltonian, subspace: Subspace) -> Candidates:
    # Contributions well below the smallest amplitudes change neither the selection nor the sum of gains.
    smallest = np.quantile(np.abs(subspace.amplitudes).max(axis=1), 0.1)
    threshold = 1e-2 * h.scale * min(smallest, 1e-3)
    outside, coupling = h.leakage(subspace.configurations, subspace.amplitudes, threshold)
    # Unless nothing else is left: a bath far narrower than the energy scale has only weak hoppings.
    if threshold > 0.1 * (strongest := np.abs(coupling).max(initial=0)):
        outside, coupling = h.leakage(subspace.configurations, subspace.amplitudes, 1e-2 * strongest)
    # The two-level formula stays finite where a candidate is degenerate with the state, or below it.
    gap = np.abs(h.diagonal(outside)[:, None] - subspace.energies)
    strength = np.abs(coupling) ** 2
    denominator = gap / 2 + np.sqrt(gap**2 / 4 + strength) + _NO_GAIN * h.scale
    variances = strength.sum(axis=0) + subspace.residuals**2  # outside the set, and within it
    return Candidates(outside, strength / denominator, -coupling / denominator, variances)


def enlarge(h: Hamiltonian, subspace: Subspace, offered: Candidates, size: int) -> Subspace:
    """The subspace of the `size` configurations that matter most to the energy, old or new."""
    gap = np.abs(h.diagonal(subspace.configurations)[:, None] - subspace.energies) + 0.05 * h.scale
    worth = np.concatenate([np.abs(subspace.amplitudes) ** 2 * gap, offered.gains]).sum(axis=1)
    best = np.flatnonzero(worth > _NO_GAIN * h.scale)
    if best.size > size:
        best = best[np.argpartition(-worth[best], size)[:size]]
    best = best[np.argsort(-worth[best], kind="stable")]
    configurations = np.concatenate([subspace.configurations, offered.configurations])[best]
    guess = np.concatenate([subspace.amplitudes, offered.amplitudes])[best]
    left_out = worth.sum() - worth[best].sum()
    return diagonalise(h, configurations, guess, 1e-2 * np.sqrt(max(left_out, 0) * h.scale))


def grow(h: Hamiltonian, subspace: Subspace, size: int, offered: Candidates | None = None) -> Subspace:
    """Enlarge step by step up to `size`, or until H connects nothing that matters.

    `offered` are the subspace's candidates, if they are known already.
    """
    while True:
        offered = offered or candidates(h, subspace)
        if offered.gains.max(initial=0) <= _NO_GAIN * h.scale:
            return diagonalise(h, subspace.configurations, subspace.amplitudes)
        step = min(size, _GROWTH * max(len(subspace.configurations), 20))
        before, subspace, offered = subspace, enlarge(h, subspace, offered, step), None
        if step == size or before.energies.sum() - subspace.energies.sum() < 1e3 * _NO_GAIN * h.scale:
            return subspace
