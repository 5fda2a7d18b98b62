"""Thermal susceptibilities, from the correlator C of the sources A† and B: Im χ(ω) = π tanh(βω/2) C(ω)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.numbered import in_other_orbitals, terms_of
from ..algebra.operators import dagger
from ..algebra.strings import Terms
from ..impurity.impurity import Impurity
from ..impurity.symmetry.operator_mean import images_for_mean
from ..problem.operator_pairs import OperatorPair
from ..spectra.poles import Poles
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import expectation
from .histogram import poles_of
from .sums import Probe, Sums

_ROUNDING = 1e-9  # of a coefficient, over the largest
# Over T. A few levels leave a part of <δA(τ) δB> that never decays, where a continuum would make it decay
# slowly. It becomes a pair of poles so near to zero, which the broadening widens as far as χ(iν_1) allows.
_SLOW = 1e-4


class Observed(NamedTuple):
    """The sources of one susceptibility, in the working basis."""

    name: str
    operators: list[Terms]  # (A†, B), or B alone if that is A†; without their constants
    constants: list[complex]
    probes: list[Probe]  # they give the mean over the permutations of equivalent channels

    @classmethod
    def of_each(cls, impurity: Impurity, pairs: Mapping[str, OperatorPair]) -> list["Observed"]:
        found = []
        for name, (a, b) in pairs.items():
            given = [b] if dagger(a) == b else [dagger(a), b]
            working = [in_other_orbitals(terms_of(operator), impurity.basis.conj().T) for operator in given]
            constants = [terms.pop(((), ()), 0.0) for terms in working]
            operators = list(map(_without_rounding, working))
            images = images_for_mean(operators, impurity.permutations.matrices)
            probes = [Probe(name, list(map(_without_rounding, image)), 1.0) for image in images]
            found.append(cls(name, operators, constants, probes))
        return found

    def susceptibility(
        self, sums: Sums, density_matrix: sparse.csr_array, beta: float, decays: bool
    ) -> Susceptibility:
        """Return χ. `decays` says whether the bath stands for a continuum."""
        means = np.array([expectation(density_matrix, terms) if terms else 0j for terms in self.operators])
        moments = sums.histograms[self.name].combined(sums.factors()[0])
        at_zero = moments[len(moments) // 2]
        elastic = at_zero[0] / 2 - np.outer(means.conj(), means)  # each of the two branches has it
        at_zero[:] = 0
        poles = poles_of(moments, is_real=not moments.imag.any())
        poles = Poles(poles.energies, poles.vectors * np.sqrt(np.tanh(beta * np.abs(poles.energies) / 2)))
        product = complex((means[0] + self.constants[0]).conjugate() * (means[-1] + self.constants[-1]))
        if not decays:
            return Susceptibility(poles, complex(elastic[0, -1]), product)
        residue = np.real_if_close(elastic) * _SLOW / 2
        slow, _ = Poles.from_residues(np.array([-_SLOW, _SLOW]) / beta, np.array([residue, residue]))
        return Susceptibility(Poles.joined([poles, slow]), 0j, product)


def _without_rounding(terms: Terms) -> Terms:
    """Drop tiny terms and imaginary parts, which keeps the sectors few and the arithmetic real."""
    least = _ROUNDING * max(map(abs, terms.values()), default=0.0)
    is_real = all(abs(x.imag) <= least for x in terms.values())
    return {string: x.real if is_real else x for string, x in terms.items() if abs(x) > least}
