"""The most poles that SCOL's operators can give for the 35-site Anderson chain, beside the paper's counts.

python benchmarks/pole_counts.py
"""

from paper_runs import half_filled

from triqs_nqs.bath.model import discrete_models
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.pipeline.options import Options
from triqs_nqs.scol.sources import Sources, Span
from triqs_nqs.states.bases import in_wilson_chains
from triqs_nqs.states.search import search_sectors
from triqs_nqs.support.clock import Clock

PAPER = {5: 578, 6: 968, 7: 1414, 8: 2274}  # by l_s


def main() -> None:
    (model,) = discrete_models(
        Impurity.from_problem(half_filled(1, 2.352)), Options.choose("paper", 2, {}).bath
    )
    ((natural_pilot, _),) = search_sectors(model, 300, Clock()).ground_states
    state = in_wilson_chains(model, natural_pilot)
    sources = Sources.for_self_energy(model.impurity.interaction, [0])
    print(f"{model.layout.bath_sizes[0]} sites\nl_s  paper  m_max = 3  m_max = 5")
    for depth, theirs in PAPER.items():
        options = (Options.choose("paper", 2, {"scol_depth": depth, "scol_string_length": m}) for m in (3, 5))
        # Each string gives a particle state, and its adjoint a hole state.
        short, long = (2 * len(Span.of(state, sources, chosen.scol).strings) for chosen in options)
        print(f"{depth:3}{theirs:7}{short:11}{long:11}")


if __name__ == "__main__":
    main()
