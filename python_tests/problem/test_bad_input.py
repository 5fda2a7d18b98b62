"""Each mistake is named, before any work is done."""

import numpy as np
import pytest
from models import DOUBLE, anderson

from triqs_nqs import Hybridization, InputError, Problem, solve
from triqs_nqs.operators import c, c_dag, n
from triqs_nqs.pipeline import stages

DELTA = Hybridization.semicircle(1, 0.5)
GOOD = {"h_int": DOUBLE, "h_loc0": {"up": [[0.0]], "down": [[0.0]]}, "delta": {"up": DELTA, "down": DELTA}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h_int": n("up", 0) * n("dn", 0)}, "'dn'.*Valid: up, down"),
        ({"h_int": n("up", 1)}, "Unknown index.*1 in block 'up'"),
        ({"h_int": n("up")}, r"must be \(block, orbital\)"),
        ({"h_int": np.nan * DOUBLE}, "NaN"),
        ({"h_int": "U n n"}, "built from c, c_dag and n"),
        ({"h_int": c_dag("up", 0) * c("down", 0)}, "not Hermitian"),
        ({"h_int": c("up", 0) * c("down", 0) + c_dag("down", 0) * c_dag("up", 0)}, "conserve charge"),
        ({"h_loc0": {"up": [[np.nan]], "down": [[0]]}}, r"h_loc0\['up'\] has NaN"),
        ({"h_loc0": {"up": [[0.01j]], "down": [[0]]}}, "not Hermitian.*0.02"),
        ({"h_loc0": {"up": [[0, 1]], "down": [[0]]}}, "square"),
        ({"h_loc0": {"up": np.eye(2), "down": [[0]]}}, "Mismatched shapes in block 'up'"),
        ({"h_loc0": [[0.0]]}, "dict"),
        ({"delta": {"up": DELTA}}, "no block 'down'"),
        ({"delta": {"up": DELTA, "dwn": DELTA}}, "Did you mean 'down'"),
        ({"delta": {"up": DELTA, "down": np.ones(3)}}, "must be a Hybridization"),
    ],
)
def test_problems(change, message):
    with pytest.raises(InputError, match=message):
        Problem(**GOOD | change)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"omega": [0, 1, 1]}, "repeated frequency: 1"),
        ({"omega": [0, np.nan]}, "NaN"),
        ({"omega": [1j]}, "must be real"),
        ({"ground_state": "dmrg"}, "Valid: nqs, ci, exact"),
        ({"preset": "acurate"}, "Did you mean 'accurate'"),
        ({"preset": ["fast"]}, "Unknown preset"),
        ({"z_shift": 2}, "Did you mean 'z_shifts'"),
        ({"z_shifts": 1.5}, "whole number"),
        ({"wilson_lambda": 1}, "greater than 1"),
        ({"broadening": 0}, "broadening"),
        ({"seed": -1}, "seed"),
        ({"max_time": 0}, "max_time"),
        ({"start": "old.h5"}, "start must be a Result"),
    ],
)
def test_arguments_of_solve(keywords, message, monkeypatch):
    monkeypatch.setattr(stages, "first_footing", lambda *_: pytest.fail("work had begun"))
    with pytest.raises(InputError, match=message):
        solve(Problem(**GOOD), **keywords)


def test_results_refuse_real_z_and_unknown_orbitals():
    result = solve(anderson(1, -0.5, Hybridization.from_poles([0], [0.3])), ground_state="exact")
    with pytest.raises(InputError, match="off the real axis"):
        result.g_at([1j, 0.5])
    with pytest.raises(InputError, match="Unknown index"):
        result.expectation(n("up", 3))
