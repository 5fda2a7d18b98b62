"""`triqs-nqs solid_dmft` on the real solid_dmft, in whichever version is installed."""

import io
import shutil
from importlib import import_module
from importlib.util import find_spec

import framework_jobs as jobs
import h5py
import numpy as np
import pytest
from kramers_kronig import off_the_axis
from launching import needs_launcher

from triqs_nqs import Result

if not all(map(find_spec, ("triqs", "triqs_dft_tools", "solid_dmft"))):
    pytest.skip("TRIQS, DFTTools or solid_dmft is not installed", allow_module_level=True)

QUICKLY = ["-o", "preset=fast", "-o", "ground_state=ci"]
GENERAL = {"seedname": "model", "beta": 20, "n_iw": 200, "n_tau": 2001, "n_iter_dmft": 1, "prec_mu": 1e-3}
GENERAL |= {"h_int_type": "kanamori", "U": 2.0, "J": 0.0, "dc_type": 0, "dc_dmft": False}
GENERAL |= {"w_range": [-6, 7], "n_w": 1301}
STEPS = [tuple(sign * axis) for axis in np.eye(3, dtype=int) for sign in (1, -1)]
reads_toml = pytest.mark.skipif(
    import_module("solid_dmft.version").version < "3.3", reason="this solid_dmft reads .ini files"
)


def one_band(folder, electrons):
    hoppings = {step: [[-0.1 - 0.02 * np.flatnonzero(step)[0]]] for step in STEPS}
    jobs.write_hr(folder / "model_hr.dat", {(0, 0, 0): [[0.0]]} | hoppings)
    jobs.convert(folder, "model", (8, 8, 8), electrons, [(0, 1)])
    jobs.merge_equal_k_points(folder / "model.h5")


def two_atoms(folder, electrons):
    """Each atom hops only to those of the other sublattice."""
    model = {(0, 0, 0): np.array([[0, -0.25], [-0.25, 0]])}
    for step in STEPS:
        model[step] = -0.2 * np.eye(2, k=sum(step))
    jobs.write_hr(folder / "model_hr.dat", model)
    jobs.convert(folder, "model", (4, 4, 4), electrons, [(0, 1), (1, 1)])


def last_iteration(folder):
    """From a copy in memory, since an open file would be locked for the next job."""
    return h5py.File(io.BytesIO((folder / "out/model.h5").read_bytes()))["DMFT_results/last_iter"]


