"""The network's energies decide between sectors that small lists cannot tell apart."""

import numpy as np
import pytest
from level_models import kanamori
from models import within

from triqs_nqs import Problem, solve

pytestmark = pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
QUICK = {"omega": [0.0], "excited_configurations": 2000, "lanczos_steps": 10, "line_width": 0}


def filling(result):
    return sum(np.trace(density).real for density in result.density.values())


@pytest.mark.thorough
def test_the_lower_side_of_a_level_crossing_is_found():
    half_filled = kanamori(3, 4)
    levels = {block: h - 1.4439 * np.eye(3) for block, h in half_filled.h_loc0.items()}  # a gap of 2e-5
    problem = Problem(half_filled.h_int, levels, half_filled.delta)
    large, small = (solve(problem, ground_state="ci", configurations=n, **QUICK) for n in (30_000, 1000))
    result = solve(problem, configurations=1000, **QUICK)
    assert abs(filling(small) - filling(large)) > 0.02  # it takes the mean of both sectors
    within("filling", filling(result) - filling(large), 2e-3)
