"""The processor time of each rank in a long training of the RWKV network, for three orbitals.

    mpirun -np 2 python benchmarks/shared_training.py [STEPS]

Run it twice, since the first run compiles. The times leave out waiting, so they mean the same when ranks
share cores. A helper's includes importing JAX.
"""

import sys
import warnings

from many_ranks import work_clock
from paper_runs import half_filled

from triqs_nqs import AccuracyWarning, solve
from triqs_nqs.support import team


def main() -> None:
    steps = int(sys.argv[1]) if sys.argv[1:] else 300
    warnings.simplefilter("ignore", AccuracyWarning)  # the sets are small, since only the training is timed
    work, world = work_clock(), team.communicator()
    sizes = {"network": "rwkv", "configurations": 8000, "excited_configurations": 2000, "lanczos_steps": 10}
    used, seconds = [], 0.0
    for count in (0, steps):
        before = work()
        result = solve(half_filled(3, 2.0, 0.3), [0.0], training_steps=count, verbosity=0, **sizes)
        used.append(work() - before)
        seconds = result.diagnostics["seconds"]["network training"]
    by_rank = world.allgather(used) if world else [used]
    if not world or world.rank == 0:
        steps = result.diagnostics["training_steps"]
        print(f"{steps} steps in {seconds:.1f} s, network energy {result.network_energy:.5f}")
        for rank, (untrained, trained) in enumerate(by_rank):
            print(f"rank {rank}: {untrained:.1f} s for a first solve without training, {trained:.1f} s with")


if __name__ == "__main__":
    main()
