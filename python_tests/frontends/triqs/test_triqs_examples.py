"""Every TRIQS example, on two ranks, with few iterations and the quickest solver options."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from launching import launch_script, needs_launcher
from places import ROOT
from scipy.integrate import trapezoid

import triqs_nqs  # noqa: F401  (teaches h5 the Solver)

pytest.importorskip("triqs.gf", reason="TRIQS is not installed")  # which teaches h5 its Green functions
h5 = pytest.importorskip("h5")
pytestmark = needs_launcher
EXAMPLES = ROOT / "example_dmft"

QUICKLY = """
import triqs_nqs
full_solve = triqs_nqs.Solver.solve
triqs_nqs.Solver.solve = lambda S, **given: full_solve(S, **given | {"preset": "fast", "ground_state": "ci"})
"""
AS_IN_TRIQS_4 = """
import warnings, triqs4_modules
triqs4_modules.provide()
triqs4_modules.deprecate_old_name()
warnings.filterwarnings("error", category=DeprecationWarning, module="__main__|triqs_nqs")
"""


def run(name, folder, prelude="", iterations=None):
    source = (EXAMPLES / name).read_text()
    if iterations:
        source, count = re.subn(
            r"^ITERATIONS = \d+", f"ITERATIONS = {iterations}", source, flags=re.MULTILINE
        )
        assert count == 1
    return launch_script(prelude + QUICKLY + source, 2, folder)


def test_no_example_is_left_out():
    tested = re.findall(r'"(\w+\.py)"', Path(__file__).read_text())
    assert {path.name for path in EXAMPLES.glob("*.py")} == set(tested)


@pytest.mark.parametrize("name", ["bethe_matsubara.py", "bethe_real_axis.py"])
def test_the_bethe_lattice(name, tmp_path):
    """With the module names of TRIQS 4.0. The test of their tutorial has those of the installed version."""
    run(name, tmp_path, AS_IN_TRIQS_4, iterations=4)
    solver = h5.HDFArchive(str(tmp_path / name.replace(".py", ".h5")), "r")["solver"]
    assert solver.result.quasiparticle_weight["up"] == pytest.approx(0.267, abs=0.02)  # as converged with ED
    assert solver.orbital_occupations["up"] == pytest.approx(0.5, abs=1e-3)


def test_dfttools(tmp_path):
    require("triqs_dft_tools")
    run("dfttools_real_axis.py", tmp_path, AS_IN_TRIQS_4, iterations=5)
    first, last = (h5.HDFArchive(str(tmp_path / "cubic.h5"), "r")[f"iteration_{k}"] for k in (1, 5))
    assert last["n_lattice"] == pytest.approx(0.85, abs=1e-3)
    assert abs(last["n_impurity"] - 0.85) < abs(first["n_impurity"] - 0.85) / 3
    assert all(sigma.data.imag.max() <= 0 and sigma.data.imag.min() < -0.1 for _, sigma in last["Sigma_w"])


ONE_BAND = """
import numpy as np
from triqs.utility import mpi
from triqs_dft_tools.converters import HkConverter
triqs4_modules.provide_converters_of_dfttools_3()
if mpi.is_master_node():
    chain = -np.cos(np.pi * (np.arange(8) + 0.5) / 8) / 3
    band = (chain[:, None, None] + 1.1 * chain[:, None] + 0.9 * chain).ravel()
    header = [band.size, 1.0, 1, "1 1 0 1", 1, "1 1 0 1 0 0", "1 1"]
    open("cubic.hk", "w").write("".join(f"{x}\\n" for x in [*header, *(f"{e} 0" for e in band)]))
    HkConverter("cubic.hk", "cubic.h5").convert_dft_input()
mpi.barrier()
"""
CONFIG = """
[general]
seedname = "cubic"
jobname = "out"
beta = 40
n_iw = 300
n_tau = 3001
h_int_type = "kanamori"
U = 1.0
J = 0.0
dc_type = 0
dc_dmft = false
n_iter_dmft = 1
[solver]
type = "cthyb"
length_cycle = 10
n_warmup_cycles = 10
n_cycles_tot = 100
"""


def test_solid_dmft(tmp_path):
    require("solid_dmft")
    (tmp_path / "dmft_config.toml").write_text(CONFIG)
    run("run_solid_dmft.py", tmp_path, AS_IN_TRIQS_4 + ONE_BAND)
    last = h5.HDFArchive(str(tmp_path / "out" / "cubic.h5"), "r")["DMFT_results"]["last_iter"]
    for _, green in last["Gimp_Refreq_0"]:
        omega, spectrum = np.array(list(green.mesh.values())), -green.data[:, 0, 0].imag / np.pi
        assert trapezoid(spectrum, omega) == pytest.approx(1, abs=0.01)
        assert trapezoid(spectrum * (omega < 0), omega) == pytest.approx(0.5, abs=0.01)
    assert all(sigma.data.imag.min() < -0.1 for _, sigma in last["Sigma_Refreq_0"])


def require(package):
    """Without importing it, which needs the module names of TRIQS 4.0."""
    if find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
