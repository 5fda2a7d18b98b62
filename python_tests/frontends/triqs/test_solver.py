"""The Solver on real TRIQS."""

import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from exact_reference import Exact
from launching import launch_script, needs_launcher
from numpy.testing import assert_allclose
from places import DATA, HELPERS, ROOT
from scipy.integrate import trapezoid

from triqs_nqs import AccuracyWarning, CRMParams, InputError, Solver, solve_generic
from triqs_nqs.frontends.triqs.containers import MESH_OF
from triqs_nqs.frontends.triqs.library import green_functions, points_of

operators = pytest.importorskip("triqs.operators", reason="TRIQS is not installed")
h5 = pytest.importorskip("h5")
gf, c, c_dag, n = green_functions(), operators.c, operators.c_dag, operators.n

IMPORTABLE = [str(HELPERS), str(Path(__file__).parent)]  # for scripts that use this file
QUICK = {"ground_state": "ci", "preset": "fast"}
SPINS = [("up", 1), ("down", 1)]
H_INT, H_LOC0 = 2 * n("up", 0) * n("down", 0), -0.8 * (n("up", 0) + n("down", 0))
TRAINED = {"preset": "fast", "training_steps": 100}


def weiss_field():
    return gf.inverse(gf.iOmega_n + 0.8 - 0.25 * gf.SemiCircular(1))


@pytest.fixture(scope="module")
def solved():
    solver = Solver(50, SPINS, 400, 4001, 60)
    solver.G0_iw << weiss_field()
    solver.solve(h_int=H_INT, n_cycles=10**6, measure_G_l=True, perform_tail_fit=True, **TRAINED)
    return solver


def test_all_outputs_are_one_function(solved):
    transformed = solved.G_iw["up"].copy()
    for source in (gf.Fourier(solved.G_tau["up"]), gf.LegendreToMatsubara(solved.G_l["up"])):
        transformed << source
        assert_allclose(transformed.data, solved.G_iw["up"].data, atol=1e-7)
    transformed << gf.inverse(gf.inverse(solved.G0_iw["up"]) - solved.Sigma_iw["up"])
    assert_allclose(transformed.data, solved.G_iw["up"].data, atol=1e-6)
    assert trapezoid(solved.A_w["up"].data[:, 0, 0], points_of(solved.A_w.mesh).real) == pytest.approx(
        1, abs=1e-3
    )
    for function in (solved.G_iw, solved.G_w):
        assert_allclose(function["up"].density(), solved.orbital_occupations["up"], atol=5e-3)
    assert solved.Sigma_Hartree["up"] == pytest.approx(2 * solved.orbital_occupations["down"], abs=1e-5)
    assert solved.Delta_infty[0] == pytest.approx(-0.8)


@pytest.mark.parametrize("route", ["Delta_tau", "Delta_w", "G0_w"])
def test_the_routes_agree(solved, route):
    mesh = gf.MeshReFreq(-3.7, 5.3, 1402)
    solver = Solver(50, SPINS, 400, 4001, delta_interface=True, mesh_w=mesh)
    if route == "Delta_tau":
        solver.Delta_tau << solved.Delta_tau
    elif route == "Delta_w":
        solver.Delta_w << 0.25 * gf.SemiCircular(1)
    else:
        solver.G0_w << gf.inverse(gf.Omega + 0.03j + 0.8 - 0.25 * gf.SemiCircular(1))
    solver.solve(h_int=H_INT, h_loc0=H_LOC0, **QUICK)
    assert solver.G_w.mesh == solver.Sigma_w.mesh == mesh
    assert_allclose(solver.Sigma_iw["up"].data, solved.Sigma_iw["up"].data, atol=2e-3)
    assert not hasattr(solver, "G0_iw")


