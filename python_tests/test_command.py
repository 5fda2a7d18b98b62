"""`triqs-nqs run`, its input and its output."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from models import spectrum

from triqs_nqs import Hybridization, Result
from triqs_nqs.dmft.command import main
from triqs_nqs.dmft.job import read_job
from triqs_nqs.dmft.tables import read_table

SOLVER = '[solver]\nground_state = "ci"\npreset = "fast"\n'
IMPURITY = "[interaction]\nU = 2\n[impurity]\nlevel = -1\n"
POLES = IMPURITY + '[hybridization]\nkind = "poles"\nenergies = [0.0]\ncouplings = [0.4]\n'
BETHE = '[interaction]\nU = 1\n[lattice]\nkind = "bethe"\nhalf_bandwidth = 1\nmu = 0.5\n'


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a file that lies in another folder than the output."""
    (tmp_path / "input").mkdir()
    monkeypatch.chdir(tmp_path)

    def run_text(text):
        Path("input/job.toml").write_text(text)
        return main(["run", "input/job.toml"])

    return run_text


def test_one_impurity_from_a_table(run):
    omega = np.linspace(1.5, -1.5, 601)
    delta = Hybridization.semicircle(1, 0.5)(omega)[:, 0, 0]
    np.savetxt("input/delta.dat", np.column_stack([omega, delta.real, delta.imag]))
    assert run(IMPURITY + '[hybridization]\nkind = "file"\npath = "delta.dat"\n' + SOLVER) == 0
    result, table = Result.load("job.h5"), np.genfromtxt("job_spectra.dat", names=True, skip_header=1)
    np.testing.assert_allclose(table["A_up"], spectrum(result), rtol=1e-9)
    np.testing.assert_allclose(table["ImSigma_down"], result.sigma["down"][:, 0, 0].imag, rtol=1e-9)
    assert np.interp(0, table["omega"], table["A_up"]) == pytest.approx(2 / np.pi, rel=1e-3)
    assert imread("job.png").std() > 0


def test_a_loop_prints_and_stores_every_iteration(run, capsys):
    assert run(BETHE + SOLVER) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("iteration")]
    history = np.genfromtxt("job_iterations.dat", names=True, skip_header=1)
    assert len(lines) == len(history) > 1
    assert history["Z"][-1] == pytest.approx(0.7255, abs=0.01)  # EDIpack, SciPost Phys. Codebases 58
    with h5py.File("job.h5") as file:
        np.testing.assert_allclose(file["iterations/change"], history["change"])


def test_an_unfinished_loop_says_so_and_keeps_its_result(run, capsys):
    assert run(BETHE + "[loop]\niterations = 1\n" + SOLVER) == 3
    assert "has not converged" in capsys.readouterr().err
    assert not Result.load("job.h5").converged


def test_earlier_output_is_kept(run):
    assert run(POLES + SOLVER) == run(POLES.replace("level = -1", "level = -1\nfield = 0.1") + SOLVER) == 0
    assert Result.load("job.1.h5").density["up"][0, 0] == pytest.approx(0.5)
    assert Result.load("job.h5").density["up"][0, 0] > 0.55


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("U = = 2", "not valid TOML"),
        ("[interaction]\nU = 2", "Give [lattice]"),
        (BETHE.replace("mu", "filing"), "Did you mean 'filling'"),
        (BETHE + "filling = 1", "either mu or filling"),
        (BETHE.replace("mu = 0.5", "filling = 2.5"), "between 0 and 2"),
        (BETHE.replace("U = 1", 'U = "one"'), "U must be a finite real number"),
        (BETHE + "[loop]\nmixing = 2", "at most 1"),
        (BETHE + "[solver]\nz_shifts = 0", "z_shifts"),
        (BETHE + "[solver]\nground_state = [1]", "Unknown ground_state"),
        (POLES.replace("couplings = [0.4]", ""), "'couplings' is missing"),
        (IMPURITY + '[hybridization]\nkind = "file"\npath = "absent.dat"', "Cannot read"),
    ],
)
def test_mistakes_get_a_message(run, capsys, text, message):
    assert run(text) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        b"1 0.5\n-2 25\n",
        b"\xef\xbb\xbfenergy,dos\r\n1,0.5\r\n\r\n-2,25\r\n",
        "# title\n1.0D0\t5.0d-1\t7\n-2\t25\t8 ! note\n".encode("utf-16"),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "table").write_bytes(content)
    assert read_table(tmp_path / "table", ("x", "y")).tolist() == [[1, -2], [0.5, 25]]


@pytest.mark.parametrize("content", ["1 2\n3\n", "1 2\n3 x\n", "1 2\n3 nan\n", "x y\n1,5 2,5\n"])
def test_a_bad_row_is_named(tmp_path, content):
    (tmp_path / "table").write_text(content)
    with pytest.raises(ValueError, match="line 2"):
        read_table(tmp_path / "table", ("x", "y"))


def test_the_examples_are_valid():
    examples = Path(__file__).parents[1] / "example_dmft"
    assert read_job(examples / "bethe.toml").task.filling == 1
    assert read_job(examples / "kondo.toml").task.h_loc0["up"] == -0.5
