"""Numba's cache saves time where it can, and stops nothing where it cannot."""

import importlib.util
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from numba.core import config

from triqs_nqs.support import files

SOURCE = """
from triqs_nqs.support.compilation import kernel

@kernel()
def double(x):
    return 2 * x
"""


@pytest.fixture
def cache_hits(tmp_path, monkeypatch):
    """Imports a kernel anew and calls it."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    (tmp_path / "doubling.py").write_text(SOURCE)

    def run():
        specification = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(sys.modules, "doubling", module)
        specification.loader.exec_module(module)
        assert module.double(3) == 6
        return sum(module.double.stats.cache_hits.values())

    return run


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_cut_file_is_written_anew(cache_hits, tmp_path, damaged):
    assert [cache_hits(), cache_hits()] == [0, 1]
    (path,) = tmp_path.rglob(damaged)
    path.write_bytes(path.read_bytes()[:50])
    assert [cache_hits(), cache_hits()] == [0, 1]


def test_no_folder_need_be_writable(cache_hits, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops root too
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setenv("HOME", str(tmp_path / "__pycache__"))
    assert [cache_hits(), cache_hits()] == [0, 0]


def test_writers_take_turns_and_outlast_a_killed_one(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_STALE_SECONDS", 1)
    counter = tmp_path / "counter"
    counter.write_text("0")
    (tmp_path / ".counter.writing").mkdir()

    def count(_):
        with files.one_at_a_time(counter):
            counter.write_text(str(int(counter.read_text()) + 1))

    count(None)
    with ThreadPoolExecutor(4) as writers:
        list(writers.map(count, range(40)))
    assert counter.read_text() == "41"
    assert list(tmp_path.iterdir()) == [counter]