def test_complex_blocks_against_exact_diagonalisation():
    from triqs.atom_diag import trace_rho_op

    levels = {"up": np.array([[-1.0, 0.2j], [-0.2j, -0.6]]), "down": np.diag([-0.9, -0.7])}
    energies, couplings = np.array([-0.6, 0.1, 0.8]), np.array([[0.3, 0.1j, 0.2], [0.1, 0.3, -0.2j]])
    h_int = 1.5 * sum(n("up", i) * n("down", j) for i in range(2) for j in range(2))
    exact = Exact(h_int, levels, dict.fromkeys(levels, (energies, couplings)))
    solver = Solver(20, [("up", 2), ("down", 2)], 300, 2001)
    z = points_of(solver.G0_iw.mesh)
    delta = (couplings / (z[:, None, None] - energies)) @ couplings.conj().T
    for name, g0 in solver.G0_iw:
        g0.data[:] = np.linalg.inv(z[:, None, None] * np.eye(2) - levels[name] - delta)
    solver.solve(h_int=h_int, **QUICK)
    hop = c_dag("down", 0) * c("down", 1)
    assert_allclose(solver.G_iw["up"].data[300:310], exact.g_at(z[300:310])["up"], atol=1e-4)
    assert_allclose(solver.orbital_occupations["up"], exact.density["up"].T, atol=1e-4)
    for operator in (h_int, hop + operators.dagger(hop), 1j * (hop - operators.dagger(hop)) * n("up", 1)):
        traced = trace_rho_op(solver.density_matrix, operator, solver.h_loc_diagonalization)
        assert traced == pytest.approx(exact.expectation(operator), abs=1e-4)


def test_the_atom_is_diagonalised_once_for_each_solve():
    from triqs.atom_diag import trace_rho_op

    solver = Solver(gf_struct=SPINS, mesh_w=gf.MeshReFreq(-2, 2, 401))
    solver.Delta_w << 0.25 * gf.SemiCircular(1)
    for h_int in (H_INT, H_INT / 2):
        solver.solve(h_int=h_int, h_loc0=H_LOC0, **QUICK)
        atom = solver.h_loc_diagonalization
        assert solver.h_loc_diagonalization is atom
        assert trace_rho_op(solver.density_matrix, h_int, atom) == pytest.approx(
            solver.result.expectation(h_int)
        )


def test_triqs_own_kanamori_across_1x1_blocks_against_exact_diagonalisation():
    from triqs.operators.util import U_matrix_kanamori, h_int_kanamori

    h_int = h_int_kanamori(["up", "down"], 3, *U_matrix_kanamori(3, 2.5, 0.4), 0.4, off_diag=False)
    levels = {f"{spin}_{a}": [[level]] for spin in ("up", "down") for a, level in enumerate((-2, -2, -1.9))}
    energy, coupling = 0.4, 0.3
    exact = Exact(h_int, levels, dict.fromkeys(levels, ([energy], [coupling])))
    solver = Solver(20, [(name, 1) for name in levels], 300, 2001)
    for name, g0 in solver.G0_iw:
        g0 << gf.inverse(gf.iOmega_n - levels[name][0][0] - coupling**2 * gf.inverse(gf.iOmega_n - energy))
    solver.solve(h_int=h_int, training_steps=30)
    for name, green in exact.g_at(points_of(solver.G_iw.mesh)[300:310]).items():
        assert_allclose(solver.G_iw[name].data[300:310], green, atol=1e-3)
    assert_allclose(solver.G_w["up_0"].data, solver.G_w["down_1"].data, atol=1e-10)


def public_state(solver):
    """Every public attribute, in a form that can be compared and pickled."""

    def plain(value):
        if isinstance(value, gf.BlockGf):
            return {name: (repr(block.mesh), block.data.tolist()) for name, block in value}
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, np.ndarray):
            return value.tolist()
        if hasattr(value, "fock_states"):
            return plain(list(value.energies))
        return plain(value._record()) if hasattr(value, "_record") else repr(value)

    return {name: plain(getattr(solver, name)) for name in dir(solver) if name[0] != "_" and name != "solve"}


