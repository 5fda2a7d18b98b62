"""Natural orbitals from a self-energy: those of ρ = ∫ dω G(iω) / 2π + ½, for impurity and bath together.

A small CI state by itself misses the weakly filled orbitals that describe the lowest energies, and so
overestimates Z. SCOL sees them, because it relaxes the excited states. The better Σ is, the fewer
configurations a given accuracy takes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..algebra.numbered import operator_of, terms_of
from ..algebra.operators import anticommutator
from ..bath.compression import compressed
from ..bath.model import Model
from ..fock.selected_ci import diagonalise, grow
from ..scol.operator_set import interaction_commutator
from ..scol.options import ScolOptions
from ..scol.self_energy import equivalent_channels, self_energy
from ..spectra.self_energy import SelfEnergy
from ..states.density_matrix import expectation
from ..states.ensemble import Ensemble
from ..states.natural_orbitals import density_from_self_energy
from ..states.pilot import first_guess
from ..states.state import State
from .options import Options

# The quick Σ that chooses orbitals needs only its low-energy weight, so it takes this many times less.
_FEWER_CONFIGURATIONS = 5
_FEWER_EXCITED = 4
_POLES_PER_ORBITAL = 64  # keep Σ(iω) to rounding, and the matrix that gives the density small
# The deeper orbitals are not the best ones for so few configurations. They are kept unless they raise the
# state's energy by more than this many times its uncertainty.
_ALLOWED_ENERGY_RISE = 4


def in_deeper_orbitals(
    model: Model, pilot: State, options: ScolOptions, earlier: Sequence[SelfEnergy]
) -> State:
    """Return a pilot of the same sector and size in deeper orbitals, or itself if they are too poor.

    Σ of each channel is that of an `earlier` solve with the pilot's Hartree term, or else a quick estimate.
    """
    if earlier:
        sigmas = [
            replace(sigma, static=_hartree(model, pilot, channel)) for channel, sigma in enumerate(earlier)
        ]
    else:
        sigmas = _quick_sigmas(model, pilot, options)
    size = len(pilot.configurations)
    return _unless_too_high(_guess(model, pilot, sigmas).grown(size).grown(size), pilot)


def reoriented(model: Model, state: State, sigmas: Sequence[SelfEnergy]) -> State:
    """Return the state in the orbitals of a better Σ. They are near its own, so it starts from its set."""
    if not state.may_grow or state.in_chains:
        return state
    guess = _guess(model, state, sigmas)
    h = guess.hamiltonian
    subspace = diagonalise(h, state.configurations, state.amplitudes, state.useful_residual)
    turned = replace(
        guess.replaced_by(grow(h, subspace, state.selected_for)), selected_for=state.selected_for
    )
    return _unless_too_high(turned, state)


def _unless_too_high(new: State, old: State) -> State:
    return new if new.energy < old.energy + _ALLOWED_ENERGY_RISE * old.uncertainty else old


def _guess(model: Model, state: State, sigmas: Sequence[SelfEnergy]) -> State:
    """Return a first state of the same sector, in the natural orbitals of each channel's Σ."""
    representatives = equivalent_channels(model.impurity, state)
    densities = {
        channel: density_from_self_energy(
            model.stars[channel], _continued(sigmas[channel]), state.occupations[channel]
        )
        for channel in set(representatives)
    }
    by_channel = [densities[channel] for channel in representatives]
    return first_guess(model, by_channel, state.occupations, state.multiplicity)


def _continued(sigma: SelfEnergy) -> SelfEnergy:
    """Return Σ with a Fermi liquid's tail, in as few poles as the density needs."""
    poles = compressed(sigma.with_fermi_liquid_tail().poles, _POLES_PER_ORBITAL * len(sigma.static))
    return SelfEnergy(sigma.static, poles, np.zeros(poles.energies.size, bool))


def _quick_sigmas(model: Model, pilot: State, options: ScolOptions) -> list[SelfEnergy]:
    impurity = model.impurity
    widest = max(channel.orbitals.size for channel in impurity.channels)
    quick_options = replace(
        Options.choose("fast", len(impurity.levels), {}).scol.as_start_of_selection(widest),
        configurations=max(options.configurations // _FEWER_CONFIGURATIONS, 1),
        excited_configurations=(options.excited_configurations or 0) // _FEWER_EXCITED or None,
    )
    alone = Ensemble(impurity, [pilot], [1.0])
    representatives = equivalent_channels(impurity, pilot)
    return self_energy(
        alone, quick_options, np.random.default_rng(0), representatives=representatives
    ).by_channel


def _hartree(model: Model, state: State, channel: int) -> np.ndarray:
    """Return Σ_H,ij = <{d_i, [H_int, d†_j]}> on the orbitals of a channel."""
    impurity = model.impurity
    orbitals = impurity.channels[channel].orbitals.tolist()
    matrix = np.zeros((len(orbitals), len(orbitals)), complex)
    for column, j in enumerate(orbitals):
        f_dagger = operator_of(interaction_commutator(impurity.interaction, ((j,), ())))
        for row, i in enumerate(orbitals):
            terms = terms_of(anticommutator(operator_of({((), (i,)): 1.0}), f_dagger))
            matrix[row, column] = expectation(state.density_matrix, terms) if terms else 0
    return matrix if np.iscomplexobj(state.amplitudes) else matrix.real
