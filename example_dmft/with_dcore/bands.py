"""Draw the A(k, ω) that dcore_spectrum has written for SrVO3."""

import numpy as np
from matplotlib import pyplot

LABELS = "ΓXMΓR"  # as knode in srvo3.ini

omega = np.load("post/sigma_w.npz")["omega"]
up, _ = np.loadtxt("post/akw.dat").reshape(2, -1, omega.size, 3)  # by spin, k and ω
distance, spectrum = up[:, 0, 0], up[:, :, 2]

figure, axes = pyplot.subplots(layout="constrained")
image = axes.pcolormesh(distance, omega, spectrum.T, cmap="magma", vmin=0, vmax=3, shading="gouraud")
axes.set_xticks(distance[:: len(distance) // (len(LABELS) - 1)], LABELS)
axes.set(ylabel="ω (eV)", ylim=(-3, 4))
figure.colorbar(image, label="A(k, ω) (1/eV)")
figure.savefig("dcore.png", dpi=110)
