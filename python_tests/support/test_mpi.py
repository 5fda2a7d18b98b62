"""`solve`, the command and the layer below them, under a real MPI launcher."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from launching import launch_script, needs_launcher
from models import anderson
from small_sectors import PROBLEMS, TINY

from triqs_nqs import AccuracyWarning, Hybridization, Result, solve

pytestmark = needs_launcher

PRELUDE = """
import os, pickle, warnings
import numpy as np
from mpi4py import MPI
from models import anderson
from triqs_nqs import Hybridization, InputError, solve
from triqs_nqs.support import team
rank = MPI.COMM_WORLD.rank
metal = anderson(2, -0.8, Hybridization.semicircle(1, 0.5))
def keep(value):
    pickle.dump(value, open(f"rank{rank}", "wb"))
"""


@pytest.fixture
def launch(tmp_path):
    def run(ranks, script):
        done = launch_script(PRELUDE + script, ranks, tmp_path)
        return [pickle.loads((tmp_path / f"rank{rank}").read_bytes()) for rank in range(ranks)], done

    return run


@pytest.mark.thorough
def test_all_ranks_return_the_serial_result_of_rank_0s_seed(launch):
    options = {"preset": "fast", "z_shifts": 2, "training_steps": 20}
    results, done = launch(2, f"keep(solve(metal, seed=5 + 100 * rank, **{options}))")
    serial = solve(anderson(2, -0.8, Hybridization.semicircle(1, 0.5)), seed=5, **options)
    assert np.array_equal(results[0].g["up"], results[1].g["up"])
    assert results[0].network_energy == results[1].network_energy
    assert results[0].energy == pytest.approx(serial.energy, abs=1e-6)
    np.testing.assert_allclose(results[0].sigma_at([0.1j])["up"], serial.sigma_at([0.1j])["up"], atol=1e-3)
    assert done.stdout == ""


@pytest.mark.thorough
def test_sectors_branches_rows_and_samples_are_shared(launch):
    script = """
from triqs_nqs.states import search
from triqs_nqs.neural import energy, network
from triqs_nqs.fock import matrix, neighbours
from triqs_nqs.support import crew
crew._ROWS_PER_MEMBER, energy._CONFIGURATIONS_PER_RANK = 1000, 1000
work = set()
def watch(owner, name):
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments: work.add(name) or original(*arguments))
watch(search, "first_guess"), watch(matrix, "_products"), watch(network, "_log_psi")
watch(neighbours, "_search_classes")
keep((solve(metal, preset="fast", network="rwkv", training_steps=0), work))
"""
    kept, _ = launch(4, script)
    metal = anderson(2, -0.8, Hybridization.semicircle(1, 0.5))
    serial = solve(metal, preset="fast", network="rwkv", training_steps=0)
    assert all(work >= {"_products", "_search_classes", "_log_psi"} for _, work in kept)
    assert "first_guess" in kept[1][1]
    assert kept[3][0].network_energy == pytest.approx(serial.network_energy, abs=1e-5)
    np.testing.assert_allclose(kept[3][0].sigma_at([0.1j])["up"], serial.sigma_at([0.1j])["up"], atol=1e-4)


@pytest.mark.slow
def test_a_long_training_is_shared(launch):
    options = {"preset": "fast", "network": "rwkv", "training_steps": 15}
    script = f"""
from triqs_nqs.neural import shared_step
shared_step._WORTH_SHARING = 0
rows, kernel = [], shared_step._kernel
shared_step._kernel = lambda *given: rows.append(len(given[-1])) or kernel(*given)
keep((solve(metal, **{options}), rows))
"""
    kept, _ = launch(2, script)
    serial = solve(anderson(2, -0.8, Hybridization.semicircle(1, 0.5)), **options)
    for result, rows in kept:
        assert rows == [160] * 15
        assert result.network_energy == kept[0][0].network_energy
        assert result.network_energy == pytest.approx(serial.network_energy, abs=1e-4)


@pytest.mark.thorough
def test_excited_configurations_are_selected_on_other_ranks(launch):
    options = {"ground_state": "ci", "preset": "fast", "excited_configurations": 3000}
    results, _ = launch(2, f"keep(solve(metal, **{options}))")
    serial = solve(anderson(2, -0.8, Hybridization.semicircle(1, 0.5)), **options)
    assert results[1].diagnostics["lowest_frequency"] < 0.05
    np.testing.assert_allclose(results[1].sigma_at([0.1j])["up"], serial.sigma_at([0.1j])["up"], atol=1e-5)


@pytest.mark.thorough
def test_samples_and_operator_pairs_are_shared(launch):
    options = {
        "preset": "paper",
        "omega": [0.0],
        "training_steps": 5,
        "scol_depth": 2,
        "scol_form": "direct",
    } | TINY
    script = f"""
