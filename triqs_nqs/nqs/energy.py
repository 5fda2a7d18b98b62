"""The variational energy of the whole network."""

import numpy as np

from ..fock.hamiltonian import Hamiltonian
from ..parallel.team import spread, team_size
from .network import Network, thin

_TAIL_SAMPLES = 300
_CONFIGURATIONS_PER_RANK = 500_000  # fewer do not repay compiling the network on another rank
# Terms of H ψ below this, over the energy scale, meet only amplitudes that are tiny themselves.
_NEGLIGIBLE = 1e-8


def network_energy(network: Network, h: Hamiltonian, count: int, rng: np.random.Generator) -> float:
    """<ψ|H|ψ>, with ψ split into a head of about `count` configurations and the tail of all others.

    Every term that involves the head is summed; only <tail|H|tail> is sampled.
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
    outside, image = h.leakage(configurations, bra[:, None], _NEGLIGIBLE * h.scale)
    shares = np.array_split(outside, min(team_size(), 1 + len(outside) // _CONFIGURATIONS_PER_RANK))
    total = np.vdot(psi * in_head, inner[:, 0]) + np.vdot(bra, inner[:, 1])
    total += np.vdot(image[:, 0], np.concatenate(spread(network.amplitudes, shares)))
    return origin + float(total.real / (np.sum(np.abs(psi[in_head]) ** 2) + weights.sum()))
