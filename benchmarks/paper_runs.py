"""The paper's sampled method with networks and sample counts that two cores can afford."""

import numpy as np

from triqs_nqs import Hybridization
from triqs_nqs.dmft.interaction import Kanamori, anderson_model
from triqs_nqs.spectra.continuum import Continuum

SMALL_NETWORK = {"preset": "paper", "network_embedding": 0, "symmetrise": (), "scol_string_length": 3}
STEP = 0.22  # of imaginary time, in 1/D


def anderson_options(basis, u):
    if basis == "chain":
        steps = 5500 if u < 3 else 9000  # a lower Kondo scale takes longer to relax
        options = {"network_width": 8, "network_depth": 2, "samples": 512, "training_steps": steps}
        options |= {"learning_rate": STEP * u, "regularisation": 1e-3, "scol_depth": 3, "scol_samples": 1024}
    else:
        options = {
            "network_width": 12,
            "network_depth": 1,
            "patch_size": 0,
            "phase_sites": None,
            "phase_spread": 0.03,
        }
        options |= {
            "samples": 2**23,
            "training_steps": 900,
            "learning_rate": STEP * u / 2,
            "regularisation": 1e-5,
        }
        options |= {"scol_segments": 1, "scol_samples": 2**20}
    return SMALL_NETWORK | {"basis": basis} | options


def half_filled(orbitals, u, j=0.0):
    """Kanamori orbitals with the semicircular bath of the Bethe lattice, D = 1."""
    interaction, unit = Kanamori(u, j), np.eye(orbitals)
    band = Hybridization.semicircle(1.0, 0.5).spectrum
    delta = Hybridization(Continuum(band.mesh, band.density * unit))
    return anderson_model(interaction, -orbitals * interaction.hartree_slope(orbitals) * unit, delta)
