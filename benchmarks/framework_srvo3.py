"""SrVO3 through our command, DFTTools, solid_dmft and DCore, and against CTHYB.

    python benchmarks/framework_srvo3.py command dfttools solid_dmft coarse  (with TRIQS)
    python benchmarks/framework_srvo3.py dcore                               (with DCore)
    python benchmarks/framework_srvo3.py cthyb                               (with TRIQS, after solid_dmft)

Each call runs the routes that it names, and then compares all that have been run. The model is that of
example_dmft/srvo3.toml, at T = 0. The command and DFTTools work on the real axis, and the other two on the
Matsubara axis.
"""

import itertools
import shutil
import sys

import framework_jobs as jobs
import h5py
import numpy as np
from cthyb_peer import matsubara, sigma_of_run
from measuring import KEPT

from triqs_nqs import Result

U, J, BETA = 4.0, 0.6, 40
BINS = 200
ITERATIONS = 8
OMEGA = np.linspace(-10, 14, 4801)
CTHYB_RUNS, CTHYB_CYCLES = 6, 15_000

# The loop of example_dmft/dfttools_real_axis.py, for three orbitals.
DFTTOOLS_LOOP = """
from triqs.gfs import MeshReFreq, inverse
from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
from triqs_dft_tools.sumk_dft import SumkDFT
from triqs_nqs import Solver

mesh, eta = MeshReFreq(-8, 12, 2001), 0.01
lattice = SumkDFT("srvo3.h5", mesh=mesh)
S = Solver(gf_struct=lattice.gf_struct_solver_list[0], mesh_w=mesh)
spins = [name for name, _ in S.gf_struct]
h_int = h_int_kanamori(spins, 3, *U_matrix_kanamori(3, U, J), J, off_diag=True)
S.Sigma_w << 1.4
lattice.chemical_potential = 0.81
for _ in range(ITERATIONS):
    lattice.set_Sigma([S.Sigma_w])
    lattice.calc_mu(precision=1e-3, broadening=eta, beta=1000.0, delta=0.05)
    S.G0_w << inverse(inverse(lattice.extract_G_loc(broadening=eta)[0]) + S.Sigma_w)
    S.solve(h_int=h_int, eta=eta, ground_state="ci")
S.result.save("srvo3_triqs_nqs_0.h5")
"""


def command(folder):
    text = (jobs.EXAMPLES / "srvo3.toml").read_text()
    (folder / "srvo3.toml").write_text(text + '\n[solver]\nground_state = "ci"\n')
    jobs.python(folder, jobs.COMMAND, "run", "srvo3.toml")
    shutil.copy(folder / "srvo3.h5", folder / "srvo3_triqs_nqs_0.h5")


def converge_k_sum(folder):
    """Replace the archive's H(k) by bins of the density of states on 80³ points, which are few and smooth.

    That is exact for the local G, since the three bands do not mix and have one density of states.
    """
    k = jobs.regular_mesh(80, 80, 80) + np.array([0.13, 0.31, 0.5]) / 80
    band = jobs.hamiltonians({r: h[0, 0] for r, h in jobs.read_hr(folder / "srvo3_hr.dat").items()}, k).real
    counts, edges = np.histogram(band, bins=BINS)
    energies = np.histogram(band, edges, weights=band)[0] / counts
    with h5py.File(folder / "srvo3.h5", "a") as archive:
        archive["dft_input/hopping"][:, 0] = np.multiply.outer(energies, np.multiply.outer(np.eye(3), [1, 0]))
        archive["dft_input/bz_weights"][:] = counts / counts.sum()


def dfttools(folder):
    jobs.convert(folder, "srvo3", (BINS, 1, 1), 1.0, [(0, 3)])
    converge_k_sum(folder)
    jobs.python(folder, f"{jobs.TRIQS_4_NAMES}U, J, ITERATIONS = {U}, {J}, {ITERATIONS}\n{DFTTOOLS_LOOP}")


def solid_dmft(folder):
    jobs.convert(folder, "srvo3", (BINS, 1, 1), 1.0, [(0, 3)])
    converge_k_sum(folder)
    _run_solid_dmft(folder)


def coarse(folder):
    """solid_dmft on an ordinary k mesh."""
    jobs.convert(folder, "srvo3", (16, 16, 16), 1.0, [(0, 3)])
    jobs.merge_equal_k_points(folder / "srvo3.h5")
    _run_solid_dmft(folder)


