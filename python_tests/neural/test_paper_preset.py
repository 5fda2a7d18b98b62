"""preset="paper" from end to end on small baths, its parts among the default ones, and checkpoints."""

import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
from models import DOUBLE, anderson, within
from places import HELPERS
from small_sectors import PROBLEMS, THREE, TINY

from triqs_nqs import InputError, Result, solve
from triqs_nqs.neural import minsr, sampled_training
from triqs_nqs.pipeline.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
SHORT, Z = PROBLEMS["short"], 1j * np.geomspace(0.2, 10, 5)
SMALL = TINY | {
    "preset": "paper",
    "omega": [0.0],
    "scol_depth": 3,
    "learning_rate": 0.3,
    "training_steps": 12,
}


@pytest.fixture(scope="module")
def exact():
    return solve(SHORT, omega=[0.0], ground_state="exact")


def sigma_error(result, exact):
    return np.abs(result.sigma_at(Z)["up"] - exact.sigma_at(Z)["up"]).max()


@pytest.mark.thorough
def test_sampling_alone_finds_the_ground_state_and_its_self_energy(exact, tmp_path):
    result = solve(SHORT, **SMALL | {"training_steps": 150, "scol_samples": 2**20})
    figures = result.diagnostics
    assert result.energy == result.network_energy > exact.energy - 4 * figures["energy_error"]
    within("energy", result.energy - exact.energy, 1e-4)
    within(
        "double occupancy",
        result.expectation(DOUBLE) - exact.expectation(DOUBLE),
        4 * figures["density_error"],
    )
    within("Σ", sigma_error(result, exact), 0.02)
    result.save(tmp_path / "result.h5")
    loaded = Result.load(tmp_path / "result.h5")
    assert loaded.diagnostics == figures
    warm = solve(SHORT, **SMALL | {"training_steps": 0, "start": loaded})
    within("energy after a warm start", warm.energy - exact.energy, 1e-4)


def test_an_untrained_network_says_so():
    result = solve(SHORT, **SMALL | {"training_steps": 0, "scol_form": "direct"})
    assert any("training_steps" in message for message in result.diagnostics["warnings"])


@pytest.mark.thorough
@pytest.mark.parametrize(
    "options",
    [
        {"refine": True, "scol_estimator": "summed", "scol_form": "direct", "lanczos_steps": 40},
        {
            "training_steps": 200,
            "scol_estimator": "summed",
            "basis": "natural",
            "patch_size": 0,
            "samples": 2**24,
            "regularisation": 1e-6,
            "phase_sites": None,
            "phase_spread": 0.03,
        },
        pytest.param(
            {"training_steps": 200, "scol_estimator": "pooled", "training": "subspace"},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["refined", "natural orbitals and flavours", "subspace training"],
)
def test_its_parts_combine_with_the_default_ones(exact, options):
    result = solve(SHORT, **SMALL | options)
    within("energy", result.energy - exact.energy, 3e-4)
    within("Σ", sigma_error(result, exact), 0.02)


@pytest.mark.thorough
def test_an_interrupted_training_resumes_to_the_same_weights(tmp_path, monkeypatch):
    whole, original, taken = solve(SHORT, **SMALL), minsr.advanced, []

    def interrupted(progress, *rest):
        taken.append(progress.steps)
        if len(taken) == 6:
            raise KeyboardInterrupt
        return original(progress, *rest)

    monkeypatch.setattr(minsr, "advanced", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(SHORT, checkpoint=tmp_path, **SMALL)
    resumed = solve(SHORT, checkpoint=tmp_path, **SMALL)
    assert taken == [*range(6), *range(5, 12)]
    assert resumed.energy == whole.energy
    np.testing.assert_array_equal(resumed.sigma_at(Z)["up"], whole.sigma_at(Z)["up"])

    (path,) = tmp_path.iterdir()
    solve(anderson(2.2, -1.1, THREE), checkpoint=tmp_path, **SMALL)
    assert taken[13] == 0  # another problem starts afresh
    with h5py.File(path, "r+") as file:
        file["format_version"][()] += 1
    with pytest.raises(InputError, match="Upgrade"):
        solve(SHORT, checkpoint=tmp_path, **SMALL)


@pytest.mark.thorough
def test_several_devices_give_the_result_of_one(tmp_path):
    script = f"""
import jax
from small_sectors import PROBLEMS
from triqs_nqs import solve
from triqs_nqs.neural import minsr, network
seen = set()
for module, name, place in ((network, "_log_psi", 1), (minsr, "_jacobian", 2)):
    def watched(*given, original=getattr(module, name), name=name, place=place):
        seen.add((name, len(given[place].devices()), given[place].is_fully_replicated))
        return original(*given)
    setattr(module, name, watched)
solve(PROBLEMS["short"], **{SMALL}).save("result.h5")
assert seen == {{("_log_psi", 3, False), ("_jacobian", 3, False)}}, seen
"""
    paths = os.pathsep.join([str(HELPERS), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    three, one = Result.load(tmp_path / "result.h5"), solve(SHORT, **SMALL)
    within("energy", three.energy - one.energy, 4 * one.diagnostics["energy_error"])
    within("Σ", sigma_error(three, one), 0.1)


@pytest.mark.parametrize(
    ("orbitals", "row"), [(1, (4, 32, 64, 1, 2, 0)), (2, (4, 80, 64, 1, 4, 6)), (3, (4, 70, 32, 1, 2, 6))]
)
def test_the_preset_has_the_papers_table(orbitals, row):
    chosen = Options.choose("paper", 2 * orbitals, {}).as_keywords()
    names = (
        "network_depth",
        "network_embedding",
        "network_width",
        "network_heads",
        "patch_size",
        "phase_sites",
    )
    assert tuple(chosen[name] for name in names) == row
    assert ("orbital" in chosen["symmetrise"]) == (orbitals == 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "wilson"}, "Valid: natural, chain"),
        ({"symmetrise": ["spin", "charges"]}, "Did you mean 'charge'"),
        ({"refine": "no"}, "True or False"),
        ({"patch_size": 9}, "at most 5"),
        ({"phase_spread": -1}, "phase_spread"),
        ({"checkpoint": __file__, "preset": "paper"}, "must name a folder"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(SHORT, **options)


@pytest.mark.parametrize("verbosity", [0, 1])
def test_a_long_training_says_how_long_it_will_take(monkeypatch, capsys, verbosity):
    monkeypatch.setattr(sampled_training, "_LONG_SECONDS", 0)
    solve(SHORT, **SMALL | {"training_steps": 3, "scol_form": "direct", "verbosity": verbosity})
    assert ("the other 1 take" in capsys.readouterr().err) == bool(verbosity)
