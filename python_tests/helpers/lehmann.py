"""Thermal averages of a tiny model, as plain sums over all of its eigenstates."""

import numpy as np


class Lehmann:
    """`exact` is an `exact_reference.Exact`, and operators are given as to it."""

    def __init__(self, exact, beta):
        self._exact, self._beta = exact, beta
        energies, self._states = exact.eigensystem()
        self._energies = energies - energies[0]
        self._partition = np.exp(-beta * self._energies).sum()

    def in_time(self, a, b, tau):
        """<A(τ) B>."""
        a, b = (self._states.conj().T @ self._exact.matrix(x) @ self._states for x in (a, b))
        left, right = (np.exp(-np.outer(t, self._energies)) for t in (self._beta - tau, tau))
        return np.einsum("tm,mn,tn->t", left, a * b.T, right) / self._partition

    def expectation(self, operator):
        return self.in_time(operator, [([], 1.0)], np.zeros(1))[0]