def test_an_archive_opens_in_another_process_with_every_attribute(solved, tmp_path):
    unsolved = Solver(gf_struct=SPINS, mesh_w=gf.MeshReFreq(-2, 3, 50))
    unsolved.Delta_w << gf.SemiCircular(1)
    with h5.HDFArchive(str(tmp_path / "solvers.h5"), "w") as archive:
        archive["solvers"] = [solved, unsolved]
    script = f"""
import pickle, sys, triqs_nqs, h5
solvers = h5.HDFArchive("solvers.h5", "r")["solvers"]
sys.path[:0] = {IMPORTABLE!r}
from test_solver import public_state
pickle.dump([public_state(solver) for solver in solvers], open("states", "wb"))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for state, original in zip(
        pickle.loads((tmp_path / "states").read_bytes()), (solved, unsolved), strict=True
    ):
        assert state.keys() >= MESH_OF.keys()
        assert [name for name, value in public_state(original).items() if value != state[name]] == []


def test_a_restored_solver_goes_on_warm(solved):
    restored = pickle.loads(pickle.dumps(solved))
    g_iw, sigma_iw = restored.G_iw, restored.Sigma_iw
    restored.solve(h_int=1.05 * H_INT, **TRAINED)
    assert "warm start" in restored.result.diagnostics["seconds"]
    assert "warm start" not in solved.result.diagnostics["seconds"]
    assert restored.G_iw is g_iw
    assert np.array_equal(sigma_iw["up"].data, solved.Sigma_iw["up"].data)


def test_a_restored_solver_keeps_its_rwkv_network():
    cold = Solver(50, SPINS, 400, 4001)
    cold.G0_iw << weiss_field()
    cold.solve(h_int=H_INT, network="rwkv", **TRAINED)
    warm = pickle.loads(pickle.dumps(cold))
    warm.solve(h_int=1.05 * H_INT, network="rwkv", **TRAINED)
    assert warm.result.diagnostics["training_steps"][0] < cold.result.diagnostics["training_steps"][0] / 4


def test_format_version_1_opens():
    """The file is the two-site model at U = 2, V = 0.4, which has a closed form. Never regenerate it."""
    solver = h5.HDFArchive(str(DATA / "solver_format_1.h5"), "r")["solver"]
    z = points_of(solver.Sigma_iw.mesh)
    assert_allclose(solver.Sigma_iw["up"].data[:, 0, 0], 1 + z / (z**2 - 9 * 0.16), atol=1e-6)
    assert solver.orbital_occupations["down"] == pytest.approx(0.5)


def test_a_temperature_above_the_coherence_scale_is_warned_of():
    for beta, expected in ((2, 1), (100, 0)):
        solver = Solver(beta, SPINS, mesh_w=gf.MeshReFreq(-2, 2, 801))
        solver.Delta_w << 0.25 * gf.SemiCircular(1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            solver.solve(h_int=H_INT, h_loc0=H_LOC0, perform_post_proc=False, **QUICK)
        assert sum("coherence scale" in str(warning.message) for warning in caught) == expected
        assert not solver.Sigma_iw["up"].data.any()


def test_mistakes_are_named():
    solver = Solver(10, SPINS, mesh_w=gf.MeshReFreq(-2, 2, 401))
    with pytest.raises(InputError, match="no input"):
        solver.solve(h_int=H_INT)
    solver.Delta_w << 0.25 * gf.SemiCircular(1)
    with pytest.raises(InputError, match="needs h_loc0"):
        solver.solve(h_int=H_INT)
    with pytest.raises(InputError, match="Valid: up, down"):
        solver.solve(h_int=n("up", 0) * n("dn", 0), h_loc0=H_LOC0)
    solver.G0_iw["up"] << weiss_field()
    with pytest.raises(InputError, match="Both Delta_w and G0_iw"):
        solver.solve(h_int=H_INT, h_loc0=H_LOC0)
    solver.Delta_w.zero()
    with pytest.raises(InputError, match=r"G0_iw\['down'\].*filled"):
        solver.solve(h_int=H_INT)
    with pytest.raises(InputError, match="n_tau"):
        Solver(10, SPINS, 1025, 1000)


@pytest.mark.parametrize("kind", ["MeshImFreq", "MeshDLRImFreq"])
def test_solve_generic(solved, kind):
    mesh = solved.G_iw.mesh if kind == "MeshImFreq" else gf.MeshDLRImFreq(50, "Fermion", 10.0, 1e-12)
    delta, z = gf.BlockGf(mesh=mesh, gf_struct=SPINS), points_of(mesh)
    for _, block in delta:
        block.data[:, 0, 0] = (z - np.sqrt(z - 1) * np.sqrt(z + 1)) / 2
    results = solve_generic(delta, [[[-0.8]], [[-0.8]]], H_INT, "dyson", n_cycles=100, **QUICK)
    on_input_mesh = solve_generic(delta, [[[-0.8]], [[-0.8]]], H_INT, CRMParams(), **QUICK)["Sigma_dynamic"]
    assert on_input_mesh.mesh == mesh and isinstance(results.Sigma_dynamic.mesh, gf.MeshImFreq)
    for dynamic in (results.Sigma_dynamic, on_input_mesh):
        sigma = dynamic["up"].data + results.Sigma_HartreeFock[0]
        assert_allclose(sigma, solved.result.sigma_at(points_of(dynamic.mesh))["up"], atol=2e-3)
    assert results.Solver.G_w["up"].data.imag.max() <= 0


@pytest.mark.slow
@pytest.mark.parametrize("example", ["bethe_real_axis", "bethe_matsubara"])
def test_the_examples_reach_the_z_of_the_built_in_loop(example, tmp_path):
    from triqs_nqs.dmft.lattice import Band
    from triqs_nqs.dmft.loop import Loop, iterate

    script = ROOT / "example_dmft" / f"{example}.py"
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    z = h5.HDFArchive(str(tmp_path / f"{example}.h5"), "r")["solver"].result.quasiparticle_weight["up"]
    *_, last = iterate(Loop(band=Band.bethe(1.0), interaction=2, mu=1), {"ground_state": "ci"})
    print(f"Z = {z[0]:.4f}; built-in loop {last.result.quasiparticle_weight['up'][0]:.4f}")
    assert z == pytest.approx(last.result.quasiparticle_weight["up"], rel=0.02)


def test_the_chosen_real_mesh_stays_while_it_covers_the_spectrum(solved):
    solver = pickle.loads(pickle.dumps(solved))
    solver.solve(h_int=1.1 * H_INT, **QUICK)
    assert solver.Sigma_w.mesh == solved.Sigma_w.mesh
    solver.solve(h_int=5 * H_INT, **QUICK)
    assert solver.Sigma_w.mesh.w_max > 10


def test_a_tiny_splitting_in_an_insulator_is_warned_of():
    solver = Solver(40, SPINS)
    for (_, g0), level in zip(solver.G0_iw, (-2 - 1e-5, -2 + 1e-5), strict=True):
        g0 << gf.inverse(
            gf.iOmega_n - level - 0.1 * (gf.inverse(gf.iOmega_n - 2) + gf.inverse(gf.iOmega_n + 2))
        )
    with pytest.warns(AccuracyWarning, match="within a few 1/beta"):
        solver.solve(h_int=2 * H_INT, **QUICK)
    assert solver.solve_status == 0  # it is right, for T = 0


@needs_launcher
def test_two_ranks_hold_the_serial_solution_and_one_speaks(solved, tmp_path):
    script = (
        f"import pickle, sys; sys.path[:0] = {IMPORTABLE!r}"
        + """
from test_solver import *
from triqs.utility import mpi
solver = Solver(50, SPINS, 400, 4001, 60)
solver.G0_iw << weiss_field()
solver.solve(h_int=H_INT, random_seed=34788 + 928374 * mpi.rank, preset="fast")
pickle.dump(solver, open(f"rank{mpi.rank}", "wb"))
"""
    )
    assert launch_script(script, 2, tmp_path).stdout.count("triqs_nqs: from G0_iw") == 1
    first, second = (pickle.loads((tmp_path / f"rank{rank}").read_bytes()) for rank in range(2))
    for name in ("G_w", "Sigma_iw", "G_tau", "G_l"):
        assert np.array_equal(getattr(first, name)["up"].data, getattr(second, name)["up"].data)
    assert_allclose(first.Sigma_iw["up"].data, solved.Sigma_iw["up"].data, atol=1e-3)
