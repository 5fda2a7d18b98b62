"""The ThermalSolver on real TRIQS."""

import json
import pickle

import numpy as np
import pytest
from exact_reference import Exact
from launching import launch_script, needs_launcher
from lehmann import Lehmann
from models import within
from numpy.testing import assert_allclose
from one_band import STORED, binned_g_tau

from triqs_nqs import AccuracyWarning, InputError, Solver, ThermalSolver, solve_generic
from triqs_nqs.frontends.triqs.library import green_functions, points_of

operators = pytest.importorskip("triqs.operators", reason="TRIQS is not installed")
h5 = pytest.importorskip("h5")
gf, c, c_dag, n = green_functions(), operators.c, operators.c_dag, operators.n

BETA = 4.0
QUICK = {"preset": "fast", "verbosity": 0}
SPINS = [("up", 1), ("down", 1)]
H_INT, H_LOC0 = 2 * n("up", 0) * n("down", 0), -0.8 * (n("up", 0) + n("down", 0))


@pytest.fixture(scope="module")
def solved():
    solver = ThermalSolver(BETA, SPINS, 200, 2001)
    solver.G0_iw << gf.inverse(gf.iOmega_n + 0.8 - 0.25 * gf.SemiCircular(1))
    solver.solve(h_int=H_INT, n_cycles=10**6, **QUICK)
    return solver


@pytest.mark.filterwarnings("error::triqs_nqs.AccuracyWarning")
def test_a_small_model_against_all_its_eigenstates():
    from triqs.atom_diag import trace_rho_op

    levels, energy, coupling = {"up": -0.9, "down": -0.7}, 0.2, 0.4
    exact = Lehmann(Exact(H_INT, levels, dict.fromkeys(levels, ([energy], [coupling]))), BETA)
    solver = ThermalSolver(BETA, SPINS, 100, 201)
    for name, g0 in solver.G0_iw:
        g0 << gf.inverse(gf.iOmega_n - levels[name] - coupling**2 * gf.inverse(gf.iOmega_n - energy))
    spin = n("up", 0) - n("down", 0)
    solver.solve(h_int=H_INT, measure_O_tau=(n("up", 0), spin), verbosity=0)
    tau = points_of(solver.G_tau.mesh).real
    for name, g_tau in solver.G_tau:
        assert_allclose(g_tau.data[:, 0, 0], -exact.in_time(c(name, 0), c_dag(name, 0), tau), atol=1e-5)
        assert_allclose(solver.orbital_occupations[name], exact.expectation(n(name, 0)), atol=1e-5)
    o_tau = exact.in_time(spin, n("up", 0), tau)
    assert_allclose(solver.O_tau.data, o_tau, atol=1e-5)
    connected = o_tau - exact.expectation(spin) * exact.expectation(n("up", 0))
    assert_allclose(solver.chi_iw["O_tau"](0), BETA * (connected[1:] + connected[:-1]).mean() / 2, atol=1e-4)
    traced = trace_rho_op(solver.density_matrix, H_INT, solver.h_loc_diagonalization)
    assert traced == pytest.approx(exact.expectation(H_INT), abs=1e-5)


def test_the_outputs_hold_one_thermal_density(solved):
    density = solved.orbital_occupations["up"]
    assert_allclose(-solved.G_tau["up"].data[-1], density, atol=1e-3)
    assert_allclose(solved.G_iw["up"].density(), density, atol=1e-3)
    assert_allclose(solved.G_w["up"].density(BETA), density, atol=5e-3)


@pytest.mark.parametrize("route", ["Delta_tau", "Delta_w", "G0_w", "generic"])
def test_the_routes_agree(solved, route):
    solver = ThermalSolver(BETA, SPINS, 200, 2001, delta_interface=True, mesh_w=gf.MeshReFreq(-4, 5, 901))
    if route == "generic":
        delta = solved.G0_iw.copy()
        delta << 0.25 * gf.SemiCircular(1)
        solver = solve_generic(delta, H_LOC0, H_INT, thermal=True, n_tau=2001, **QUICK).Solver
    else:
        inputs = {
            "Delta_tau": solved.Delta_tau,
            "Delta_w": 0.25 * gf.SemiCircular(1),
            "G0_w": gf.inverse(gf.Omega + 0.03j + 0.8 - 0.25 * gf.SemiCircular(1)),
        }
        getattr(solver, route) << inputs[route]
        solver.solve(h_int=H_INT, h_loc0=H_LOC0, **QUICK)
    assert solver.result.beta == BETA
    assert_allclose(solver.Sigma_iw["up"].data, solved.Sigma_iw["up"].data, atol=3e-3)


