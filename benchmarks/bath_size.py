"""Time and memory for three Kanamori orbitals with ten times the bath levels, against the small bath.

    python benchmarks/bath_size.py

The bath is a semicircle, given as levels at Chebyshev's nodes.
"""

import time

from measuring import in_new_process, peak_gigabytes, print_table, run

U, J, ORBITALS = 2.0, 0.3, 3
LEVELS = (31, 310)


def measure(levels: int) -> dict[str, float]:
    import numpy as np

    from triqs_nqs import Hybridization, solve
    from triqs_nqs.dmft.interaction import Kanamori, anderson_model

    angles, unit = np.pi * np.arange(1, levels + 1) / (levels + 1), np.eye(ORBITALS)
    couplings = np.sin(angles) / np.sqrt(2 * (levels + 1))
    delta = Hybridization.from_poles(np.tile(np.cos(angles), ORBITALS), np.kron(unit, couplings))
    interaction = Kanamori(U, J)
    started = time.perf_counter()
    result = solve(anderson_model(interaction, -ORBITALS * interaction.hartree_slope(ORBITALS) * unit, delta))
    return result.diagnostics["seconds"] | {
        "levels kept": result.diagnostics["bath_levels"][0] / (2 * ORBITALS),
        "−100 Im Σ(0.5i)": -100 * result.sigma_at(0.5j)["up"][0, 0, 0].imag,
        "total": time.perf_counter() - started,
        "peak GB": peak_gigabytes(),
    }


def main() -> None:
    columns = {f"{levels} levels": in_new_process(levels) for levels in LEVELS}
    print_table(f"Three orbitals, U = {U:g} D, J = {J:g} D", columns)
    small, large = columns.values()
    print(f"time × {large['total'] / small['total']:.2f}, memory × {large['peak GB'] / small['peak GB']:.2f}")


if __name__ == "__main__":
    run(main, measure)
