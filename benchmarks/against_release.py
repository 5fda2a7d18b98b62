"""Default solves and DMFT loops beside those of a release, on the same core.

    python benchmarks/against_release.py [CASE ...] [--commit 7c9d027]

The release is unpacked from git into a temporary folder. A cold solve is the first of its process. A warm
one starts from a solve at 0.97 U. Small solves fill the compilers' caches beforehand. Times are processor
times.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from measuring import ROOT, processor_seconds, use_one_core

MODULI = np.array([0.01, 0.03, 0.1, 0.3, 1])
Z = np.outer([1j, (1 + 0.3j) / abs(1 + 0.3j), (-1 + 0.3j) / abs(1 + 0.3j)], MODULI)
TARGETS = {
    "doped": None,
    "sr2ruo4": 6,
    "sr2ruo4-soc": 6,
    "one-orbital": 4,
    "hund": 4,
    "bethe.toml": 3,
    "srvo3.toml": 3,
}


def problems(case):
    """The problem to start from, if any, and the one to time. Only the public interface is used."""
    from materials import bethe_shell, sr2ruo4

    if case.startswith("sr2ruo4"):
        return None, sr2ruo4(19, spin_orbit=case.endswith("soc"))
    if case == "doped":
        problem = bethe_shell(1, 2, 0.0)
        return None, type(problem)(problem.h_int, dict.fromkeys(problem.h_loc0, -0.4), problem.delta)
    orbitals, j = (3, 0.3) if case == "hund" else (1, 0.0)
    return bethe_shell(orbitals, 0.97 * 2, j), bethe_shell(orbitals, 2, j)


def figures_of(result, seconds):
    block = next(iter(result.g))
    dynamic = (result.sigma_at(Z)[block] - result.sigma_at(1e9j)[block]).diagonal(0, 1, 2)
    sigma = result.sigma_at(Z)[block].diagonal(0, 1, 2)
    return {
        "seconds": seconds,
        "sigma": np.ascontiguousarray(sigma).view(float).tolist(),
        "size": np.abs(dynamic).tolist(),
    }


def measure(case, entry_point):
    from triqs_nqs import Result, solve

    if case.endswith(".toml"):
        module, function = entry_point.split(":")
        program = f"import sys, {module}; sys.exit({module}.{function}())"
        with tempfile.TemporaryDirectory() as folder:
            started = processor_seconds()
            command = [sys.executable, "-c", program, "run", Path(os.environ["EXAMPLES"], case)]
            subprocess.run(command, cwd=folder, stdout=sys.stderr, check=False)
            return figures_of(
                Result.load(Path(folder, case).with_suffix(".h5")), processor_seconds() - started
            )
    earlier, problem = problems(case.removeprefix("compile "))
    if case.startswith("compile"):
        return solve(problem, excited_configurations=300, lanczos_steps=4, training_steps=1).energy
    start = solve(earlier) if earlier else None
    started = processor_seconds()
    return figures_of(solve(problem, start=start), processor_seconds() - started)


def measured(package, case):
    environment = os.environ | {"PYTHONPATH": str(package), "PYTHONWARNINGS": "ignore"}
    located = [sys.executable, "-P", "-c", "import triqs_nqs; print(triqs_nqs.__file__)"]
    if not subprocess.check_output(located, env=environment, text=True).startswith(str(package)):
        sys.exit(f"An installed triqs_nqs hides the one in {package}.")
    entry_point = tomllib.loads((package / "pyproject.toml").read_text())["project"]["scripts"]["triqs-nqs"]
    command = [sys.executable, __file__, "--measure", case, entry_point]
    return json.loads(subprocess.check_output(command, env=environment))


def compare(case, release, judges):
    for package in (release, ROOT):
        measured(package, f"compile {case if case.startswith('sr2ruo4') else 'one-orbital'}")
    theirs, ours = (measured(package, case) for package in (release, ROOT))
    difference = np.abs(np.subtract(ours["sigma"], theirs["sigma"]).view(complex)) / ours["size"]
    imaginary_axis, *rays = difference.max(axis=1).reshape(Z.shape).max(axis=1)
    target = f" (target {TARGETS[case]} against 0.1.0)" if TARGETS[case] else ""
    print(
        f"{case}: {theirs['seconds']:.1f} s before and {ours['seconds']:.1f} s now, "
        f"{theirs['seconds'] / ours['seconds']:.2g} times faster{target}. "
        "For |z| from 0.01 to 1, "
        f"Σ differs by {imaginary_axis:.2%} on the imaginary axis and {max(rays):.2%} on the rays.",
        flush=True,
    )
    if case == "hund" and judges:  # here the two differ enough to ask which is better
        from against_cthyb import far_larger_solve

        reference = np.array(figures_of(far_larger_solve(3), 0)["sigma"]).view(complex)[: MODULI.size, :1]
        for name, side in (("before", theirs), ("now", ours)):
            errors = np.abs(np.array(side["sigma"]).view(complex)[: MODULI.size] / reference - 1)
            errors *= np.abs(reference) / ours["size"][: MODULI.size]
            print(
                f"    {name}, from a far larger solve on the imaginary axis: {errors.max():.1%}", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--commit", default="7c9d027")
    parser.add_argument("--times-only", action="store_true", help="skip the far larger solve of `hund`")
    arguments = parser.parse_args()
    files = subprocess.check_output(
        ["git", "archive", arguments.commit, "triqs_nqs", "pyproject.toml", "example_dmft"], cwd=ROOT
    )
    use_one_core()
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x", "-C", release], input=files, check=True)
        os.environ["EXAMPLES"] = f"{release}/example_dmft"  # both versions run the same input
        for case in arguments.cases or TARGETS:
            compare(case, Path(release), not arguments.times_only)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main()
