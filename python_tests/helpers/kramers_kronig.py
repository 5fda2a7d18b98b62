"""The link between the two axes, computed plainly."""

import numpy as np
from scipy.integrate import trapezoid


def off_the_axis(omega, retarded, z):
    """∫ dω A(ω) / (z − ω) with A = i (f − f†) / 2π, for a retarded f of the shape (n_w, n, n)."""
    density = 1j * (retarded - retarded.conj().swapaxes(1, 2)) / (2 * np.pi)
    return trapezoid(density / (z[:, None] - omega)[..., None, None], omega, axis=1)
