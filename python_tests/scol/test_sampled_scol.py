"""SCOL's estimators, its commutator form and Σ = F/G, against dense Jordan–Wigner matrices."""

from functools import cache, reduce

import numpy as np
import pytest
from exact_reference import annihilators
from hypothesis import given
from hypothesis import strategies as st
from models import anderson, with_exact_solution, within
from paper_models import wilson_bath
from scipy import sparse
from small_sectors import FIVE, PROBLEMS, opened

from triqs_nqs import solve
from triqs_nqs.scol.eigenproblem import generalised_poles
from triqs_nqs.scol.estimators import sampled_matrices
from triqs_nqs.scol.sources import Sources, Span
from triqs_nqs.spectra.causal import merged_until_causal
from triqs_nqs.spectra.poles import Poles
from triqs_nqs.spectra.self_energy import SelfEnergy
from triqs_nqs.states.table import Table

Z = 1j * np.geomspace(0.1, 10, 5)
pytestmark = pytest.mark.filterwarnings("ignore::triqs_nqs.AccuracyWarning")


@cache
def jordan_wigner(name):
    """H, and a function that gives the matrix of a string."""
    h = opened(name).state.hamiltonian
    c = annihilators(h.layout.mode_count)

    def matrix(string):
        return reduce(
            sparse.csr_array.dot, [*(c[i].T.tocsr() for i in string[0]), *(c[i] for i in string[1])]
        )

    terms = [(((i,), (j,)), x) for (i, j), x in np.ndenumerate(h.one_body) if abs(x) > 1e-14]
    terms += [(h.layout.on_modes(string), x) for string, x in h.interaction.items()]
    return sum(x * matrix(string) for string, x in terms), matrix


def summed(name, strings, values, form):
    """<O_a† O_b>, and <O_a† [H, O_b]> or <O_a† (H − E) O_b>; and E."""
    h, matrix = jordan_wigner(name)
    psi = np.zeros(h.shape[0], values.dtype)
    psi[opened(name).state.configurations[:, 0]] = values
    energy = np.vdot(psi, h @ psi).real
    phi, behind = (np.column_stack([matrix(string) @ x for string in strings]) for x in (psi, h @ psi))
    image = h @ phi - (energy * phi if form == "direct" else behind)
    return np.stack([phi.conj().T @ phi, phi.conj().T @ image]), energy


def operators(name, depth):
    impurity = opened(name).model.impurity
    sources = Sources.for_self_energy(impurity.interaction, impurity.channels[0].orbitals.tolist())
    return Span.of(opened(name).state, sources, opened(name).options(scol_depth=depth).scol)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("name", "holes"), [("anderson", False), ("kanamori", True)])
def test_sampled_matrices_equal_the_summed_within_error_bars_that_fall_as_one_over_root_n(
    name, holes, pooled
):
    exact, found = opened(name).state, operators(name, 2)
    strings, psi = (found.adjoint() if holes else found).strings, exact.amplitudes[:, 0]
    expected, _ = summed(name, strings, psi, "commutator")
    bars = []
    for count in (2**12, 2**16):
        rng = np.random.default_rng(count)
        sampled = sampled_matrices(
            Table(exact.configurations, psi), exact.hamiltonian, strings, count, rng, pooled=pooled
        )
        deviations = np.abs(sampled.mean - expected)
        bars.append(np.linalg.norm(sampled.errors, axis=(1, 2)))
        for kind, ratio in zip(
            ("Gram", "H"), np.linalg.norm(deviations, axis=(1, 2)) / bars[-1], strict=True
        ):
            within(f"{kind}, {count} samples: deviation over error bar, less 1", ratio - 1, 0.4)
        assert np.mean(deviations > 4 * sampled.errors + 1e-7) < 0.02
    within("the fall of the error bars for 16 N, less 4", np.abs(bars[0] / bars[1] - 4).max(), 1)


@pytest.mark.thorough
@pytest.mark.parametrize("pooled", [False, True])
def test_the_direct_form_holds_for_a_network_that_is_no_eigenstate(pooled):
    exact, network = opened("anderson").state, opened("anderson").random_network(patch_size=2)
    strings, psi = operators("anderson", 2).strings, network.amplitudes(exact.configurations)
    expected, energy = summed("anderson", strings, psi, "direct")
    rng = np.random.default_rng(0)
    sampled = sampled_matrices(network, exact.hamiltonian, strings, 2**20, rng, pooled=pooled, energy=energy)
    gram, _ = np.abs(sampled.mean - expected)
    assert np.linalg.norm(gram) < 2 * np.linalg.norm(sampled.errors[0]) < 0.05
    assert np.linalg.norm(sampled.mean[1] - expected[1]) < 2 * np.linalg.norm(sampled.errors[1]) < 0.2


