"""The Python examples of each page run, in order, as they stand."""

import re
import shutil

import pytest
from places import DATA, ROOT

EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.filterwarnings("error::triqs_nqs.AccuracyWarning")
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "result_format_1.h5", "bethe.h5")  # as the README's run leaves
    names = {}
    for block in EXAMPLES[page]:
        exec(block, names)
    assert "result" not in names or names["result"].converged
