"""The Python examples of each page run, in order, as they stand."""

import re
import runpy
import shutil
from functools import partialmethod

import matplotlib
import pytest
from matplotlib import pyplot
from places import DATA, ROOT

import triqs_nqs
from triqs_nqs import Solver

PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "doc").rglob("*.md"))]
}
EXAMPLES = {
    page: blocks
    for page, text in PAGES.items()
    if (blocks := re.findall(r"```python\n(.*?)```", text, re.DOTALL))
}
WITH_TRIQS = "doc/tutorials/triqs_loop.md"
THOROUGH = ["doc/tutorials/first_solve.md", "doc/tutorials/hunds_metal.md", "doc/tutorials/diagnostics.md"]

pytestmark = pytest.mark.filterwarnings("error::triqs_nqs.AccuracyWarning")


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_a_display(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def run(page):
    names = {}
    for block in EXAMPLES[page]:
        exec(block, names)
    assert "result" not in names or names["result"].converged


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.thorough] * (page in THOROUGH))
        for page in EXAMPLES
        if page != WITH_TRIQS
    ],
)
def test_the_examples_run_without_warnings(page):
    shutil.copy(DATA / "result_format_1.h5", "bethe.h5")  # as the README's run leaves
    run(page)


@pytest.mark.thorough
def test_the_triqs_tutorial(monkeypatch):
    """Its code reads what its two scripts have stored. They run with the quickest options here."""
    pytest.importorskip("triqs.gf", reason="TRIQS is not installed")
    monkeypatch.setattr(Solver, "solve", partialmethod(Solver.solve, ground_state="ci", preset="fast"))
    for script in re.findall(r"\{literalinclude\} (\S+\.py)", PAGES[WITH_TRIQS]):
        runpy.run_path(str((ROOT / WITH_TRIQS).parent / script))
    run(WITH_TRIQS)


def test_the_links_of_the_readme_lead_somewhere():
    """Sphinx checks those of the other pages."""
    links = re.findall(r"\]\((doc/[^)#]+)", PAGES["README.md"])
    assert links and [link for link in links if not (ROOT / link).exists()] == []


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"auto(?:class|exception|function):: (\w+)", PAGES["doc/reference.md"])
    assert sorted(listed) == sorted(triqs_nqs.__all__)
