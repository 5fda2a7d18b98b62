"""The time of a whole DMFT loop, against that of its first, cold iteration.

    python benchmarks/dmft_loop.py [FILE.toml]

By default it runs example_dmft/srvo3.toml, whose target is 30 minutes.
"""

import sys
import time
from pathlib import Path

from measuring import peak_gigabytes

from triqs_nqs.dmft.job import read_job
from triqs_nqs.dmft.loop import iterate

EXAMPLE = Path(__file__).parents[1] / "example_dmft" / "srvo3.toml"


def main() -> None:
    started, elapsed = time.perf_counter(), []
    job = read_job(Path(sys.argv[1]) if sys.argv[1:] else EXAMPLE)
    for step in iterate(job.task, job.solver_options):
        elapsed.append(time.perf_counter() - started)
        weight = step.result.quasiparticle_weight["up"].min()
        print(f"{elapsed[-1]:6.0f} s  Z {weight:.4f}  μ {step.mu:.4f}  change {step.change:.1e}", flush=True)
    print(
        f"{'converged' if step.result.converged else 'NOT converged'} in {elapsed[-1] / 60:.1f} minutes, "
        f"{elapsed[-1] / elapsed[0]:.1f} times the first iteration; {peak_gigabytes():.1f} GB"
    )


if __name__ == "__main__":
    main()
