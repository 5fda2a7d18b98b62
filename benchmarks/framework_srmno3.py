"""SrMnO3 through solid_dmft: the full d shell of Mn among nine p orbitals, paramagnetic and at T = 0.

    python benchmarks/framework_srmno3.py

The bands are the mean of the two spins of a ferromagnetic calculation. The interaction is Slater's, and the
double counting is the fully localised limit at a fixed filling. The loop runs with the fast preset.
"""

import gzip

import framework_jobs as jobs
import h5py
import numpy as np
from materials import REFERENCE

from triqs_nqs import Result

U, J = 5.0, 1.0
ELECTRONS = 21  # Mn⁴⁺ has three, and each O²⁻ six
COUNTED = 4.2  # the filling in the double counting. The bands' own 5.0 gives a metal, which SrMnO3 is not.
MU = 6.5  # in the gap
MESH = (9, 9, 9)
ITERATIONS = 20
MIXING = 0.7
FILLING = """
from h5 import HDFArchive
from triqs_dft_tools.sumk_dft import SumkDFT

with HDFArchive("out/srmno3.h5", "r") as archive:
    last = archive["DMFT_results"]["last_iter"]
    sum_k = SumkDFT("srmno3.h5", mesh=last["Sigma_freq_0"].mesh)
    sum_k.block_structure = archive["DMFT_input"]["block_structure"]
    sum_k.set_dc(last["DC_pot"], last["DC_energ"])
    sum_k.put_Sigma([last["Sigma_freq_0"]])
    print(f"electrons in all bands: {sum_k.total_density(last['chemical_potential_post']).real:.4f}")
"""


def write_mean_of_spins(folder):
    path, models = folder / "srmno3_hr.dat", []
    for spin in ("up", "down"):
        path.write_bytes(gzip.decompress((REFERENCE / f"wannier90/SrMnO3_{spin}_hr.dat.gz").read_bytes()))
        models.append(jobs.read_hr(path))
    up, down = models
    jobs.write_hr(path, {vector: (up[vector] + down[vector]) / 2 for vector in up})


def run(folder):
    write_mean_of_spins(folder)
    jobs.convert(folder, "srmno3", MESH, ELECTRONS, [(0, 5)])
    general = {"seedname": "srmno3", "beta": 40, "n_iw": 501, "n_tau": 5001, "w_range": [-15, 10]}
    general |= {"h_int_type": "full_slater", "h_int_basis": "wannier90", "U": U, "J": J}
    general |= {"dc_type": 0, "dc_dmft": False, "enforce_off_diag": False, "block_threshold": 1e-3}
    general |= {"mu_initial_guess": 6.9, "fixed_mu_value": MU, "g0_mix": MIXING, "h5_save_freq": 1}
    general |= {"n_iter_dmft": ITERATIONS, "gimp_conv_crit": 2e-3}
    jobs.write_config(folder, general, advanced={"dc_fixed_occ": [COUNTED]})
    return jobs.solid_dmft(folder, *jobs.COLD_AND_QUICK, "-o", "preset=fast", statuses=(0, 3))


def report(folder):
    with h5py.File(folder / "out/srmno3.h5") as archive:
        print("|G_imp − G_loc|:", jobs.history(archive["DMFT_results/convergence_obs/d_Gimp/0"]).round(5))
        _, blocks = jobs.stored_function(archive["DMFT_results/last_iter/Sigma_Refreq_0"])
    largest = max(np.linalg.eigvalsh((x - x.conj().swapaxes(1, 2)) / 2j).max() for x in blocks.values())
    print(f"the largest eigenvalue of Im Σ(ω): {largest:.1e} eV")
    print(jobs.python(folder, jobs.TRIQS_4_NAMES + FILLING).splitlines()[-1], f"(nominal {ELECTRONS})")
    print(Result.load(folder / "out/srmno3_triqs_nqs_0.h5").summary())


if __name__ == "__main__":
    place = jobs.new_folder("srmno3")
    printed = run(place)
    print(*(line for line in printed.splitlines() if "time for solver" in line), sep="\n")
    print(f"{jobs.cpu_seconds():.0f} s of CPU time")
    report(place)
