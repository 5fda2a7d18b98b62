"""Draw A(k, ω) of SrVO3 with solid_dmft's own functions, from the Σ(ω) in its archive."""

import numpy as np
from matplotlib import pyplot
from solid_dmft.postprocessing.plot_correlated_bands import get_dmft_bands, plot_bands
from triqs.lattice.tight_binding import TBLattice
from triqs.lattice.utils import parse_hopping_from_wannier90_hr_dat

# With Wannier90's srvo3.wout at hand, w90_path and w90_seed can take the place of TB_obj.
hoppings, _ = parse_hopping_from_wannier90_hr_dat("srvo3_hr.dat")
cube = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
model = TBLattice(cube, hoppings, orbital_positions=[(0, 0, 0)] * 3, orbital_names=["yz", "zx", "xy"])

points = {"Γ": [0, 0, 0], "X": [0.5, 0, 0], "M": [0.5, 0.5, 0], "R": [0.5, 0.5, 0.5]}
bands, spectrum, frequencies = get_dmft_bands(
    n_orb=3,
    mu_tb=-0.59,  # the Fermi level of the bare bands
    TB_obj=model,
    bands_path=[("Γ", "X"), ("X", "M"), ("M", "Γ"), ("Γ", "R")],
    n_k=60,
    **{name: np.array(k) for name, k in points.items()},
    with_sigma="calc",
    dmft_path="out/srvo3.h5",
    it="last_iter",
    spin="up",
    w_mesh={"window": [-3, 4], "n_w": 701},
    eta=0.02,
)

figure, axes = pyplot.subplots(layout="constrained")
colours = {"colorscheme_alatt": "magma", "colorscheme_bands": [0.5, 0.8, 1.0], "vmax": 3}
plot_bands(figure, axes, spectrum, bands, frequencies, n_orb=3, tb=True, alatt=True, **colours)
figure.savefig("solid_dmft.png", dpi=110)
