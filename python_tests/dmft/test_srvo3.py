"""SrVO3 from the reference H(k), self-consistently, through the command. Energies are in eV."""

import contextlib

import numpy as np
import pytest
from cthyb_peer import matsubara
from cthyb_reference import kept_sigma
from models import assert_physical, spectrum, within
from scipy.integrate import cumulative_trapezoid
from scipy.signal import find_peaks
from srvo3 import write_srvo3

from triqs_nqs import Result
from triqs_nqs.frontends.command.main import main

pytestmark = pytest.mark.slow
U, J, BETA = 4.0, 0.6, 100.0
BAND_TOP = 1.41  # of H(k), above its Fermi level


@pytest.fixture(scope="module")
def result(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("srvo3")
    with contextlib.chdir(folder):
        assert main(["run", str(write_srvo3(reference, folder, U, J))]) == 0
    return Result.load(folder / "srvo3.h5")


def test_it_is_a_metal_with_a_narrowed_band_and_an_upper_hubbard_band(result):
    assert_physical(result)
    within("filling", 2 * np.trace(result.density["up"]).real - 1, 2e-3)
    omega, a = result.omega, spectrum(result) / 3
    assert np.interp(0, omega, a) > 0.2
    peaks = omega[find_peaks(a, prominence=0.01)[0]]
    beyond = 1 - np.interp(BAND_TOP, omega, cumulative_trapezoid(a, omega, initial=0))
    print(f"peaks at {peaks.round(2)}; weight above the bare band {beyond:.2f}")
    assert 0 < omega[np.argmax(a)] < 0.7  # the van Hove peak, which lies near 1 without interaction
    assert peaks.max() > BAND_TOP
    assert beyond > 0.2


def test_z_agrees_with_cthyb(result, request):
    level, delta = result.problem.h_loc0["up"][0, 0].real, result.problem.delta["up"]
    mean, error = kept_sigma(request.config.cache, 3, U, J, level, delta, BETA)
    omega = matsubara(BETA)
    print(np.column_stack([omega, result.sigma_at(1j * omega)["up"][:, 0, 0].imag, mean, error]).round(4))
    # Im Σ = (1 − 1/Z) ω + c ω², fitted below 0.5 eV.
    low = omega < 0.5
    powers = omega[low, None] ** [1, 2] / error[low, None]
    slope = np.linalg.lstsq(powers, (mean / error)[low], rcond=None)[0][0]
    theirs, ours = 1 / (1 - slope), result.quasiparticle_weight["up"][0]
    uncertainty = theirs**2 * np.sqrt(np.linalg.inv(powers.T @ powers)[0, 0])
    print(f"Z = {ours:.3f}; CTHYB: {theirs:.3f} ± {uncertainty:.3f}")
    within("Z, relative", ours / theirs - 1, 0.1)
