"""Compiled programs are kept between runs, and JAX's settings are left as the user had them."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

SCRIPT = """
import jax, numpy as np
from triqs_nqs.neural import compiler_cache as module

module._SLOW_SECONDS = 0.0
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
before = dict(jax.config.values)
with module.compiler_cache():
    assert float(jax.jit(lambda x: 2 * x + 1)(np.float32(3))) == 7
assert dict(jax.config.values) == before
assert float(jax.jit(lambda x: x - 1)(np.float32(3))) == 2
print(sum(hits))
"""


def environment_with(home):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    return inherited | {"XDG_CACHE_HOME": str(home)}


def hits(home, **settings):
    environment = environment_with(home) | settings
    return int(
        subprocess.check_output([sys.executable, "-W", "error::UserWarning", "-c", SCRIPT], env=environment)
    )


@pytest.mark.thorough
def test_ranks_share_one_entry_which_heals_when_it_is_cut(tmp_path):
    with ThreadPoolExecutor() as ranks:
        list(ranks.map(hits, [tmp_path] * 2))
    (entry,) = (path for path in tmp_path.rglob("*") if path.is_file())  # none from outside the scope
    entry.write_bytes(entry.read_bytes()[:-20])
    assert [hits(tmp_path), hits(tmp_path)] == [0, 1]


@pytest.mark.thorough
def test_the_users_choice_stands(tmp_path):
    hits(tmp_path, JAX_ENABLE_COMPILATION_CACHE="false")
    hits(tmp_path, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "chosen"))
    assert not (tmp_path / "triqs_nqs").exists()


@pytest.mark.thorough
def test_a_home_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    assert hits(tmp_path / "file") == 0


@pytest.mark.thorough
def test_a_kept_program_is_not_traced_again_unless_its_shapes_differ(tmp_path):
    script = """
import sys, jax, numpy as np
from triqs_nqs.neural.compiler_cache import compiler_cache
from triqs_nqs.neural.programs import Program

@Program
def root(matrix):
    print(len(matrix))
    return {"lower": jax.numpy.linalg.cholesky(matrix)}

with compiler_cache():
    for size in map(int, sys.argv[1:]):
        assert np.array_equal(root(4 * np.eye(size, dtype=np.float32))["lower"], 2 * np.eye(size))
"""

    def traced(*sizes):
        command = [sys.executable, "-c", script, *sizes]
        return subprocess.check_output(command, env=environment_with(tmp_path), text=True).split()

    assert traced("2", "2") == ["2"]
    assert traced("2", "3") == ["3"]