def _run_solid_dmft(folder):
    general = {"seedname": "srvo3", "beta": BETA, "n_iw": 200, "n_tau": 2001}
    general |= {"h_int_type": "kanamori", "U": U, "J": J, "dc_type": 1, "dc_dmft": False}
    jobs.write_config(
        folder, general | {"enforce_off_diag": False, "n_iter_dmft": ITERATIONS, "prec_mu": 1e-3}
    )
    jobs.solid_dmft(folder, *jobs.COLD_AND_QUICK)
    shutil.copy(folder / "out/srvo3_triqs_nqs_0.h5", folder)


def dcore(folder):
    model = {
        "seedname": "srvo3",
        "lattice": "wannier90",
        "nelec": 1,
        "norb": 3,
        "nk0": BINS,
        "nk1": 1,
        "nk2": 1,
    }
    sections = {
        "model": model | {"kanamori": [(U, U - 2 * J, J)]},
        "system": {"beta": BETA, "n_iw": 200, "prec_mu": 1e-3, "mu": 0.81},
        "control": {"max_step": ITERATIONS, "sigma_mix": 1.0, "initial_static_self_energy": {0: "sigma.in"}},
    }
    shutil.copy(jobs.EXAMPLES / "with_dcore/sigma.in", folder)
    jobs.write_ini(folder / "srvo3.ini", sections)
    jobs.dcore_program(folder, "dcore_pre", "srvo3.ini")
    converge_k_sum(folder)
    jobs.dcore(folder, "srvo3.ini", *jobs.COLD_AND_QUICK)


ROUTES = {route.__name__: route for route in (command, dfttools, solid_dmft, dcore, coarse)}


def last_result(route):
    path = KEPT / "frameworks" / f"srvo3_{route}" / "srvo3_triqs_nqs_0.h5"
    return Result.load(path) if path.exists() else None


def first(by_block):
    """The first orbital's element of a function. All spin-orbitals are equivalent."""
    return next(iter(by_block.values()))[..., 0, 0]


def compare():
    results = {route: result for route in ROUTES if (result := last_result(route))}
    spectra = {route: -first(result._on_mesh(OMEGA).g).imag / np.pi for route, result in results.items()}
    weights = {
        route: next(iter(result.quasiparticle_weight.values()))[0] for route, result in results.items()
    }
    for route, result in results.items():
        print(f"{route:11} Z = {weights[route]:.4f}, n = {6 * first(result.density).real:.4f}")
    for one, other in itertools.combinations(results, 2):
        change, area = weights[other] / weights[one] - 1, jobs.distance(OMEGA, spectra[one], spectra[other])
        print(f"{one:11}{other:11} Z differs by {change:+.1%}, ∫|δA| dω = {area:.3f}")


def against_cthyb():
    """On the last Δ of solid_dmft's loop. CTHYB is at the job's β, and our solution at T = 0."""
    result = last_result("solid_dmft")
    delta, level = next(iter(result.problem.delta.values())), first(result.problem.h_loc0).real
    runs = np.array(
        [
            sigma_of_run(
                3, U, J, level, delta, BETA, seed=seed, cycles=CTHYB_CYCLES, warmup=1000, length_cycle=100
            )
            for seed in range(CTHYB_RUNS)
        ]
    )
    theirs, bar = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(CTHYB_RUNS)
    ours = first(result.sigma_at(1j * matsubara(BETA)))
    dynamic = np.abs(ours - first(result.sigma_at(1e8j)))
    print(
        "ω_n, Σ of triqs_nqs and of CTHYB, its error bar, and the difference over |Σ − Σ_H| and in Im Σ alone"
    )
    errors = abs(ours - theirs) / dynamic, ours.imag / theirs.imag - 1
    for row in zip(matsubara(BETA), ours, theirs, bar, *errors, strict=True):
        print("{:.3f}  {:.4f}  {:.4f}  {:.4f}  {:.1%}  {:+.1%}".format(*row))


def main(names):
    for name in names:
        if name == "cthyb":
            against_cthyb()
            continue
        folder, before = jobs.new_folder(f"srvo3_{name}"), jobs.cpu_seconds()
        shutil.copy(jobs.EXAMPLES / "srvo3_hr.dat", folder)
        ROUTES[name](folder)
        print(f"{name}: {jobs.cpu_seconds() - before:.0f} s of CPU time")
    compare()


if __name__ == "__main__":
    main(sys.argv[1:])
