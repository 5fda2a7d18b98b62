"""The numbers and the time of three solves, beside those of a release, on the same core.

    python benchmarks/against_release.py [COMMIT]

The release is unpacked from git into a temporary folder. Each side runs each solve twice in one process,
and the second is timed, so that compiling does not count.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import use_one_core

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = ROOT / "python_tests" / "data" / "release_0_1" / "solves.py"
CASES = ("one orbital", "three orbitals", "sampled")


def measured(package: Path, case: str) -> dict[str, list[float]]:
    environment = os.environ | {"PYTHONPATH": str(package)}
    located = [sys.executable, "-P", "-c", "import triqs_nqs; print(triqs_nqs.__file__)"]
    if not subprocess.check_output(located, env=environment, text=True).startswith(str(package)):
        sys.exit(f"An installed triqs_nqs hides the one in {package}.")
    return json.loads(subprocess.check_output([sys.executable, PROGRAM, case, case], env=environment))[case]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="7c9d027")
    files = subprocess.check_output(["git", "archive", parser.parse_args().commit, "triqs_nqs"], cwd=ROOT)
    use_one_core()
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x", "-C", release], input=files, check=True)
        for case in CASES:
            theirs, ours = (measured(package, case) for package in (Path(release), ROOT))
            before, now = theirs.pop("seconds"), ours.pop("seconds")
            changes = {name: np.abs(np.subtract(ours[name], x)).max() for name, x in theirs.items()}
            print(f"{case}: {now:.1f} s, {now / before:.2f} of the release's time. Largest changes:")
            print("   ", ", ".join(f"{name} {change:.0e}" for name, change in changes.items()), flush=True)


if __name__ == "__main__":
    main()
