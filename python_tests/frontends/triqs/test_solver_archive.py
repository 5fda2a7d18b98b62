"""Whatever a Solver holds when it is stored can be read, also from the files of earlier releases."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from places import DATA

from triqs_nqs import Solver
from triqs_nqs.frontends.triqs import lost_meshes
from triqs_nqs.frontends.triqs.library import green_functions, points_of
from triqs_nqs.operators import n

h5 = pytest.importorskip("h5", reason="TRIQS is not installed")
gf = green_functions()
SPINS = [("up", 1), ("down", 1)]


def stored_and_read(solver, folder):
    with h5.HDFArchive(str(folder / "solver.h5"), "w") as archive:
        archive["solver"] = solver
    return h5.HDFArchive(str(folder / "solver.h5"), "r")["solver"]


@pytest.mark.parametrize(
    ("name", "mesh"),
    [
        ("G0_iw", gf.MeshDLRImFreq(10, "Fermion", 7.3, 3e-9)),
        ("G0_iw", gf.MeshDLRImFreq(10, "Fermion", 7.3, 3e-9, True)),
        ("G_tau", gf.MeshDLRImTime(10, "Fermion", 5.0, 1e-8)),
        ("Sigma_iw", gf.MeshDLR(10, "Fermion", 5.0, 1e-8)),
        ("G_iw", gf.MeshImFreq(10, "Boson", 5)),
        ("G_tau", gf.MeshImTime(10, "Boson", 5)),
        ("G_w", gf.MeshReTime(0, 3, 5)),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_function_on_any_mesh(name, mesh, tmp_path):
    solver, function = Solver(10, SPINS, 8, 17), gf.BlockGf(mesh=mesh, gf_struct=SPINS)
    function["up"].data[:, 0, 0] = np.arange(len(mesh))
    setattr(solver, name, function)
    for restored in (stored_and_read(solver, tmp_path), pickle.loads(pickle.dumps(solver))):
        assert getattr(restored, name).mesh == mesh
        assert np.array_equal(getattr(restored, name)["up"].data, function["up"].data)


def assert_two_site_model(function):
    z = points_of(function.mesh)
    assert_allclose(function["up"].data[:, 0, 0], 1 / (z + 1 - 0.16 / z), atol=1e-9)


@pytest.mark.parametrize(("key", "cutoff", "accuracy"), [("solved", 20, 1e-10), ("unsolved", 5, 1e-8)])
def test_format_1_with_a_dlr_mesh_opens_whole(key, cutoff, accuracy):
    """The file is the two-site model at U = 2, V = 0.4, as version 0.1.0 stored it. Never regenerate it."""
    solver = h5.HDFArchive(str(DATA / "solver_format_1_dlr.h5"), "r")[key]
    assert (solver.G0_iw.mesh.w_max, solver.G0_iw.mesh.eps) == (cutoff, pytest.approx(accuracy))
    assert_two_site_model(solver.G0_iw)


def test_format_1_opens_even_if_the_mesh_cannot_be_found(monkeypatch):
    monkeypatch.setattr(lost_meshes, "_CUTOFFS", [15, 25])
    with pytest.warns(UserWarning, match="rebuilt"):
        solver = h5.HDFArchive(str(DATA / "solver_format_1_dlr.h5"), "r")["solved"]
    assert solver.G0_iw.mesh == solver.G_iw.mesh
    assert_two_site_model(solver.G0_iw)


def test_a_solver_that_was_read_starts_warm(tmp_path):
    keywords = {
        "h_int": 2 * n("up", 0) * n("down", 0),
        "ground_state": "ci",
        "preset": "fast",
        "verbosity": 0,
    }
    solver = Solver(200, SPINS)
    solver.G0_iw << gf.inverse(gf.iOmega_n + 1 - 0.25 * gf.SemiCircular(1))
    solver.solve(**keywords)
    restored = stored_and_read(solver, tmp_path)
    for stored, read in zip(*(s.result._warm_start.shifts[0].sets for s in (solver, restored)), strict=True):
        assert stored.configurations.size and np.array_equal(stored.configurations, read.configurations)
    restored.solve(**keywords, accuracy=0.05)
    assert "warm start" in restored.result.diagnostics["seconds"]
    assert restored.result.diagnostics["accuracy"] == 0.05
