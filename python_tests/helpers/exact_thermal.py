"""Thermal averages of a small model by Lehmann's sums. It shares no code with triqs_nqs."""

import numpy as np


class Thermal:
    """From the Hamiltonian and the sectors of an `exact_reference.Exact`."""

    def __init__(self, exact, beta):
        self.exact, self.beta = exact, beta
        self.sectors = []
        for label in range(exact._sector.max() + 1):
            rows = np.flatnonzero(exact._sector == label)
            self.sectors.append((rows, *np.linalg.eigh(exact._scale * exact._h[rows][:, rows].toarray())))
        self.lowest = min(energies[0] for _, energies, _ in self.sectors)
        self.z = sum(np.exp(-beta * (energies - self.lowest)).sum() for _, energies, _ in self.sectors)

    def weights(self, energies):
        return np.exp(-self.beta * (energies - self.lowest)) / self.z

    def expectation(self, operator):
        matrix = self.exact.matrix(operator)
        return sum(
            np.einsum("rm,rm,m", states.conj(), matrix[rows][:, rows] @ states, self.weights(energies))
            for rows, energies, states in self.sectors
        )

    def _transitions(self, matrices):
        """E_n − E_m, the weights of m and n, and <n|matrix|m> for each matrix."""
        for rows, energies, states in self.sectors:
            columns = [matrix[:, rows] for matrix in matrices]
            for label in np.unique(self.exact._sector[sum(map(abs, columns)).tocoo().row]):
                targets, their_energies, their_states = self.sectors[label]
                own, theirs = np.meshgrid(self.weights(energies), self.weights(their_energies))
                kept = own + theirs > 1e-12
                if kept.any():
                    elements = [(their_states.conj().T @ (c[targets] @ states))[kept] for c in columns]
                    yield (
                        (their_energies[:, None] - energies)[kept],
                        own[kept],
                        theirs[kept],
                        np.array(elements),
                    )

    def green(self, block, z):
        """G_ij(z) = Σ (w_m + w_n) <m|d_i|n><n|d†_j|m> / (z − E_n + E_m)."""
        total = 0
        for gaps, own, theirs, x in self._transitions([d.T.tocsr() for d in self.exact._orbitals(block)]):
            total = total + np.array([(x.conj() * ((own + theirs) / (point - gaps))) @ x.T for point in z])
        return total

    def susceptibility(self, a, b, z):
        """χ(z) = Σ (w_m − w_n) <m|A|n><n|B|m> / (E_n − E_m − z), and the isothermal χ(0)."""
        chi, static = np.zeros(len(z), complex), -self.beta * self.expectation(a) * self.expectation(b)
        for gaps, own, theirs, x in self._transitions(
            [self.exact.matrix(a).conj().T.tocsr(), self.exact.matrix(b)]
        ):
            products = x[0].conj() * x[1]
            chi += [np.sum(products * (own - theirs) / (gaps - point)) for point in z]
            is_elastic = abs(self.beta * gaps) < 1e-7
            static += products @ np.where(
                is_elastic, self.beta * own, (own - theirs) / np.where(is_elastic, 1, gaps)
            )
        return chi, static
