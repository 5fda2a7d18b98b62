"""Growth of time and memory with the bath or with the impurity, against the smallest size, on one core.

    python benchmarks/growth.py levels | orbitals

The model is a half-filled Kanamori shell with U = 2 D and J = 0.3 D, and a semicircle given as levels.
"""

import argparse
import time

from level_models import kanamori
from measuring import in_new_process, peak_gigabytes, print_table, run, use_one_core

from triqs_nqs import solve

SIZES = {  # orbitals, and bath levels for each
    "levels": [(3, levels) for levels in (15, 31, 151, 310)],
    "orbitals": [(orbitals, 15) for orbitals in range(1, 6)],
}


def measure(orbitals: int, levels: int) -> dict[str, float]:
    started = time.perf_counter()
    result = solve(kanamori(orbitals, levels))
    return result.diagnostics["seconds"] | {
        "levels kept": result.diagnostics["bath_levels"][0] / (2 * orbitals),
        "−100 Im Σ(0.5i)": -100 * result.sigma_at(0.5j)["up"][0, 0, 0].imag,
        "converged": result.converged,
        "total": time.perf_counter() - started,
        "peak GB": peak_gigabytes(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("growing", choices=SIZES)
    sizes = SIZES[parser.parse_args().growing]
    use_one_core()
    columns = {f"{orbitals} × {levels}": in_new_process(orbitals, levels) for orbitals, levels in sizes}
    print_table("Orbitals × bath levels", columns)
    smallest = next(iter(columns.values()))
    for row in ("total", "peak GB"):
        print(
            f"{row + ', ratio':22}"
            + "".join(f"{column[row] / smallest[row]:12.2f}" for column in columns.values())
        )


if __name__ == "__main__":
    run(main, measure)
