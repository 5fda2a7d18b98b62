"""The commands of the tutorials on solid_dmft and DCore, with one iteration on a coarse k mesh."""

import re
import runpy
import shutil
from importlib.util import find_spec

import framework_jobs as jobs
import pytest
from matplotlib import image
from places import ROOT

NEEDS = {"solid_dmft": ["triqs", "triqs_dft_tools", "solid_dmft", "skimage"], "dcore": ["dcore"]}
SHORTENED = {
    "solid_dmft": [
        ("srvo3.inp", "0 8 8 8", "0 5 5 5"),
        ("dmft_config.toml", r"(n_iter_dmft =) \d+", r"\1 1"),
    ],
    "dcore": [("srvo3.ini", "nk = 8", "nk = 5"), ("srvo3.ini", r"(max_step =) \d+", r"\1 1")],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEEDS)
def test_from_the_wannier_file_to_the_picture(name, tmp_path):
    if not all(map(find_spec, NEEDS[name])):
        pytest.skip(f"it needs {', '.join(NEEDS[name])}")
    shutil.copytree(jobs.EXAMPLES, tmp_path / "example_dmft")
    for file, pattern, replacement in SHORTENED[name]:
        path = tmp_path / "example_dmft" / f"with_{name}" / file
        text, count = re.subn(pattern, replacement, path.read_text())
        assert count == 1
        path.write_text(text)
    run_tutorial = runpy.run_path(str(ROOT / "doc/pictures/framework_tutorials.py"))["run_tutorial"]
    picture = image.imread(run_tutorial(name, tmp_path, jobs.environment()))
    rows, columns, _ = picture.shape
    reds = picture[rows // 5 : -rows // 5, columns // 5 : -columns // 3, 0]
    assert (reds < 0.2).mean() > 0.5 and (reds > 0.9).mean() > 0.01  # bright bands on a dark ground
