"""The small baths of a finite temperature, against the Δ that they stand for."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from triqs_nqs import Hybridization, Problem
from triqs_nqs.impurity.impurity import Impurity
from triqs_nqs.operators import n
from triqs_nqs.thermal.baths import Baths


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(2, 200))
def test_a_complex_matrix_keeps_its_matsubara_values_and_its_bands(seed, beta):
    rng = np.random.default_rng(seed)
    omega = np.linspace(-3, 3, 601)
    band = Hybridization.semicircle(1, 0.3)
    directions = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    values = sum(
        band(omega - centre) * np.outer(v, v.conj()) / np.vdot(v, v)
        for centre, v in zip((-0.8, 0.1, 0.7), directions, strict=True)
    )
    problem = Problem(
        n("a", 0) * n("a", 1), {"a": np.eye(2) / 2}, {"a": Hybridization.from_real_axis(omega, values)}
    )
    impurity = Impurity.from_problem(problem)
    baths = Baths(impurity, beta)

    def misfit(z, levels, band_levels):
        mean = np.mean([model.delta(z) for model in baths.models(levels, band_levels, 3)], axis=0)
        return np.abs(mean - impurity.delta(z)).max() / np.abs(impurity.delta(z)).max()

    assert misfit(1j * np.pi / beta * np.arange(1, 200, 2), 7, 0) < 0.01
    assert misfit(np.linspace(-2, 2, 81) + 0.25j, 7, 12) < 0.01