from small_sectors import PROBLEMS
from triqs_nqs.neural import sampled_training
from triqs_nqs.scol import estimators
work = set()
for owner, name in ((sampled_training, "local_energies"), (estimators, "_table")):
    setattr(owner, name, lambda *given, f=getattr(owner, name), name=name: work.add(name) or f(*given))
keep((solve(PROBLEMS["short"], **{options}), work))
"""
    (_, (shared, work)), _ = launch(2, script)
    with pytest.warns(AccuracyWarning):
        serial = solve(PROBLEMS["short"], **options)
    assert work == {"local_energies", "_table"}
    assert shared.energy == pytest.approx(serial.energy, abs=1e-4)
    np.testing.assert_allclose(shared.sigma_at([1j])["up"], serial.sigma_at([1j])["up"], atol=0.02)


@pytest.mark.thorough
def test_an_error_on_one_rank_is_raised_on_all_and_leaves_them_in_step(launch):
    script = """
def fail_on_last(_):
    if rank == 2:
        raise ZeroDivisionError("on a helper")
def nested(task):
    return team.spread(fail_on_last, range(2))
def own_rank(_):
    return rank, len(os.sched_getaffinity(0))
attempts = [
    lambda: team.led_by_first_rank(lambda: team.spread(nested, range(2))),
    lambda: team.led_by_first_rank(lambda: [][0]),
    lambda: solve(metal, z_shifts=0 if rank == 1 else 1),
    lambda: solve(anderson(2 + rank, -1, Hybridization.flat(1, 0.1))),
]
errors = []
for attempt in attempts:
    try:
        attempt()
    except Exception as error:
        errors.append(f"{type(error).__name__}: {error}")
keep((errors, team.led_by_first_rank(lambda: team.spread(own_rank, range(5)))))
"""
    kept, _ = launch(3, script)
    for errors, shares in kept:
        for error, expected in zip(
            errors, ("on a helper", "IndexError", "z_shifts", "different problems"), strict=True
        ):
            assert expected in error
        assert [rank for rank, _ in shares] == [0, 1, 2, 0, 1]
        assert sum(cores for _, cores in shares[:3]) <= max(3, os.cpu_count())


def test_the_command_runs_one_job_and_files_are_written_once(launch, tmp_path):
    (tmp_path / "job.toml").write_text(
        '[interaction]\nU = 1\n[lattice]\nkind = "bethe"\nhalf_bandwidth = 1\nmu = 0.5\n'
        '[loop]\niterations = 1\n[solver]\nground_state = "ci"\npreset = "fast"\nz_shifts = 2\n'
    )
    script = """
from triqs_nqs.frontends.command.main import main
from triqs_nqs import Result
statuses = [main(["run", name]) for name in ("job.toml", "absent.toml", ["job.toml", "other.toml"][rank])]
result = Result.load("job.h5")
for _ in range(5):
    result.save("saved/by_all.h5")
if rank == 1:
    result.save("saved/by_one.h5")
keep(statuses)
"""
    (tmp_path / "other.toml").write_text((tmp_path / "job.toml").read_text().replace("U = 1", "U = 2"))
    (tmp_path / "saved").mkdir()
    statuses, done = launch(2, script)
    assert statuses == [[3, 2, 2], [3, 2, 2]]
    assert done.stderr.count("different jobs (job.toml and other.toml)") == 1
    assert sorted(path.name for path in (tmp_path / "saved").iterdir()) == ["by_all.h5", "by_one.h5"]
    assert Result.load(tmp_path / "saved" / "by_all.h5").energy == Result.load(tmp_path / "job.h5").energy
    assert done.stdout.count("iteration  1") == done.stderr.count("Cannot read") == 1
    assert [path.name for path in tmp_path.glob("*.h5")] == ["job.h5"]
    assert Result.load(tmp_path / "job.h5").density["up"][0, 0] == pytest.approx(0.5, abs=1e-4)


def test_a_launcher_without_mpi4py_is_warned_of():
    script = (
        "import sys; sys.modules['mpi4py'] = None\n"
        "from triqs_nqs.support.launcher import communicator; assert communicator() is None"
    )
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "4"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    assert "Each will do all of the work" in done.stderr
