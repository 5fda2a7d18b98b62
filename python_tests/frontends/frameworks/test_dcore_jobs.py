"""`triqs-nqs dcore` on the real DCore."""

from importlib.util import find_spec

import framework_jobs as jobs
import framework_spin_orbit
import h5py
import numpy as np
import pytest
from kramers_kronig import off_the_axis
from launching import needs_launcher

from triqs_nqs import Result
from triqs_nqs.frontends.frameworks.dcore_task import Task

if not find_spec("dcore"):
    pytest.skip("DCore is not installed", allow_module_level=True)
pytestmark = needs_launcher

QUICKLY = ["-o", "preset=fast", "-o", "ground_state=ci"]
BETA = 20
BETHE = {
    "model": {"seedname": "model", "lattice": "bethe", "t": 0.5, "nk": 100, "kanamori": [(2.0, 0.0, 0.0)]},
    "system": {"beta": BETA, "n_iw": 200, "fix_mu": True, "mu": 0.8},
    "impurity_solver": {"name": "TRIQS/cthyb", "n_cycles{int}": 1000},
    "control": {"max_step": 1, "sigma_mix": 1.0},
    "post": {"dir_post": "spectra"},
    "post.anacont": {"omega_min": -6, "omega_max": 7, "Nomega": 1301},
}


def prepare(folder, **changes):
    sections = {title: keys | changes.get(title, {}) for title, keys in BETHE.items()}
    jobs.write_ini(folder / "job.ini", sections | {"post.spectrum": {"broadening": 0.03}})
    jobs.dcore_program(folder, "dcore_pre", "job.ini")


def matsubara(folder, index=0):
    values = np.load(folder / "model_sigma_iw.npz")[f"data{index}"]
    return values[len(values) // 2 :][:10]


def assert_axes_agree(folder, index):
    """The spectrum of the stored Σ(ω) gives the Σ(iω_n) that the loop has stored."""
    stored, used = np.load(folder / "spectra/sigma_w.npz"), matsubara(folder, index)
    found = off_the_axis(stored["omega"], stored[f"data{index}"], 1j * np.pi * (2 * np.arange(10) + 1) / BETA)
    assert stored["omega"] == pytest.approx(np.linspace(-6, 7, 1301))
    assert found - found[-1].real == pytest.approx(used - used[-1].real, abs=0.05 * abs(used.imag).max())


def matrix_file(path, blocks):
    """DCore's format for a matrix in each spin block."""
    rows = [f"{s} {i} {j} {x.real} {x.imag}" for (s, i, j), x in np.ndenumerate(np.array(blocks, complex))]
    path.write_text("\n".join(rows) + "\n")
    return path.name


@pytest.mark.thorough
def test_one_band_on_two_ranks_to_the_spectrum(tmp_path):
    """At the job's temperature. DCore needs NumPy 1, so this also shows that the solver runs with that."""
    prepare(tmp_path)
    jobs.dcore(tmp_path, "job.ini", "--np", 2, *QUICKLY, "-o", "checkpoint=stages")
    assert Task.read(tmp_path / "work/imp_shell0_ite1/task.h5").settings.options["checkpoint"] == str(
        tmp_path / "stages"
    )
    jobs.dcore_program(tmp_path, "dcore_spectrum", "job.ini", "--np", 1)
    assert_axes_agree(tmp_path, 0)
    result = Result.load(tmp_path / "model_triqs_nqs_0.h5")
    assert result.beta == BETA and result.diagnostics["preset"] == "fast"
    assert result.problem.h_loc0["up"] == pytest.approx(-0.8, abs=1e-4)
    omega, density = np.loadtxt(tmp_path / "spectra/dos.dat")[:, :2].T
    zeta = omega + 0.03j + 0.8 - result._on_mesh(omega).sigma["up"][:, 0, 0]
    semicircle = 2 * (zeta - np.sqrt(zeta - 1) * np.sqrt(zeta + 1))
    assert jobs.distance(omega, density, -semicircle.imag / np.pi) < 0.01
    with h5py.File(tmp_path / "model.out.h5") as archive:
        (filling, double), _ = archive["dmft_out/nn_equal_time/0"]
    assert filling == pytest.approx(result.density["up"].item()) and 0 < double < filling**2


@pytest.mark.slow
def test_iterations_and_restarts_are_warm_and_a_new_run_is_cold(tmp_path):
    def ends_warm(**control):
        prepare(tmp_path, control=control)
        jobs.dcore(tmp_path, "job.ini", "--zero-temperature", *QUICKLY)
        return "warm start" in Result.load(tmp_path / "model_triqs_nqs_0.h5").diagnostics["seconds"]

    assert ends_warm(max_step=2)
    assert not ends_warm()
    assert ends_warm(restart=True)


@pytest.mark.slow
def test_a_complex_atom_with_spin_orbit_blocks_against_dcore_itself(tmp_path):
    """Without hopping, DCore's own diagonalisation is exact. Both solve at the job's temperature."""
    random = np.random.default_rng(1).normal(size=(2, 4, 4))
    mixing = random[0] + 1j * random[1]
    jobs.write_hr(tmp_path / "model_hr.dat", {(0, 0, 0): 0.1 * (mixing + mixing.conj().T)})
    matrix_file(tmp_path / "rotation.in", [np.linalg.qr(mixing)[0]])
    model = {"lattice": "wannier90", "spin_orbit": True, "norb": 2, "nk": 1, "kanamori": [(2.0, 1.4, 0.3)]}
    changes = {"model": model, "system": {"beta": 5, "mu": 1.5}}
    prepare(tmp_path, **changes, impurity_solver={"name": "scipy/sparse"})
    jobs.dcore_program(tmp_path, "dcore", "job.ini", "--np", 1)
    exact = matsubara(tmp_path)
    assert abs(exact - exact.swapaxes(1, 2)).max() > 0.1
    for rotation in ("Hloc", tmp_path / "rotation.in"):
        prepare(tmp_path, **changes, impurity_solver={"basis_rotation": rotation})
        jobs.dcore(tmp_path, "job.ini")
        assert matsubara(tmp_path) == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("average", ["none", "time_reversal"])
def test_two_shells_in_a_field(average, tmp_path):
    """The four blocks have different Σ, unless DCore averages the spins."""
    hopping = dict.fromkeys(
        [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)], np.array([[-0.3, 0.1], [0.1, -0.2]])
    )
    jobs.write_hr(tmp_path / "model_hr.dat", {(0, 0, 0): np.diag([0.0, 0.2])} | hopping)
    field = matrix_file(tmp_path / "field.in", [[[0.15]], [[-0.15]]])
    model = {"lattice": "wannier90", "ncor": 2, "norb": "1, 1", "nk0": 12, "nk1": 12, "nk2": 1}
    model |= {"kanamori": [(2.0, 0.0, 0.0), (1.2, 0.0, 0.0)], "local_potential_matrix": {0: field, 1: field}}
    prepare(tmp_path, model=model, control={"time_reversal": average == "time_reversal"})
    jobs.dcore(tmp_path, "job.ini", "--zero-temperature", *QUICKLY)
    for index in range(4):
        assert_axes_agree(tmp_path, index)
    stored = np.load(tmp_path / "spectra/sigma_w.npz")
    assert np.allclose(stored["data0"], stored["data1"]) == (average == "time_reversal")


