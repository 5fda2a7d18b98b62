"""Run the tutorials, and renew their pictures and printed output.

    python doc/pictures/tutorials.py [first_solve] [triqs_loop] [hunds_metal] [melting] [diagnostics]

Without a name it runs them all, and triqs_loop needs TRIQS. The pictures that a page's code or
commands save are copied beside the page. What a `python` block prints replaces the `text` block that comes
next, if there is one.
"""

import contextlib
import io
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib

from triqs_nqs.frontends.command.main import main

ROOT = Path(__file__).resolve().parents[2]
TUTORIALS = ROOT / "doc" / "tutorials"
INCLUDED_SCRIPT = re.compile(r"```\{literalinclude\} (\S+\.py)")
COMMAND = re.compile(r"```sh\ntriqs-nqs run (example_dmft/\S+)")
BLOCK = re.compile(r"```(python|text)\n(.*?)```", re.DOTALL)


def with_fresh_output(text: str) -> str:
    names: dict[str, object] = {}
    printed = ""

    def renewed(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "text":
            return f"```text\n{printed}```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, names)
        printed = output.getvalue()
        return block.group()

    return BLOCK.sub(renewed, text)


def renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for script in INCLUDED_SCRIPT.findall(page.read_text()):
            runpy.run_path(str(page.parent / script))
        for job in COMMAND.findall(page.read_text()):
            main(["run", str(ROOT / job)])
        page.write_text(with_fresh_output(page.read_text()))
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, page.parent)


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in [TUTORIALS / f"{name}.md" for name in sys.argv[1:]] or sorted(TUTORIALS.glob("*.md")):
        renew(page)
