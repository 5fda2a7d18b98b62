"""Integrals of G and Σ along the imaginary axis, against what the ground state says that they are."""

import numpy as np
from scipy import sparse

from ..impurity.impurity import Impurity
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import expectation, one_body_density
from ..support.hermitian import hermitian_part

_STEP = 0.4  # in ln ω; the integrands are analytic in a strip, so the sum converges exponentially
_FREQUENCIES = np.exp(np.arange(-20, 15, _STEP))  # over the energy scale


def deviations(impurity: Impurity, sigma: SelfEnergy, density_matrix: sparse.csr_array) -> dict[str, float]:
    """Each is zero for an exact solution.

    density: the largest element of n(G) − <c†c>.
    interaction: Galitskii and Migdal's Tr ΣG − 2 <H_int>, over the energy scale, per spin-orbital.
    luttinger: the largest Tr G ∂Σ of a channel: the electrons that Friedel's sum rule misses.
    """
    omega, size = impurity.scale * _FREQUENCIES, len(impurity.levels)
    z, green = 1j * omega, impurity.green(1j * omega, sigma)

    def integral(values: np.ndarray) -> np.ndarray:
        return np.tensordot(omega * _STEP / np.pi, values, 1)

    density = np.eye(size) / 2 + hermitian_part(integral(green))
    expected = impurity.average(one_body_density(density_matrix, np.arange(size)))
    # A term with k creators counts k times.
    counted = {string: len(string[0]) * x for string, x in impurity.interaction.items()}
    energy = np.trace(sigma.static @ density + integral(sigma.poles(z) @ green)).real
    energy -= expectation(density_matrix, counted).real if counted else 0.0
    slope = np.tensordot(-((z[:, None] - sigma.poles.energies) ** -2), sigma.poles.residues, 1)
    luttinger = integral(green @ slope).diagonal().real
    return {
        "density": float(np.abs(density - expected).max()),
        "interaction": float(abs(energy) / impurity.scale / size),
        "luttinger": max(abs(float(luttinger[own.orbitals].sum())) for own in impurity.channels),
    }
