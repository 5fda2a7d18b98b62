"""What is too large is refused before the work starts, with an estimate. What users bring is not."""

import numpy as np
import pytest
from models import anderson
from paper_models import kanamori_problem

from triqs_nqs import Hybridization, InputError, Problem, solve
from triqs_nqs.bath.compression import compressed
from triqs_nqs.pipeline import stages
from triqs_nqs.support import limits

BETHE = Hybridization.semicircle(1, 0.5)


class Started(Exception):
    pass


def chebyshev(levels):
    angles = np.pi * np.arange(1, levels + 1) / (levels + 1)
    return Hybridization.from_poles(np.cos(angles), np.sin(angles) / np.sqrt(2 * (levels + 1)))


@pytest.fixture(autouse=True)
def laptop_that_stops_at_the_first_stage(monkeypatch):
    def started(*_, **__):
        raise Started

    monkeypatch.setattr(stages, "first_footing", started)
    monkeypatch.setattr(limits, "available_memory", lambda: 16e9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ground_state": "exact"}, r"'exact': [\d.]+e\+\d\d, and the limit is 300000.* GB"),
        ({"configurations": 10**9}, r"about [\d.e+]+ GB .* 12.8 GB. Lower `configurations`"),
        ({"excited_configurations": 10**9}, "Lower `excited_configurations`"),
        ({"scol_string_length": 7, "scol_depth": 30}, "`scol_string_length`"),
        ({"scol_depth": 40, "lanczos_steps": 0}, "`scol_depth`"),
        ({"lanczos_steps": 10**5}, "Lower `lanczos_steps`"),
        ({"network_width": 10**4}, "`network_width`"),
        ({"preset": "paper", "samples": 10**6}, "Lower `samples`"),
        ({"wilson_lambda": 1.00001}, "Bath intervals.*Raise `wilson_lambda`"),
        ({"band_intervals": 900, "bath_levels": 1000}, "Bath levels for each orbital: 9"),
        ({"omega": np.arange(2_000_001.0)}, "Points in omega: 2000001"),
    ],
)
def test_options(options, message):
    with pytest.raises(InputError, match=message):
        solve(anderson(2, -1, BETHE), **options)


def test_problems():
    with pytest.raises(InputError, match=r"Spin-orbitals: 18, and the limit is 16.*2.62e\+05 states"):
        Problem(0, dict.fromkeys(map(str, range(18)), 0), dict.fromkeys(map(str, range(18)), BETHE))
    with pytest.raises(InputError, match="Levels of the bath: 100001"):
        chebyshev(100_001)
    with pytest.raises(InputError, match="Points in omega: 250001"):
        Hybridization.from_real_axis(np.arange(250_001), np.zeros(250_001))
    with pytest.raises(InputError, match="'exact'"):
        solve(kanamori_problem(3, 2, 0.3, chebyshev(9)), ground_state="exact")


@pytest.mark.parametrize("preset", ["fast", "default", "accurate", "paper"])
@pytest.mark.parametrize("orbitals", [1, 3, 5])
def test_every_preset_fits_a_laptop(preset, orbitals):
    with pytest.raises(Started):
        solve(kanamori_problem(orbitals, 2, 0.3, BETHE), np.linspace(-9, 9, 20_001), "ci", preset)


def test_a_bath_of_very_many_levels_is_compressed_in_parts():
    given, z = chebyshev(6000), 1j * np.geomspace(1e-3, 10, 9)
    bath = compressed(given.spectrum, 64)
    assert bath.energies.size <= 64
    np.testing.assert_allclose(bath(z), given(z), rtol=1e-6)