def test_a_stored_solver_stays_thermal_and_goes_on(solved, tmp_path):
    with h5.HDFArchive(str(tmp_path / "solvers.h5"), "w") as archive:
        archive["solvers"] = [solved, ThermalSolver(BETA, SPINS), Solver(BETA, SPINS)]
    read = h5.HDFArchive(str(tmp_path / "solvers.h5"), "r")["solvers"]
    assert [type(solver) for solver in read] == [ThermalSolver, ThermalSolver, Solver]
    for restored in (read[0], pickle.loads(pickle.dumps(solved))):
        assert type(restored) is ThermalSolver and restored.result.beta == BETA
        assert np.array_equal(restored.G_tau["up"].data, solved.G_tau["up"].data)
        assert_allclose(restored.density_matrix, solved.density_matrix)
    restored.solve(h_int=H_INT, **QUICK)
    assert_allclose(restored.Sigma_iw["up"].data, solved.Sigma_iw["up"].data, atol=3e-3)


def test_the_solver_for_zero_temperature_points_here():
    solver = Solver(BETA, SPINS, 100, 201)
    solver.G0_iw << gf.inverse(gf.iOmega_n + 0.8 - 0.04 * gf.inverse(gf.iOmega_n))
    with pytest.warns(AccuracyWarning, match="ThermalSolver"):
        solver.solve(h_int=H_INT, ground_state="ci", **QUICK)
    assert solver.result.beta is None
    with pytest.raises(InputError, match="ThermalSolver"):
        solver.solve(h_int=H_INT, beta=BETA)


@pytest.mark.parametrize("beta", [None, 0, -1, np.nan, np.inf])
def test_it_needs_a_temperature(beta):
    with pytest.raises(InputError, match="beta"):
        ThermalSolver(beta, SPINS, mesh_w=gf.MeshReFreq(-2, 2, 41))


@needs_launcher
def test_two_ranks_hold_the_serial_solution(solved, tmp_path):
    script = f"""
import pickle
from triqs.gf import *
from triqs.operators import n
from triqs.utility import mpi
from triqs_nqs import ThermalSolver
solver = mpi.bcast(ThermalSolver({BETA}, {SPINS}, 200, 2001) if mpi.is_master_node() else None)
solver.G0_iw << inverse(iOmega_n + 0.8 - 0.25 * SemiCircular(1))
solver.solve(h_int=2 * n("up", 0) * n("down", 0), random_seed=928374 * mpi.rank, preset="fast")
pickle.dump(solver, open(f"rank{{mpi.rank}}", "wb"))
"""
    printed = launch_script(script, 2, tmp_path).stdout
    assert printed.count("triqs_nqs: from G0_iw") == 1 and "T = 0" not in printed
    first, second = (pickle.loads((tmp_path / f"rank{rank}").read_bytes()) for rank in range(2))
    for name in ("G_w", "Sigma_iw", "G_tau"):
        assert np.array_equal(getattr(first, name)["up"].data, getattr(second, name)["up"].data)
    assert_allclose(first.Sigma_iw["up"].data, solved.Sigma_iw["up"].data, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("u", [4, 6], ids=["metal", "insulator"])
def test_the_tutorials_loop_gives_cthybs_g_tau_within_its_noise(u):
    """The noise is the scatter of one CTHYB loop. It is compared in the mean square, and bin by bin."""
    loops = np.array(json.loads(STORED.read_text())[f"U = {u}"])
    # G(τ) = G(β − τ). Rare moves make the noise, and six values alone can miss all of them.
    loops = np.concatenate([loops, loops[:, ::-1]])
    deviation, noise = binned_g_tau(ThermalSolver, u) - loops.mean(axis=0), loops.std(axis=0, ddof=1)
    print(f"largest deviation {np.abs(deviation).max():.1e}; noise {noise.min():.1e} to {noise.max():.1e}")
    within("deviation over noise, root mean square", np.sqrt(np.mean((deviation / noise) ** 2)), 1)
    within("deviation over noise, largest", np.abs(deviation / noise).max(), 3)
