"""For CMakeLists.txt: check this Python against pyproject.toml, and print what the installation needs.

With --tests, the test tools are required too. The output is a CMake list: the version, and the module and
function of the command.
"""

import re
import sys
from importlib import metadata
from pathlib import Path

try:
    import tomllib
except ImportError:
    sys.exit(f"It is Python {sys.version.split()[0]}, and 3.11 or newer is needed.")


def release(version):
    """The leading numbers, without trailing zeros, so that 2.0 is not below 2.0.0."""
    numbers = re.match(r"\d+(\.\d+)*", version)[0]
    return [int(part) for part in re.sub(r"(\.0+)+$", "", numbers).split(".")]


def shortcoming(requirement):
    """What is wrong with the installed package, if anything. Only lower bounds are compared."""
    try:
        found = metadata.version(re.match(r"[\w.-]+", requirement)[0])
    except metadata.PackageNotFoundError:
        return "not installed"
    least = re.search(r">=\s*([\d.]+)", requirement)
    return f"found {found}" if least and release(found) < release(least[1]) else None


def require(requirements, advice=""):
    unmet = {requirement: why for requirement in requirements if (why := shortcoming(requirement))}
    if unmet:
        listing = "".join(f"  {requirement}: {why}\n" for requirement, why in unmet.items())
        quoted = " ".join(f"'{requirement}'" for requirement in unmet)
        sys.exit(f"It needs\n{listing}Run\n  {sys.executable} -m pip install {quoted}\n{advice}")


def main(build_tests):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    require(project["dependencies"])
    if build_tests:
        # MPI is TRIQS's own: a second library from a wheel would clash with it.
        tools = [name for name in project["optional-dependencies"]["test"] if not name.startswith("mpi")]
        require(tools, "or configure with -DBuild_Tests=OFF.")
    print(project["version"], *project["scripts"]["triqs-nqs"].split(":"), sep=";")


if __name__ == "__main__":
    main(build_tests="--tests" in sys.argv)