@pytest.mark.slow
def test_symmetry_generators_act_on_the_real_axis_too(tmp_path):
    exchange = matrix_file(tmp_path / "exchange.in", [[[0, 1], [1, 0]]] * 2)
    splitting = matrix_file(tmp_path / "levels.in", [np.diag([0.3, -0.3])] * 2)
    model = {"norb": 2, "kanamori": [(1.0, 0.5, 0.0)], "local_potential_matrix": {0: splitting}}
    prepare(tmp_path, model=model, system={"mu": 0.3}, control={"symmetry_generators": [(0, exchange)]})
    jobs.dcore(tmp_path, "job.ini", "--zero-temperature", *QUICKLY)
    assert_axes_agree(tmp_path, 0)
    sigma = np.load(tmp_path / "spectra/sigma_w.npz")["data0"]
    assert sigma[:, 0, 0] == pytest.approx(sigma[:, 1, 1])


@pytest.mark.slow
def test_spin_orbit_coupling_keeps_the_bands_and_the_kramers_pairs(tmp_path):
    framework_spin_orbit.run(tmp_path, 0.0, 0.0, 1, *QUICKLY, mesh=4)
    assert framework_spin_orbit.band_error(tmp_path) < 1e-4
    framework_spin_orbit.run(tmp_path, 1.0, 0.1, 1, *QUICKLY, mesh=4)
    assert framework_spin_orbit.kramers_splitting(tmp_path) < 1e-6


@pytest.mark.slow
def test_jobs_that_cannot_run(tmp_path):
    def refusal(*arguments, **how):
        return jobs.dcore(tmp_path, *arguments, statuses=[2], **how)

    assert "There is no file job.ini" in refusal("job.ini")
    jobs.write_ini(tmp_path / "job.ini", BETHE)
    assert "Run dcore_pre first" in refusal("job.ini")
    prepare(tmp_path)
    assert "without mpirun" in refusal("job.ini", ranks=2)
    assert "--np must be" in refusal("job.ini", "--np", 0)
    assert "triqs-nqs: resolution is" in refusal("job.ini", "-o", "resolution=1000")
    for section, message in [
        ({"mpi": {"command": "no_such_mpirun -np #"}}, "not on the PATH"),
        ({"post.anacont": {"omega_min": 2}}, "omega_min < omega_max"),
        ({"post.anacont": {"Nomega": "many"}}, "cannot read its input"),
    ]:
        jobs.write_ini(tmp_path / "job.ini", BETHE | section)
        assert message in refusal("job.ini")
