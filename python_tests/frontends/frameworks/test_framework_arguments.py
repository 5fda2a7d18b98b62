"""What `triqs-nqs solid_dmft` and `triqs-nqs dcore` do before a framework starts. None need be installed."""

import sys

import numpy as np
import pytest

from triqs_nqs import AccuracyWarning, Hybridization, InputError, Problem, solve
from triqs_nqs.frontends.command.main import main
from triqs_nqs.frontends.frameworks.dcore_task import Task
from triqs_nqs.frontends.frameworks.results import earlier_result, warn_if_lattice_is_too_warm
from triqs_nqs.frontends.frameworks.settings import Settings, parsed_options
from triqs_nqs.operators import c, c_dag, n

COMMANDS = [["solid_dmft"], ["dcore", "job.ini"]]


@pytest.fixture
def only_version(tmp_path, monkeypatch):
    """Replaces a framework by a package that has nothing but a version, or for None by no package."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    before = dict(sys.modules)

    def forget(package):
        for name in [name for name in sys.modules if name.partition(".")[0] == package]:
            del sys.modules[name]

    def install(package, version):
        forget(package)
        if version is None:
            monkeypatch.setattr(sys, "path", [])
            monkeypatch.setattr(sys, "meta_path", [])
            return
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
        (tmp_path / package / "version.py").write_text(f"version = {version!r}")

    yield install
    for package in ("solid_dmft", "dcore"):
        forget(package)
    sys.modules.update(before)


@pytest.mark.parametrize("command", ["solid_dmft", "dcore"])
def test_help(command, capsys):
    with pytest.raises(SystemExit) as stopped:
        main([command, "--help"])
    assert stopped.value.code == 0
    assert "--zero-temperature" in capsys.readouterr().out


def test_options_get_their_types():
    given = ["preset=fast", "accuracy = 1e-2", "refine=False", "z_shifts=2", "checkpoint=a/b=c"]
    expected = {"preset": "fast", "accuracy": 0.01, "refine": False, "z_shifts": 2, "checkpoint": "a/b=c"}
    assert parsed_options(given) == expected


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("fast", "NAME=VALUE"),
        ("acuracy=0.1", "Did you mean 'accuracy'"),
        ("preset=quick", "Unknown preset"),
        ("ground_state=dmrg", "Unknown ground_state"),
        ("z_shifts=many", "z_shifts"),
        ("max_time=-1", "max_time"),
        ("seed=0.5", "seed"),
        ("beta=40", "--zero-temperature"),
    ],
)
def test_a_bad_option_is_refused_first(command, option, message, capsys):
    assert main([*command, "-o", option]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_a_missing_framework_says_how_to_get_it(command, only_version, capsys):
    only_version(command[0], None)
    assert main(command) == 2
    message = capsys.readouterr().err
    assert "is not installed" in message and "pip install" in message


@pytest.mark.parametrize(
    ("command", "version", "warns"),
    [(0, "4.0.1", False), (0, "4.1.0", True), (1, "v4.2.0", False), (1, "v5.0.0", True)],
)
def test_an_untried_version_gets_a_warning(command, version, warns, only_version, capsys):
    only_version(COMMANDS[command][0], version)
    assert main(COMMANDS[command]) == 2
    assert ("has been tried only with" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (None, "There is no file dmft_config.toml"),
        ("[general\n", "not valid TOML"),
        ("[general]\ngw_embedding = true", "gw_embedding"),
        ('[general]\nseedname = "svo"', "There is no file svo.h5"),
        ('[solver]\ntype = "hubbardI"', 'no [solver] with type = "cthyb"'),
        ('[[solver]]\ntype = "ctseg"\n[[solver]]\ntype = "cthyb"', "solid_dmft cannot be imported"),
    ],
)
def test_a_job_of_solid_dmft_that_cannot_start(config, message, only_version, tmp_path, capsys):
    only_version("solid_dmft", "4.0.0")
    if config:
        (tmp_path / "dmft_config.toml").write_text(config)
    assert main(["solid_dmft"]) == 2
    assert message in capsys.readouterr().err


def test_a_task_of_dcore_survives_its_file(tmp_path):
    z = 1j * np.pi * (2 * np.arange(-200, 200) + 1) / 10
    levels = np.array([[0.1, 0.2j], [-0.2j, -0.3]])
    g0 = np.linalg.inv(np.multiply.outer(z - 0.25 / z, np.eye(2)) - levels)
    u = np.zeros((4, 4, 4, 4), complex)
    u[0, 3, 1, 2], u[1, 2, 0, 3] = 2j, -2j
    settings = Settings({"preset": "fast"}, zero_temperature=True)
    where = {"result_path": tmp_path / "result.h5", "starts_warm": True}
    Task(beta=10.0, weiss_field={"up": g0, "down": g0}, u_matrix=u, settings=settings, **where).write(
        tmp_path / "task.h5"
    )
    task = Task.read(tmp_path / "task.h5")
    assert (task.settings, task.result_path, task.starts_warm) == (settings, *where.values())
    term = 1j * c_dag("up", 0) * c_dag("down", 1) * c("down", 0) * c("up", 1)
    partner = -1j * c_dag("up", 1) * c_dag("down", 0) * c("down", 1) * c("up", 0)
    assert task.interaction() == term + partner
    assert task.problem().h_loc0["down"] == pytest.approx(levels, abs=1e-6)
    (tmp_path / "task.h5").write_text("cut short")
    with pytest.raises(InputError, match="damaged"):
        Task.read(tmp_path / "task.h5")


def test_a_damaged_result_means_a_cold_start(tmp_path):
    assert earlier_result(tmp_path / "result.h5") is None
    (tmp_path / "result.h5").write_text("cut short")
    with pytest.warns(RuntimeWarning, match="starts cold"):
        assert earlier_result(tmp_path / "result.h5") is None


@pytest.mark.filterwarnings("error")
def test_a_lattice_that_is_too_warm_for_the_ground_state():
    """The atom's lower level lies at −0.2, which is empty with the probability 1 / (1 + exp(0.2 β))."""
    no_bath = dict.fromkeys(("up", "down"), Hybridization.from_poles([], []))
    problem = Problem(n("up", 0) * n("down", 0), {"up": -0.2, "down": 0.5}, no_bath)
    result = solve(problem, ground_state="exact")
    warn_if_lattice_is_too_warm(result, beta=40)
    with pytest.warns(AccuracyWarning, match="changes an occupation by 0.12"):
        warn_if_lattice_is_too_warm(result, beta=10)
