"""Integrals of G and Σ along the imaginary axis, against what the ground state says that they are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..impurity.impurity import Impurity
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import expectation, one_body_density
from ..support.hermitian import hermitian_part

_STEP = 0.4  # in ln ω; the integrands are analytic in a strip, so the sum converges exponentially
_FREQUENCIES = np.exp(np.arange(-20, 15, _STEP))  # over the energy scale


class Deviations(NamedTuple):
    """By how much three sum rules are missed."""

    density: float  # the largest element of n(G) − <c†c>
    interaction: float  # Galitskii and Migdal's Tr ΣG − 2 <H_int>, over the energy scale, per spin-orbital
    luttinger: float  # the largest Tr G ∂Σ of a channel: the electrons that Friedel's sum rule misses


def deviations(impurity: Impurity, sigma: SelfEnergy, density_matrix: sparse.csr_array) -> Deviations:
    """Compare G and Σ with the impurity's many-body density matrix.

    With ∫ for the Hermitian part of the integral of dω / π over ω > 0, and all functions at z = iω:

        n(G) = 1/2 + ∫ G,    Tr ΣG = tr Σ_H n(G) + ∫ tr (Σ − Σ_H) G,    Tr G ∂Σ = ∫ tr G ∂Σ/∂z.

    The first two rules hold for any exact solution, and the last for a Fermi liquid.
    """
    size = len(impurity.levels)
    omega = impurity.scale * _FREQUENCIES
    z = 1j * omega
    green = impurity.green(z, sigma)

    def integral(values: np.ndarray) -> np.ndarray:
        return np.tensordot(omega * _STEP / np.pi, values, 1)

    density_from_green = np.eye(size) / 2 + hermitian_part(integral(green))
    density_of_state = impurity.average(one_body_density(density_matrix, np.arange(size)))

    trace_sigma_green = np.trace(sigma.static @ density_from_green + integral(sigma.poles(z) @ green)).real
    energy_mismatch = trace_sigma_green - _counted_interaction(impurity, density_matrix)

    sigma_slope = np.tensordot(-((z[:, None] - sigma.poles.energies) ** -2), sigma.poles.residues, 1)
    luttinger = integral(green @ sigma_slope).diagonal().real
    return Deviations(
        density=float(np.abs(density_from_green - density_of_state).max()),
        interaction=float(abs(energy_mismatch) / impurity.scale / size),
        luttinger=max(abs(float(luttinger[channel.orbitals].sum())) for channel in impurity.channels),
    )


def _counted_interaction(impurity: Impurity, density_matrix: sparse.csr_array) -> float:
    """Return <H_int> with a term of k creators counted k times. For two-body terms that is 2 <H_int>."""
    if not impurity.interaction:
        return 0.0
    counted = {
        (creators, annihilators): len(creators) * coefficient
        for (creators, annihilators), coefficient in impurity.interaction.items()
    }
    return expectation(density_matrix, counted).real