@given(seed=st.integers(0, 10**6))
def test_the_spectrum_is_invariant_under_linear_maps_of_the_operators(seed):
    matrices, probes = exact_matrices()
    rng, size = np.random.default_rng(seed), matrices.shape[1]
    mixing = np.linalg.qr(rng.normal(size=(size, size, 2)) @ [1, 1j])[0] * rng.uniform(0.1, 10, size)
    padded = np.pad(probes, ((0, 0), (0, size - probes.shape[1])))
    mapped = generalised_poles(
        [mixing.conj().T @ matrices @ mixing], None, 0.0, np.linalg.solve(mixing, padded.T).T
    )
    np.testing.assert_allclose(
        mapped[0](Z), generalised_poles([matrices], None, 0.0, probes)[0](Z), atol=1e-8
    )


@cache
def exact_matrices():
    found = operators("anderson", 2)
    return summed("anderson", found.strings, opened("anderson").state.amplitudes[:, 0], "direct")[
        0
    ], found.coefficients


@pytest.mark.parametrize("estimator", ["summed", "pooled", "pairwise"])
def test_without_interaction_the_poles_are_the_one_body_levels(estimator, monkeypatch):
    seen, original = [], SelfEnergy.from_correlators
    monkeypatch.setattr(
        SelfEnergy, "from_correlators", lambda poles, *rest: seen.append(poles) or original(poles, *rest)
    )
    options = {"scol_depth": 1, "scol_estimator": estimator, "scol_samples": 2**40}
    result = solve(anderson(0, -0.2, FIVE), omega=[0.0], preset="paper", ground_state="exact", **options)
    exact = 1 / (Z + 0.2 - FIVE(Z)[:, 0, 0])
    correlator = seen[-1 if estimator == "summed" else -9]
    error = np.abs(correlator(Z)[:, 0, 0] / exact - 1).max()
    within("SCOL's own G", error, 1e-9 if estimator == "summed" else 1e-4)
    within("G", np.abs(result.g_at(Z)["up"][:, 0, 0] / exact - 1).max(), 1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"scol_estimator": "summed"},
        {"scol_estimator": "pairwise", "scol_samples": 2**22},
        {"scol_estimator": "pooled"},
        {"scol_estimator": "pooled", "scol_form": "direct", "self_energy": "causal", "basis": "natural"},
    ],
)
def test_sigma_is_that_of_exact_diagonalisation_within_its_error_bars(options):
    levels = dict.fromkeys(("up", "down"), ((-0.8,),))
    problem, exact = with_exact_solution(
        PROBLEMS["short"].h_int, levels, dict.fromkeys(levels, wilson_bath(3))
    )
    result = solve(problem, omega=[0.0], preset="paper", ground_state="exact", **options)
    bars = result.diagnostics["sigma_error"]
    bars = np.interp(Z.imag, bars["omega"], bars["error"]) + 1e-7
    errors = np.abs(result.sigma_at(Z)["up"] - exact.sigma_at(Z)["up"])[:, 0, 0]
    print(errors, bars, result.diagnostics["noise_floor"])
    assert np.all(errors < 4 * bars)
    assert np.max(bars) < 0.02


def test_few_samples_raise_the_noise_floor_and_are_reported():
    few, many = (
        solve(
            PROBLEMS["anderson"],
            omega=[0.0],
            preset="paper",
            ground_state="exact",
            scol_depth=3,
            scol_samples=n,
        )
        for n in (256, 2**32)
    )
    assert few.diagnostics["noise_floor"] > 10 * many.diagnostics["noise_floor"]
    assert any("scol_samples" in message for message in few.diagnostics["warnings"])
    assert many.converged


def test_the_ratio_is_f_over_g():
    """For correlators that satisfy no equation of motion, so that the two estimators differ."""
    rng = np.random.default_rng(0)
    energies, d = np.linspace(-2, 2, 8), rng.uniform(0.5, 1, 8)
    d /= np.linalg.norm(d)
    correlators = Poles(energies, np.array([d, d * (0.6 * energies + 0.02 * energies**2 + 1)]))
    (g, f), _ = correlators(Z).transpose(1, 2, 0)
    np.testing.assert_allclose(SelfEnergy.from_correlators(correlators, 1.0, ratio=True)(Z)[:, 0, 0], f / g)
    assert np.abs(SelfEnergy.from_correlators(correlators, 1.0)(Z)[:, 0, 0] - f / g).max() > 0.01


@given(seed=st.integers(0, 10**6), size=st.integers(1, 2))
def test_merging_makes_residues_positive_and_keeps_their_sum(seed, size):
    rng = np.random.default_rng(seed)
    good, noise = (Poles(np.sort(rng.normal(size=30)), x * rng.normal(size=(size, 30))) for x in (1, 0.3))
    merged = merged_until_causal(good.energies, good.residues - noise.residues)
    np.testing.assert_allclose(merged.weight, good.weight - noise.weight, atol=1e-9)
    np.testing.assert_allclose(merged_until_causal(good.energies, good.residues)(Z), good(Z), atol=1e-9)
