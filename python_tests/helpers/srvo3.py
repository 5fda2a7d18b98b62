"""Input files for SrVO3, from the reference H(k)."""

import itertools

import numpy as np
from tight_binding import hr_text


def write_srvo3(reference, folder, u=4.0, j=0.6, extra=""):
    """Writes srvo3_hr.dat and srvo3.toml, which ends with `extra`, and returns the path of the latter."""
    table = np.genfromtxt(reference / "srvo3" / "hk.csv", delimiter=",", names=True)
    k = np.column_stack([table["k1"], table["k2"], table["k3"]])
    h = np.array([[table[f"h{min(a, b)}{max(a, b)}"] for b in range(3)] for a in range(3)])
    vectors = itertools.product(range(-4, 5), repeat=3)  # the cell of the 9×9×9 mesh: none is degenerate
    model = {r: h @ (table["weight"] * np.exp(-2j * np.pi * k @ r)) for r in vectors}
    (folder / "srvo3_hr.dat").write_text(hr_text(model, "SrVO3, t2g"))
    path = folder / "srvo3.toml"
    path.write_text(
        f"[interaction]\nU = {u}\nJ = {j}\n"
        f'[lattice]\nkind = "wannier90"\npath = "srvo3_hr.dat"\nfilling = 1\n{extra}'
    )
    return path
