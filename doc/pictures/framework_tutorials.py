"""Run the shell commands of a tutorial on solid_dmft or DCore, and renew its picture.

python doc/pictures/framework_tutorials.py solid_dmft        or        ... dcore
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TUTORIALS = ROOT / "doc" / "tutorials"
# Lets the applications for TRIQS 4.0 on PyPI run on TRIQS 3.3, in every Python that the commands start.
TRIQS_4_NAMES = "import triqs4_modules\ntriqs4_modules.provide_for_solid_dmft()\n"


def run_tutorial(name: str, folder: Path, environment: dict[str, str]) -> Path:
    """Run the commands in a folder that has a copy of example_dmft, and return the path of the picture."""
    commands = re.findall(r"```sh\n(.*?)```", (TUTORIALS / f"{name}.md").read_text(), re.DOTALL)
    (folder / "sitecustomize.py").write_text(TRIQS_4_NAMES if name == "solid_dmft" else "")
    paths = [str(folder), str(ROOT / "python_tests" / "helpers"), environment.get("PYTHONPATH", "")]
    changes = {"PYTHONPATH": os.pathsep.join(paths), "MPLBACKEND": "agg"}
    subprocess.run(["bash", "-ec", "".join(commands)], cwd=folder, env=environment | changes, check=True)
    return folder / "srvo3" / f"{name}.png"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        shutil.copytree(ROOT / "example_dmft", Path(place, "example_dmft"))
        shutil.copy(run_tutorial(sys.argv[1], Path(place), dict(os.environ)), TUTORIALS)
