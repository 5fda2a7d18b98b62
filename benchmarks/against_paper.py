"""Time to the same energy, for the bare default network and for preset="paper", on the same core.

    python benchmarks/against_paper.py

The model is the paper's: one orbital with U = 2.352 D and 35 bath levels. Its recipe, at full size, trains
for over 100 times as long as the default takes to its ground state. Errors are from a large selected CI.
Allow five minutes.
"""

import time

from measuring import use_one_core
from paper_runs import half_filled
from stages import ground_state, pilot_of

from triqs_nqs.pipeline.options import Options
from triqs_nqs.states.bases import in_wilson_chains
from triqs_nqs.support.clock import Clock

U, TARGET = 2.352, 100


def main() -> None:
    use_one_core()
    default, paper = Options.choose("default", 2, {"refine": False}), Options.choose("paper", 2, {})
    for _ in range(2):  # the first time compiles
        started = time.perf_counter()
        model, natural_pilot = pilot_of(half_filled(1, U), paper, default.states.pilot_size)
        ours = ground_state("nqs", natural_pilot, model, default, Clock())
        baseline = time.perf_counter() - started
    exact = natural_pilot.grown(50_000).grown(50_000).energy
    print(
        f"default network: {baseline:.1f} s; relative error {1 - ours.network.mean / exact:.1e}", flush=True
    )
    clock = Clock(1.4 * TARGET * baseline)  # a fifth of it is kept for the measurement
    theirs = ground_state("nqs", in_wilson_chains(model, natural_pilot), model, paper, clock, natural_pilot)
    seconds, (mean, _, error) = clock.stage_seconds["network training"], theirs.network
    print(
        f"paper: {theirs.training_steps} of {paper.training.steps} steps in {seconds:.0f} s; "
        f"relative error {1 - mean / exact:.1e} ± {error / -exact:.1e}"
    )
    bound = "more than" if mean - 2 * error > ours.network.mean else "at most about"
    print(f"ratio: {bound} {seconds / baseline:.0f} (target {TARGET})")


if __name__ == "__main__":
    main()
