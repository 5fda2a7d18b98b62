"""The variational energy of the whole network, and its variance."""

import numpy as np

from ..fock.hamiltonian import Hamiltonian
from ..support.team import spread, team_size
from .network import Network
from .sampler import thin

_TAIL_SAMPLES = 300
_RESIDUAL_SAMPLES = 300
_CONFIGURATIONS_PER_RANK = 500_000  # fewer do not repay compiling the network on another rank
# Terms of H ψ below this, over the energy scale, meet only amplitudes that are tiny themselves.
_NEGLIGIBLE = 1e-8


def energy_and_variance(
    network: Network, h: Hamiltonian, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """E = <ψ|H|ψ> and |(H − E) ψ|², with ψ split into a head of about `count` configurations and a tail.

    Every term of E that involves the head is summed; only <tail|H|tail> is sampled. The variance is sampled
    from the configurations that were drawn and their neighbours.
    """
    samples = network.sample(count, rng)
    certain = np.isclose(samples.weights, samples.probabilities, rtol=1e-9, atol=0)
    picked, weights = thin(np.where(certain, 0, samples.weights), _TAIL_SAMPLES, rng)
    head = samples.configurations[certain]
    configurations = np.concatenate([head, samples.configurations[picked]])
    psi = network.amplitudes(configurations)
    in_head = np.arange(len(psi)) < len(head)
    # One bra gives both 2 Re <head|H|tail> and the estimate of <tail|H|tail>.
    bra = np.concatenate([2 * psi[in_head], weights / psi[~in_head].conj()])
    # Measured from a nearby energy, so that the rounding of the norm is not multiplied by the bath's energy.
    origin = float(h.diagonal(configurations).min())
    inner = h.matrix(configurations, origin) @ np.column_stack([psi * in_head, psi * ~in_head])
    outside, image = h.leakage(configurations, np.column_stack([bra, psi]), _NEGLIGIBLE * h.scale)
    shares = np.array_split(outside, min(team_size(), 1 + len(outside) // _CONFIGURATIONS_PER_RANK))
    total = np.vdot(psi * in_head, inner[:, 0]) + np.vdot(bra, inner[:, 1])
    beyond = np.concatenate(spread(network.amplitudes, shares))
    total += np.vdot(image[:, 0], beyond)
    energy = origin + float(total.real / (np.sum(np.abs(psi[in_head]) ** 2) + weights.sum()))

    pool = np.concatenate([configurations, outside])
    own = (h.diagonal(pool) - energy) * np.concatenate([psi, beyond])
    known = np.concatenate([inner.sum(axis=1) + (origin - energy) * psi, image[:, 1] + own[len(psi) :]])
    # The terms that are not known yet are at most about as large as the diagonal one, in the tail.
    expected = np.abs(known) ** 2 + np.minimum(np.abs(own), np.abs(own[len(head) :]).max(initial=0)) ** 2 / 10
    return energy, _sampled_variance(network, h, energy, pool, expected, rng)


def _sampled_variance(
    network: Network,
    h: Hamiltonian,
    energy: float,
    pool: np.ndarray,
    expected: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Σ |<s|H − E|ψ>|² over the pool, from exact terms that are drawn by their `expected` size."""
    picked, weights = thin(expected, _RESIDUAL_SAMPLES, rng)
    if not picked.size:
        return 0.0
    reached, elements = h.off_diagonal(pool[picked], np.ones(picked.size), _NEGLIGIBLE * h.scale)
    psi = network.amplitudes(reached)
    residuals = elements.conj().T @ psi + (h.diagonal(pool[picked]) - energy) * psi[: picked.size]
    return float(np.sum(weights / expected[picked] * np.abs(residuals) ** 2))
