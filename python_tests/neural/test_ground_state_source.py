"""Ground states from a user's function: the manual's example, a sampler, and mistakes."""

import re

import numpy as np
import pytest
from places import ROOT
from small_sectors import PROBLEMS

from triqs_nqs import InputError, solve

SHORT, Z = PROBLEMS["short"], 1j * np.geomspace(0.2, 10, 5)


@pytest.fixture(scope="module")
def example():
    manual = (ROOT / "doc" / "api.md").read_text()
    (code,) = (block for block in re.findall(r"```python\n(.*?)```", manual, re.DOTALL) if "sector" in block)
    names = {}
    exec(code, names)
    return names


class Sampler:
    def __init__(self, filled, psi):
        self.filled, self.psi = filled, psi

    def amplitudes(self, filled):
        return 3j * (filled[:, None] == self.filled).all(axis=2) @ self.psi

    def sample(self, count, rng):
        return self.filled[rng.choice(len(self.psi), count, p=self.psi**2)]


def test_the_example_in_the_manual_gives_the_exact_self_energy(example):
    exact = solve(example["problem"], ground_state="exact")
    assert example["result"].converged
    assert example["result"].energy == pytest.approx(exact.energy, abs=1e-10)
    np.testing.assert_allclose(example["result"].sigma_at(Z)["up"], exact.sigma_at(Z)["up"], atol=1e-7)


@pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")
@pytest.mark.parametrize("estimator", ["summed", "pooled"])
def test_a_state_that_gives_amplitudes_and_samples(example, estimator):
    options = {"omega": [0.0], "basis": "chain", "scol_depth": 3, "scol_estimator": estimator}
    result = solve(SHORT, ground_state=lambda sector: Sampler(*example["diagonalised"](sector)), **options)
    exact = solve(SHORT, omega=[0.0], ground_state="exact")
    assert result.energy == pytest.approx(exact.energy, abs=1e-4)
    np.testing.assert_allclose(result.sigma_at(Z)["up"], exact.sigma_at(Z)["up"], atol=0.02)


def test_a_poor_state_is_reported(example):
    def equal_weights(sector):
        filled, psi = example["diagonalised"](sector)
        return filled, np.sign(psi)

    with pytest.warns(match="energy may be off"):
        assert not solve(SHORT, omega=[0.0], ground_state=equal_weights).converged


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "must return"),
        ((np.ones((1, 8)), [1.0]), "not in the sector"),
        ((np.ones((1, 5)), [1.0]), r"\(N, 8\) array"),
        (([[1, 1, 0, 0] * 2] * 2, [1.0, 1.0]), "twice"),
        (([[1, 1, 0, 0] * 2], [1.0, 1.0]), "one amplitude for each"),
        (([[1, 1, 0, 0] * 2], [0.0]), "zero"),
        ([None, None], "1 degenerate"),
    ],
)
def test_mistakes_are_named(answer, message):
    with pytest.raises(InputError, match=message):
        solve(SHORT, ground_state=lambda _: answer)
