"""A t2g shell with spin-orbit coupling through DCore: its Kramers pairs, and its bands at U = 0.

    python benchmarks/framework_spin_orbit.py

The model has SrVO3's hoppings, five electrons, λ = 0.4 eV, and a tetragonal crystal field that leaves three
pairs. DCore hands over one complex 6 × 6 block, and is not asked to average anything.
"""

import framework_jobs as jobs
import h5py
import numpy as np

from triqs_nqs import Result

LAMBDA = 0.4
CRYSTAL_FIELD = np.diag([0.0, 0.0, -0.15])
PATH = np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0], [0.5, 0.5, 0.5]])
POINTS_PER_LINE, ETA = 5, 0.05
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def model():
    """The spin-orbitals are yz, zx and xy with spin up, and then with spin down."""
    hoppings = jobs.read_hr(jobs.EXAMPLES / "srvo3_hr.dat")
    with_spin = {r: np.kron(np.eye(2), h).astype(complex) for r, h in hoppings.items()}
    moment = 1j * np.cross(np.eye(3)[:, None], np.eye(3))  # L of the t2g orbitals is minus that of p orbitals
    coupling = LAMBDA / 2 * sum(map(np.kron, PAULI, moment))
    with_spin[0, 0, 0] += coupling + np.kron(np.eye(2), CRYSTAL_FIELD)
    return with_spin


def run(folder, u, j, iterations, *options, mesh=8):
    jobs.write_hr(folder / "t2g_hr.dat", model())
    nodes = ",".join("(K,{},{},{})".format(*k) for k in PATH)
    lattice = {"seedname": "t2g", "lattice": "wannier90", "spin_orbit": True, "nk": mesh}
    sections = {
        "model": lattice | {"nelec": 5, "norb": 3, "kanamori": [(u, u - 2 * j, j)]},
        "system": {"beta": 40, "n_iw": 200, "with_dc": True, "prec_mu": 1e-3},
        "impurity_solver": {"name": "TRIQS/cthyb", "basis_rotation": "Hloc"},
        "control": {"max_step": iterations, "sigma_mix": 1.0},
        "post.anacont": {"omega_min": -5, "omega_max": 3, "Nomega": 401},
        "post.spectrum": {"knode": f"[{nodes}]", "nk_line": POINTS_PER_LINE, "broadening": ETA},
    }
    jobs.write_ini(folder / "t2g.ini", sections)
    jobs.dcore_program(folder, "dcore_pre", "t2g.ini")
    jobs.merge_equal_k_points(folder / "t2g.h5")
    jobs.dcore(folder, "t2g.ini", *jobs.COLD_AND_QUICK, *options, statuses=(0, 3))
    jobs.dcore_program(folder, "dcore_spectrum", "t2g.ini", "--np", 1)


def path_hamiltonians():
    steps = np.linspace(0, len(PATH) - 1, POINTS_PER_LINE * (len(PATH) - 1) + 1)
    k = np.column_stack([np.interp(steps, np.arange(len(PATH)), axis) for axis in PATH.T])
    return jobs.hamiltonians(model(), k)


def band_error(folder):
    """How far DCore's A(k, ω) is from the input's bands with the width η, over their height."""
    with h5py.File(folder / "t2g.out.h5") as archive:
        mu = archive["dmft_out/chemical_potential/1"][()]
    bands = np.linalg.eigvalsh(path_hamiltonians()) - mu
    _, omega, spectrum = np.loadtxt(folder / "post/akw.dat").reshape(len(bands), -1, 3).T
    expected = (ETA / np.pi / ((omega[..., None] - bands) ** 2 + ETA**2)).sum(axis=-1)
    return np.abs(spectrum - expected).max() / expected.max()


def kramers_splitting(folder):
    """The largest splitting of a pair in Re Σ(ω), in Im Σ(ω), and in H(k) + Re Σ(ω), in eV."""
    sigma = np.load(folder / "post/sigma_w.npz")["data0"]
    adjoint = sigma.conj().swapaxes(1, 2)
    real, imaginary = (sigma + adjoint) / 2, (sigma - adjoint) / 2j
    levels = [np.linalg.eigvalsh(part) for part in (real, imaginary, path_hamiltonians()[:, None] + real)]
    return max(np.abs(each[..., 1::2] - each[..., ::2]).max() for each in levels)


def main():
    free = jobs.new_folder("spin_orbit_free")
    run(free, 0.0, 0.0, 1)
    print(f"U = 0: A(k, ω) differs from the input's bands by {band_error(free):.1e} of its maximum")
    folder = jobs.new_folder("spin_orbit")
    run(folder, 1.5, 0.2, 3)
    result = Result.load(folder / "t2g_triqs_nqs_0.h5")
    print(f"U = 1.5, J = 0.2: Kramers pairs are split by at most {kramers_splitting(folder):.1e} eV")
    print("occupations", np.linalg.eigvalsh(result.density["ud"]).round(8))
    print(result.summary())
    print(f"{jobs.cpu_seconds():.0f} s of CPU time")


if __name__ == "__main__":
    main()
