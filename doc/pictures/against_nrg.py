"""Draw the README's picture: a default solve on top of NRG's spectrum, for the same Δ.

    python doc/pictures/against_nrg.py ../shared/reference/nrg-bethe-doped/spectra.csv

The table is not part of this repository. Its columns omega, re_delta, im_delta, im_sigma and A are taken from
tutorial/2_DMFT/solution.h5 of github.com/TRIQS/nrgljubljana_interface (commit 8c4ae87, GPL-3.0-or-later),
which Rok Žitko computed in 2020 with NRG Ljubljana. A is −Im G / π, by Dyson's equation from the stored Σ.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import trapezoid

from triqs_nqs import Hybridization, Problem, solve
from triqs_nqs.operators import n

U, MU = 2.0, 0.4091894775  # the Bethe lattice with D = 1, at the filling 0.8

nrg = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
omega = nrg["omega"]
delta = Hybridization.from_real_axis(omega, nrg["re_delta"] + 1j * nrg["im_delta"])
problem = Problem(U * n("up", 0) * n("down", 0), {"up": -MU, "down": -MU}, {"up": delta, "down": delta})
result = solve(problem, omega)
spectrum = -result.g["up"][:, 0, 0].imag / np.pi

figure = Figure(figsize=(9, 2.7), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
for axes, theirs, ours in (
    (left, nrg["A"], spectrum),
    (right, -nrg["im_sigma"], -result.sigma["up"][:, 0, 0].imag),
):
    axes.plot(omega, theirs, color="0.75", linewidth=4, label="NRG Ljubljana")
    axes.plot(omega, ours, color="C3", linewidth=1.4, label="triqs_nqs")
    axes.set(xlabel="ω / D", xlim=(-2.5, 4), ylim=(0, None))
left.set_ylabel("A(ω) D")
right.set_ylabel("−Im Σ(ω) / D")
left.legend(frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
print(f"Z = {result.quasiparticle_weight['up'][0]:.3f}")
print(f"∫|A − A_NRG| dω = {trapezoid(np.abs(spectrum - nrg['A']), omega):.3f}")
