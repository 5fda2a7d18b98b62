"""The two promises: a program written for a release keeps working, and what it stored opens whole.

data/release_0_1 holds programs for version 0.1.0, and what they printed and stored. Never change them.
"""

import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from places import DATA

from triqs_nqs import AccuracyWarning, Result, solve

RELEASE = DATA / "release_0_1"
PRINTED = json.loads((RELEASE / "program.json").read_text())


@pytest.fixture
def program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield runpy.run_path(str(RELEASE / "program.py"))


@pytest.mark.thorough
def test_the_program_prints_the_same(program):
    printed = json.loads(json.dumps(program["main"]()))
    assert set(printed["diagnostics"]) >= set(PRINTED["diagnostics"])
    assert_allclose(printed["numbers"], PRINTED["numbers"], atol=1e-3)
    for key in ("names", "operators", "verdict"):
        assert printed[key] == PRINTED[key]
    assert printed["options"].items() >= PRINTED["options"].items()
    for ours, theirs in (("loop_iterations.dat",) * 2, ("loop_spectra.dat", "loop_spectra_head.dat")):
        assert Path(ours).read_text().splitlines()[:2] == (RELEASE / theirs).read_text().splitlines()[:2]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("case", "bound"), [("one orbital", 1e-4), ("three orbitals", 1e-3), ("sampled", 0.05)]
)
def test_the_recorded_solves(case, bound):
    """On another processor the training rounds differently, and selects other configurations."""
    recorded = json.loads((RELEASE / "solves.json").read_text())[case]
    solves = runpy.run_path(str(RELEASE / "solves.py"))
    if case == "one orbital":  # a given size keeps the release's space; the next test has the default
        solves["CASES"][case][1]["scol_configurations"] = 500
    if case != "sampled":  # this keeps the release's bath, whose levels count in the energy
        solves["CASES"][case][1]["broadening"] = 0.3
    found = solves["numbers"](case)
    for name in ("energy", "density", "Σ(z)"):
        bounds = bound
        if (case, name) == ("one orbital", "Σ(z)"):
            # With another seed or processor, the release itself misses its record by up to 1e-6 at the two
            # imaginary z, and by up to 8e-5 at the third, which is near the real axis.
            bounds = np.tile([1e-5, 1e-5, 2e-4], 2)
        assert np.all(np.abs(np.subtract(found[name], recorded[name])) <= bounds), (name, found[name])


@pytest.mark.slow
def test_the_default_for_one_orbital_is_no_farther_from_a_larger_solve():
    recorded = json.loads((RELEASE / "solves.json").read_text())["one orbital"]
    solves = runpy.run_path(str(RELEASE / "solves.py"))
    default = solves["numbers"]("one orbital")
    solves["CASES"]["one orbital"][1].update(
        ground_state="ci", configurations=12_000, excited_configurations=60_000
    )
    larger = solves["numbers"]("one orbital")
    assert_allclose(default["density"], recorded["density"], atol=1e-4)
    assert_allclose(default["energy"], larger["energy"], atol=1e-4)  # the bath is finer than the release's
    ours, theirs = (np.abs(np.subtract(side["Σ(z)"], larger["Σ(z)"])) for side in (default, recorded))
    assert np.all(ours < np.maximum(theirs, 1e-4))


def test_a_result_opens_whole_and_its_network_is_still_trained(program):
    stored = Result.load(RELEASE / "result.h5")
    found = [stored.energy, stored.expectation(program["DOUBLE"]), stored.density["up"].item()]
    found += [stored.quasiparticle_weight["up"].item(), stored.g_at([1j])["up"].imag.item()]
    assert_allclose(found, PRINTED["numbers"][3:8], rtol=1e-12)
    assert (
        stored.diagnostics["options"] == PRINTED["options"]
        and stored.summary().startswith("Converged") == PRINTED["verdict"][0]
    )
    warm = solve(program["METAL"], start=stored, **program["EVERY_OPTION"] | {"training_steps": 0})
    assert warm.network_energy == pytest.approx(stored.network_energy, abs=2e-4)


@pytest.mark.thorough
def test_a_checkpoint_is_found_and_resumed(program):
    shutil.copytree(RELEASE / "checkpoint", "checkpoint")
    result = solve(program["CHAIN"], [0.0], training_steps=1, **program["SAMPLED"])
    assert result.diagnostics["training_steps"] == [3]
    assert len(list(Path("checkpoint").iterdir())) == 1


@pytest.mark.thorough
def test_an_unfinished_loop_goes_on(program):
    shutil.copy(RELEASE / "loop.h5", ".")
    assert "Resuming loop after iteration 2" in program["run_command"](3).stdout
    history = np.loadtxt("loop_iterations.dat")
    assert len(history) == 3
    assert_allclose(history[:2], np.loadtxt(RELEASE / "loop_iterations.dat"))