def matsubara(last, name, block, count=10):
    values = jobs.as_complex(last[name][block]["data"])
    return values[len(values) // 2 :][:count]


def assert_axes_agree(last, index, block):
    """The spectra of the stored G(ω) and Σ(ω) give the G(iω_n) and Σ(iω_n) that the loop has used."""
    z = 1j * np.pi * (2 * np.arange(10) + 1) / GENERAL["beta"]
    for name in ("Gimp", "Sigma"):
        omega, blocks = jobs.stored_function(last[f"{name}_Refreq_{index}"])
        found, used = off_the_axis(omega, blocks[block], z), matsubara(last, f"{name}_freq_{index}", block)
        assert (omega[0], omega[-1], omega.size) == (-6, 7, 1301)
        assert found - found[-1].real == pytest.approx(used - used[-1].real, abs=0.05 * abs(used.imag).max())


@reads_toml
@needs_launcher
@pytest.mark.thorough
def test_one_band_at_the_temperature_of_the_job_on_two_ranks(tmp_path):
    one_band(tmp_path, 0.9)
    measuring = {"measure_chi": "SzSz", "measure_density_matrix": True}
    jobs.write_config(tmp_path, GENERAL | {"n_iter_dmft": 2}, measuring)
    jobs.solid_dmft(tmp_path, *QUICKLY, ranks=2)
    last, result = last_iteration(tmp_path), Result.load(tmp_path / "out/model_triqs_nqs_0.h5")
    assert result.beta == 20 and result.diagnostics["preset"] == "fast"
    assert_axes_agree(last, 0, "up_0")
    # ⟨S_z²⟩ = (n − 2 d) / 4, where the double occupancy d has U d = T Σ_n Σ(iω_n) G(iω_n) exp(iω_n 0⁺).
    green, sigma = (matsubara(last, name, "up_0", 200).ravel() for name in ("Gimp_freq_0", "Sigma_freq_0"))
    filling = -jobs.as_complex(last["Gimp_time_0/up_0/data"])[-1].real.item()
    double = filling**2 + ((sigma - 2 * filling) * green).real.sum() / 20
    assert jobs.as_complex(last["O_SzSz_time_0/data"])[0] == pytest.approx((filling - double) / 2, abs=0.003)
    assert jobs.as_complex(last["O_SzSz_Refreq_0/data"])[601:].imag.max() > 0.1


@reads_toml
@pytest.mark.slow
def test_a_restart_and_a_loaded_self_energy_start_warm(tmp_path):
    def starts_warm(jobname, **keys):
        jobs.write_config(tmp_path, GENERAL | {"U": 1.0, "jobname": jobname} | keys)
        jobs.solid_dmft(tmp_path, "--zero-temperature", *QUICKLY)
        return "warm start" in Result.load(tmp_path / jobname / "model_triqs_nqs_0.h5").diagnostics["seconds"]

    one_band(tmp_path, 1.0)
    assert not starts_warm("out")
    assert starts_warm("out")
    assert starts_warm("new", load_sigma=True, path_to_sigma="out/model.h5")

    with h5py.File(tmp_path / "new/model.h5", "a") as archive:
        archive.copy("DMFT_results/last_iter/Sigma_Refreq_0", "DMFT_results/last_iter/Sigma_maxent_0")
    jobs.write_config(tmp_path, GENERAL | {"jobname": "new", "n_iter_dmft": 0})
    assert "Sigma_maxent_0 from an earlier run" in jobs.solid_dmft(tmp_path, "--zero-temperature", *QUICKLY)


@reads_toml
@pytest.mark.slow
def test_the_copied_atom_of_an_antiferromagnet_gets_its_spectra(tmp_path):
    two_atoms(tmp_path, 2.0)
    order = {"magnetic": True, "afm_order": True, "magmom": [0.5, -0.5], "n_iter_dmft": 2}
    jobs.write_config(tmp_path, GENERAL | order, {"measure_chi": "NN", "measure_density_matrix": True})
    printed = jobs.solid_dmft(tmp_path, "--zero-temperature", *QUICKLY)
    last = last_iteration(tmp_path)
    assert printed.count("triqs_nqs: from G0_iw") == 2 and "O_NN_Refreq_1" in last
    assert abs(matsubara(last, "Gimp_freq_1", "up_0") - matsubara(last, "Gimp_freq_1", "down_0")).max() > 0.5
    for index, block in [(0, "up_0"), (1, "up_0"), (1, "down_0")]:
        assert_axes_agree(last, index, block)


@reads_toml
@pytest.mark.slow
def test_real_cthyb_solves_the_other_atom(tmp_path):
    """The two atoms have the same Weiss field, so the two solvers must agree."""
    pytest.importorskip("triqs_cthyb")
    two_atoms(tmp_path, 1.8)
    jobs.write_config(tmp_path, GENERAL | {"beta": 10}, {"n_cycles_tot": 200_000})
    jobs.solid_dmft(tmp_path, "--impurities", "1", *QUICKLY)
    last = last_iteration(tmp_path)
    theirs, ours = (matsubara(last, f"Sigma_freq_{index}", "up_0", 3) for index in (0, 1))
    assert ours == pytest.approx(theirs, rel=0.03) and not np.array_equal(ours, theirs)
    assert "Sigma_Refreq_1" in last and "Sigma_Refreq_0" not in last
    assert "impurities are 0 to 1" in jobs.solid_dmft(tmp_path, "--impurities", "1,2", statuses=[2])


@reads_toml
@pytest.mark.slow
def test_hubbard_i_solves_the_other_atom(tmp_path):
    if not find_spec("triqs_hubbardI"):
        pytest.skip("triqs_hubbardI is not installed")
    two_atoms(tmp_path, 2.0)
    atomic = {"type": "hubbardI", "idx_impurities": [0], "n_l": 10, "measure_density_matrix": False}
    jobs.write_config(tmp_path, GENERAL | {"eta": 0.05}, atomic, {"idx_impurities": [1]})
    jobs.solid_dmft(tmp_path, *QUICKLY)
    last = last_iteration(tmp_path)
    assert_axes_agree(last, 1, "up_0")
    assert "G0_Refreq_0" in last and not (tmp_path / "out/model_triqs_nqs_0.h5").exists()
    assert "type hubbardI" in jobs.solid_dmft(tmp_path, "--impurities", "0", statuses=[2])


@reads_toml
@pytest.mark.slow
def test_the_keys_for_cthyb_change_nothing_and_it_need_not_be_installed(tmp_path):
    one_band(tmp_path, 0.9)
    without_cthyb = (
        f"import sys\nsys.modules['triqs_cthyb'] = sys.modules['triqs_hubbardI'] = None\n{jobs.TRIQS_4_NAMES}"
    )
    variants = [
        {},
        {"delta_interface": True, "perform_tail_fit": True, "fit_min_w": 5, "random_seed": "it + rank"},
        {"legendre_fit": True, "n_l": 20, "measure_pert_order": True, "loc_n_max": 1},
        {"crm_dyson_solver": True, "measure_density_matrix": True},
    ]
    found = []
    for keys in variants:
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        jobs.write_config(tmp_path, GENERAL | {"store_solver": True}, keys)
        jobs.python(tmp_path, without_cthyb + jobs.COMMAND, "solid_dmft", "--zero-temperature", *QUICKLY)
        found.append(matsubara(last_iteration(tmp_path), "Sigma_freq_0", "up_0"))
    assert np.ptp(np.abs(found), axis=0).max() < 1e-6 and found[0].imag.min() < -0.1


@reads_toml
@pytest.mark.slow
@pytest.mark.parametrize("is_diagonal", [False, True])
def test_diag_delta(is_diagonal, tmp_path):
    hopping = np.array([[-0.2, 0.08], [0.08, -0.1]])
    jobs.write_hr(tmp_path / "model_hr.dat", {(0, 0, 0): np.diag([0, 0.2])} | dict.fromkeys(STEPS, hopping))
    jobs.convert(tmp_path, "model", (4, 4, 4), 1.0, [(0, 2)])
    jobs.write_config(tmp_path, GENERAL | {"U": 0.1}, {"delta_interface": True, "diag_delta": is_diagonal})
    jobs.solid_dmft(tmp_path, "--zero-temperature", *QUICKLY, statuses=(0, 3))
    delta = Result.load(tmp_path / "out/model_triqs_nqs_0.h5").problem.delta["up_0"](np.array([1j]))[0]
    assert abs(delta[0, 1]) < 1e-6 if is_diagonal else abs(delta[0, 1]) > 0.03


@reads_toml
@needs_launcher
@pytest.mark.slow
def test_an_error_on_one_rank_ends_all(tmp_path):
    one_band(tmp_path, 1.0)
    jobs.write_config(tmp_path, GENERAL | {"no_such_key": 1})
    assert "no_such_key" in jobs.solid_dmft(tmp_path, ranks=2, statuses=[1])


# Version 3.2 needs the density matrix in the blocks of the lattice, as DFTTools 3.2 gave it.
OLD_DFTTOOLS = """
from triqs_dft_tools.sumk_dft import SumkDFT
SumkDFT.density_matrix = lambda lattice, **_: [
    g.density() for g in lattice.extract_G_loc(transform_to_solver_blocks=False, with_Sigma=False)
]
"""


@pytest.mark.slow
@pytest.mark.skipif(not reads_toml.args[0], reason="this solid_dmft reads .toml files")
def test_version_3_2(tmp_path):
    one_band(tmp_path, 0.9)
    general = {key: value for key, value in GENERAL.items() if key not in ("w_range", "n_w")}
    sections = {
        "general": general | {"jobname": "out", "solver_type": "cthyb", "dc": True, "measure_chi": "SzSz"},
        "solver": {"length_cycle": 10, "n_warmup_cycles": 10, "n_cycles_tot": 100},
    }
    jobs.write_ini(tmp_path / "dmft_config.ini", sections)
    jobs.python(
        tmp_path,
        jobs.TRIQS_4_NAMES + OLD_DFTTOOLS + jobs.COMMAND,
        "solid_dmft",
        "--zero-temperature",
        *QUICKLY,
    )
    omega, green = jobs.stored_function(last_iteration(tmp_path)["Gimp_Refreq_0"])
    assert jobs.distance(omega, green["up_0"].imag / np.pi, 0) == pytest.approx(1, abs=0.01)
