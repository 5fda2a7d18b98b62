"""The time of each stage, with the network and with `ci` as the baseline.

    python benchmarks/cold_and_warm.py [1 | 3]

The argument is the number of orbitals of a half-filled Bethe lattice. "first" is the very first solve after
installation, and "cold" the same in a later run; both include the imports. "warm" is the next DMFT iteration.
"""

import argparse
import tempfile
import time

from measuring import in_new_process, peak_gigabytes, print_table, run

U, J = 2.0, 0.3
TARGET_SECONDS = {1: {"first": 45, "cold": 45, "warm": 10}, 3: {"first": 300, "cold": 300, "warm": 120}}


def measure(orbitals: int, method: str, names: list[str]) -> dict[str, dict[str, float]]:
    started = time.perf_counter()
    from triqs_nqs.dmft.interaction import Kanamori
    from triqs_nqs.dmft.lattice import Band
    from triqs_nqs.dmft.loop import Loop, iterate

    interaction = Kanamori(U, J)
    band, mu = Band.shell([Band.bethe(1.0)] * orbitals), orbitals * interaction.hartree_slope(orbitals)
    iterations = iterate(Loop(band=band, interaction=interaction, mu=mu), {"ground_state": method})
    figures = {}
    for name in names:
        stages = next(iterations).result.diagnostics["seconds"]
        total = time.perf_counter() - started
        rest = total - sum(stages.values())
        figures[name] = stages | {"imports, lattice": rest, "total": total, "peak GB": peak_gigabytes()}
        started = time.perf_counter()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orbitals", nargs="?", type=int, choices=TARGET_SECONDS, default=1)
    orbitals = parser.parse_args().orbitals
    found = {}
    for method in ("nqs", "ci"):
        with tempfile.TemporaryDirectory() as cache:
            found[method] = in_new_process(orbitals, method, ["first"], cache=cache)
            found[method] |= in_new_process(orbitals, method, ["cold", "warm"], cache=cache)
    targets = TARGET_SECONDS[orbitals]
    columns = {f"{method} {name}": timings[name] for name in targets for method, timings in found.items()}
    print_table(f"Bethe lattice, {orbitals} orbital(s), U = {U:g} D, J = {J:g} D", columns)
    for name, target in targets.items():
        seconds, baseline = (timings[name]["total"] for timings in found.values())
        print(f"{name}: {seconds:.1f} s (target {target} s), {seconds / baseline:.2f} times ci")


if __name__ == "__main__":
    run(main, measure)
