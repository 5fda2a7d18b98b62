"""`beta` in the command's input, and scans of β and U."""

import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from models import within
from places import ROOT

from triqs_nqs import Result
from triqs_nqs.dmft import loop
from triqs_nqs.dmft.job import read_job
from triqs_nqs.frontends.command.main import main

EXAMPLES = ROOT / "example_dmft"
SOLVER = '[solver]\nground_state = "ci"\npreset = "fast"\n'
ATOM = (
    "[interaction]\nU = 2\n[impurity]\nlevel = -1\nfield = 0.1\n"
    '[hybridization]\nkind = "poles"\nenergies = []\ncouplings = []\n' + SOLVER
)
BETHE = '[interaction]\nU = 1\n[lattice]\nkind = "bethe"\nhalf_bandwidth = 1\nfilling = 0.9\n' + SOLVER


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, *flags):
    Path("job.toml").write_text(text)
    return main(["run", "job.toml", *flags])


def table_of(path="job_scan.dat"):
    titles = Path(path).read_text().splitlines()[1].split()[1:]
    return dict(zip(titles, np.loadtxt(path, ndmin=2).T, strict=True))


def test_an_atom_at_a_list_of_temperatures(capsys):
    text = ATOM + 'susceptibilities = ["charge"]\nbeta = [1, inf]\n'
    assert run(text) == 0
    table, weights = table_of(), np.exp([0, 1.1, 0.9, 0])
    np.testing.assert_allclose(table["T"], [1, 0])
    np.testing.assert_allclose(table["double_occupancy"], [1 / weights.sum(), 0], atol=1e-8)
    np.testing.assert_allclose(table["chi_charge"], [2 / weights.sum(), 0], atol=1e-8)
    assert [Result.load(f"job_scan/{name}.h5").beta for name in ("01_beta1", "02_betainf")] == [1, None]
    assert imread("job_scan.png").std() > 0

    capsys.readouterr()
    assert run(text.replace("inf", "2")) == 0
    assert capsys.readouterr().out.count("holds the result of this input already") == 1
    assert table_of()["beta"][1] == 2 and table_of("job.1_scan.dat")["T"][1] == 0


@pytest.mark.thorough
def test_a_scan_of_u_starts_warm_and_resumes_to_the_same_answer(monkeypatch, capsys):
    text = BETHE.replace("U = 1", "U = [1, 1.2]") + "beta = 2\n[loop]\niterations = 2\n"
    solve, calls = loop.solve, []

    def solve_until_stopped(problem, **keywords):
        calls.append((problem, keywords["start"]))
        if len(calls) == 4:
            raise KeyboardInterrupt
        return solve(problem, **keywords)

    monkeypatch.setattr(loop, "solve", solve_until_stopped)
    assert run(text) == 130
    assert table_of()["U"] == [1]
    (last, _), (first, start) = calls[1:3]
    assert start.problem is last
    np.testing.assert_allclose(first.delta["up"](1j), last.delta["up"](1j), rtol=1e-3)

    assert run(text) == 3
    assert len(calls) == 5 and "Point 2 of 2, U = 1.2: The DMFT loop has not" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["job.toml", "job_scan", "job_scan.dat", "job_scan.png"]
    resumed = table_of()
    run(text, "--restart")
    np.testing.assert_equal(table_of(), resumed)
    assert "sampling_error" in table_of("job_scan/02_U1.2_iterations.dat")


def test_a_point_depends_on_those_before_it_and_on_none_after():
    def digests(values):
        Path("job.toml").write_text(f"{BETHE}beta = {values}\n")
        return [job.digest for job in read_job(Path("job.toml")).jobs]

    assert digests([1, 2, 3])[:2] == digests([1.0, 2.0])
    assert digests([1, 2, 3])[2] != digests([1, 4, 3])[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BETHE + "beta = 0", "beta must be greater than 0"),
        (ATOM + "beta = nan", "beta must be a finite"),
        (BETHE + "beta = -inf", "beta must be a finite"),
        (BETHE + 'beta = "10"', "beta must be a finite"),
        (BETHE + "beta = [10, -1]", "beta must be greater than 0"),
        (BETHE + "beta = [[10]]", "beta must be a finite"),
        (BETHE + "beta = []", "empty list"),
        (BETHE.replace("U = 1", "U = [1, true]"), "U must be a finite"),
        (BETHE.replace("U = 1", "U = [1, 2]") + "beta = [1, 2]", "a scan varies one"),
        ("beta = 10\n" + BETHE, "put `beta` in [solver]"),
        (BETHE + "[loop]\nbeta = 10", "put `beta` in [solver]"),
        (BETHE + "temperature = 0.1", "it is 1/T"),
    ],
)
def test_mistakes_get_a_message_before_any_work(capsys, text, message):
    assert run(text) == 2
    assert message in capsys.readouterr().err
    assert os.listdir() == ["job.toml"]


@pytest.mark.slow
def test_the_peak_melts():
    assert main(["run", str(EXAMPLES / "melting.toml")]) == 0
    table = table_of("melting_scan.dat")
    assert (np.diff(table["A0"]) < 0).all()
    within("A(0) of the coldest metal, relative", table["A0"][0] * np.pi / 2 - 1, 0.05)
    assert table["A0"][-1] < table["A0"][0] / 3


@pytest.mark.slow
def test_metal_and_insulator_coexist():
    assert main(["run", str(EXAMPLES / "coexistence.toml")]) == 0
    table = table_of("coexistence_scan.dat")
    metal, insulator = np.flatnonzero(table["U"] == 2.45)
    assert table["A0"][metal] > 0.4 and table["A0"][insulator] < 0.05
    assert table["double_occupancy"][metal] > table["double_occupancy"][insulator] + 0.01
