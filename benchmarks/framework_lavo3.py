"""LaVO3 through solid_dmft: four V atoms with rotated t2g shells, paramagnetic and at T = 0.

    python benchmarks/framework_lavo3.py

Two iterations of Hubbard-I, which needs triqs_hubbardI, give the start. The job is then restarted with the
fast preset, and with the default one. The four atoms are one impurity, which DFTTools rotates onto each.
The script then sums over k with the stored Σ(ω), to see whether the lattice has a gap and the same spectrum
on all atoms.
"""

import shutil

import framework_jobs as jobs
import h5py
import numpy as np
from materials import REFERENCE
from scipy.linalg import block_diag

from triqs_nqs import Result

U, J = 5.0, 0.65
MU = 14.85  # the middle of the gap. A search would leave μ at its edge, where the solver sees a faint metal.
MESH = (5, 3, 5)
ETA = 0.02
MIXING = 0.5  # without it the polarised orbitals alternate between two patterns
IN_GAP = 0.1  # per eV and atom: a spectrum below this is the tail of η


def align_signs(folder):
    """Choose the signs of each atom's local orbitals so that all atoms have the same bare G.

    The converter takes the eigenvectors of each atom's levels with whatever signs they come. An off-diagonal
    Σ would then reach some atoms with the wrong sign.
    """
    hamiltonians = jobs.hamiltonians(jobs.read_hr(folder / "lavo3_hr.dat"), jobs.regular_mesh(*MESH))
    green = np.linalg.inv((MU + 1j) * np.eye(12) - hamiltonians).mean(axis=0).reshape(4, 3, 4, 3)
    with h5py.File(folder / "lavo3.h5", "a") as archive:
        stored = archive["dft_input/rot_mat"]
        local = [r.conj().T @ green[atom, :, atom] @ r for atom, r in enumerate(jobs.history(stored))]
        for atom, own in enumerate(local):
            signs = np.sign((own[0] / local[0][0]).real)
            mismatch = np.abs(own * np.outer(signs, signs) - local[0]).max()
            print(f"atom {atom}: signs {signs}, after which its G differs by {mismatch:.0e}", flush=True)
            stored[str(atom)][...] *= signs[:, None]  # the last axis holds the real and imaginary parts


def run(folder):
    shutil.copy(REFERENCE / "wannier90/LaVO3-Pnma_hr.dat", folder / "lavo3_hr.dat")
    jobs.convert(folder, "lavo3", MESH, 8.0, [(0, 3)] * 4)
    align_signs(folder)
    general = {"seedname": "lavo3", "beta": 40, "n_iw": 200, "n_tau": 2001, "n_w": 2001}
    general |= {"h_int_type": "kanamori", "U": U, "J": J, "dc_type": 1, "dc_dmft": False}
    general |= {"mu_initial_guess": 15.4, "fixed_mu_value": MU, "prec_mu": 1e-3}
    # The Weiss field of the bare bands would give a barely coherent metal, which is dear to solve.
    atomic = {"type": "hubbardI", "n_l": 10, "measure_density_matrix": False}
    jobs.write_config(folder, general | {"n_iter_dmft": 2, "eta": ETA}, atomic)
    printed = jobs.python(folder, f"{jobs.TRIQS_4_NAMES}from solid_dmft.main import main\nmain()")
    for preset, criterion in (("fast", 5e-3), ("default", 1e-3)):
        jobs.write_config(
            folder, general | {"n_iter_dmft": 20, "gimp_conv_crit": criterion, "g0_mix": MIXING}
        )
        printed += jobs.solid_dmft(folder, *jobs.COLD_AND_QUICK, "-o", f"preset={preset}", statuses=(0, 3))
    return printed


def spectra_of_atoms(folder):
    """A(ω) of each atom, summed over its orbitals and spins, from what solid_dmft has stored."""
    with h5py.File(folder / "out/lavo3.h5") as archive:
        last = archive["DMFT_results/last_iter"]
        omega, sigma = jobs.stored_function(last["Sigma_Refreq_0"])
        local = sigma["up_0"] - jobs.as_complex(last["DC_pot/0/up"])
        mu, rotations = last["chemical_potential_post"][()], jobs.history(archive["DMFT_input/rot_mat"])
    on_atoms = np.array([block_diag(*(r @ each @ r.conj().T for r in rotations)) for each in local])
    zeta = np.multiply.outer(omega + 1j * ETA + mu, np.eye(12)) - on_atoms
    hamiltonians = jobs.hamiltonians(jobs.read_hr(folder / "lavo3_hr.dat"), jobs.regular_mesh(8, 6, 8))
    green = sum(np.linalg.inv(zeta - h).diagonal(axis1=1, axis2=2) for h in hamiltonians) / len(hamiltonians)
    return omega, -2 * green.imag.reshape(-1, 4, 3).sum(axis=2) / np.pi


def report(folder):
    omega, spectra = spectra_of_atoms(folder)
    outside = omega[spectra[:, 0] > IN_GAP]
    bottom, top = outside[outside < 0].max(), outside[outside > 0].min()
    print(f"A(0) = {np.interp(0, omega, spectra[:, 0]):.4f} per eV and atom")
    print(f"A is below {IN_GAP} from {bottom:.2f} to {top:.2f} eV")
    print("electrons on each atom:", jobs.distance(omega, spectra * (omega < 0)[:, None], 0).round(4))
    print(
        "∫|δA| dω from the first atom, for one spin-orbital:",
        jobs.distance(omega, spectra, spectra[:, :1]) / 6,
    )
    with h5py.File(folder / "out/lavo3.h5") as archive:
        print("|G_imp − G_loc|:", jobs.history(archive["DMFT_results/convergence_obs/d_Gimp/0"]).round(5))
    print(Result.load(folder / "out/lavo3_triqs_nqs_0.h5").summary())


if __name__ == "__main__":
    place = jobs.new_folder("lavo3")
    printed = run(place)
    print(
        *(line for line in printed.splitlines() if "time for solver" in line or "convergence r" in line),
        sep="\n",
    )
    print(f"{jobs.cpu_seconds():.0f} s of CPU time")
    report(place)
