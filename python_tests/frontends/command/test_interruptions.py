"""Signals, full disks and damaged files lose nothing, and a run goes on to the same answer."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from models import anderson

from triqs_nqs import Hybridization, InputError, Result, solve
from triqs_nqs.frontends.command.main import main
from triqs_nqs.support.files import reserved

LOOP = """[interaction]
U = 1.5
[lattice]
kind = "bethe"
half_bandwidth = 1
filling = 0.9
[loop]
mixing = 0.8
iterations = 4
[solver]
ground_state = "ci"
preset = "fast"
configurations = 200
"""
SHELL = (
    LOOP.replace("filling = 0.9", "filling = 1.5\norbitals = 2")
    + "bath_levels = 8\nexcited_configurations = 0\n"
)
COMMAND = [sys.executable, "-c", f"import sys; from {main.__module__} import main; sys.exit(main())"]
RUN = ["run", "job.toml"]


def finished(text, *flags):
    Path("job.toml").write_text(text)
    main([*RUN, *flags])
    with h5py.File("job.h5") as file:
        return [file[name][()] for name in ("blocks/0/sigma", "iterations/mu", "iterations/iteration")]


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("undisturbed"))
        return finished(LOOP)


@pytest.fixture(scope="module")
def result():
    return solve(anderson(2, -1, Hybridization.from_poles([0], [0.5])), ground_state="exact")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signalled_run_resumes_to_the_same_answer(undisturbed, capsys, number, status):
    Path("job.toml").write_text(LOOP)
    with subprocess.Popen(
        [*COMMAND, *RUN], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stdout if line.startswith("iteration  2"))
        process.send_signal(number)
        message = process.communicate()[1]
    assert process.returncode == status
    assert "Traceback" not in message and ("goes on from them" in message or status < 0)
    assert not Result.load("job.h5").converged
    Path(".job.h5.1.partial").write_text("left by a kill")
    assert_same(finished(LOOP), undisturbed)
    assert "Resuming job after iteration" in capsys.readouterr().out
    assert sorted(os.listdir()) == ["job.h5", "job.png", "job.toml", "job_iterations.dat", "job_spectra.dat"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "text",
    [SHELL, pytest.param(LOOP.replace('"ci"', '"nqs"'), marks=pytest.mark.slow)],
    ids=["what the search for μ has learnt", "the networks"],
)
def test_raising_iterations_goes_on_with_all_that_the_loop_knows(text):
    finished(text.replace("iterations = 4", "iterations = 2"))
    longer = text.replace("iterations = 4", "iterations = 3")
    assert_same(finished(longer), finished(longer, "--restart"))
    assert sorted(path.name for path in Path().glob("*.h5")) == ["job.1.h5", "job.h5"]


@pytest.mark.thorough
def test_a_full_disk_is_named_and_leaves_the_last_iteration(undisturbed):
    finished(LOOP.replace("iterations = 4", "iterations = 1"))
    Path("job.toml").write_text(LOOP)
    size = Path("job.h5").stat().st_size // 2
    done = subprocess.run(
        [*COMMAND, *RUN],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    assert done.returncode == 1
    assert "cannot use job" in done.stderr and "Traceback" not in done.stderr
    assert not list(Path().glob(".*partial"))
    assert_same(finished(LOOP), undisturbed)


def test_a_result_that_cannot_be_written_here_is_kept_elsewhere(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("job.toml").write_text(LOOP)
    Path("job.h5").mkdir()
    assert main([*RUN, "--restart"]) == 1
    (spare,) = tmp_path.glob("triqs-nqs-*/job.h5")
    assert str(spare) in capsys.readouterr().err
    assert Result.load(spare).density["up"][0, 0] == pytest.approx(0.45, abs=0.03)


@pytest.mark.thorough
def test_only_the_same_input_resumes(capsys):
    once = LOOP.replace("iterations = 4", "iterations = 1")
    finished(once)
    stored = Path("job.h5").read_bytes()
    finished(
        "# a comment\n" + once.replace("half_bandwidth = 1", "half_bandwidth = 1.0").replace("0.8", "0.5")
    )
    assert "holds the result of this input already" in capsys.readouterr().out
    finished(once.replace("U = 1.5", "U = 1"))
    assert "another input" in capsys.readouterr().out
    assert Path("job.1.h5").read_bytes() == stored
    Path("job.h5").write_bytes(stored[:9000])
    finished(once)
    assert "truncated" in capsys.readouterr().out
    assert Path("job.2.h5").read_bytes() == stored[:9000]


def test_two_runs_cannot_share_a_name(capsys):
    Path("job.toml").write_text(LOOP)
    with reserved("job"):
        assert main(RUN) == 2
    assert "Another run is writing job.h5" in capsys.readouterr().err


def test_no_time_for_one_step_gives_a_result_marked_unfinished(capsys):
    finished(LOOP.replace("iterations = 4", "iterations = 1") + "max_time = 1e-9")
    assert "NOT converged" in capsys.readouterr().out
    assert "unfinished" in Result.load("job.h5").diagnostics["warnings"][0]


def test_saving_keeps_an_earlier_file(result, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    Path("result.h5").write_text("earlier")
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*'result\.h5'"):
        patch.setattr(os, "fsync", full_disk)
        result.save("result.h5")
    assert os.listdir() == ["result.h5"]
    with pytest.warns(UserWarning, match=r"now result\.1\.h5"):
        result.save("result.h5")
    result.save("result.h5", overwrite=True)
    assert sorted(os.listdir()) == ["result.1.h5", "result.h5"]
    assert Path("result.1.h5").read_text() == "earlier"


def test_a_file_cut_anywhere_or_with_a_changed_number_is_refused(result):
    result.save("result.h5")
    whole = Path("result.h5").read_bytes()
    place = whole.index(result.g["up"][100:104].tobytes())
    for damaged in (
        *(whole[: k * len(whole) // 8] for k in range(8)),
        whole[:place] + b"changed!" + whole[place + 8 :],
    ):
        Path("result.h5").write_bytes(damaged)
        with pytest.raises(InputError, match="truncated or damaged"):
            Result.load("result.h5")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("h_int", "open('ran', 'w')"),
        ("diagnostics", np.void(b"cbuiltins\nopen\n(S'ran'\nS'w'\ntR.")),
        ("omega", h5py.ExternalLink("other.h5", "omega")),
        ("format_version", "one"),
        ("blocks", 3),
    ],
)
def test_loading_takes_only_data_from_the_file_itself(result, name, value):
    result.save("result.h5")
    result.save("other.h5")
    with h5py.File("result.h5", "a") as file:
        del file[name]
        file[name] = value
    with pytest.raises(InputError, match="damaged"):
        Result.load("result.h5")
    assert not Path("ran").exists()
