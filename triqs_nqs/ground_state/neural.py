"""The default ground state: train a network, then diagonalise H on the configurations that it selects."""

from dataclasses import replace

import numpy as np

from ..budget import Clock
from ..errors import InputError
from ..fock.configurations import amplitudes_on, distinct
from ..fock.selected_ci import diagonalise, grow
from ..nqs.checkpoint import Checkpoint
from ..nqs.compiler_cache import compiler_cache
from ..nqs.energy import energy_and_variance
from ..nqs.sampled_training import minimise_energy
from ..nqs.symmetrised import Symmetrised
from ..nqs.training import train
from ..sampling.energy import Energy
from ..sampling.observables import sampled_energy
from .ansatz import first_lesson, symmetrised, untrained_network
from .methods import GroundState, Setting
from .model import State
from .unrefined import sampled, tabulated


@compiler_cache()
def neural(pilot: State, setting: Setting, clock: Clock) -> GroundState:
    options, rng = setting.options, setting.rng
    if options.training == "sampled" and pilot.multiplicity > 1:
        raise InputError(
            f"The ground state is {pilot.multiplicity}-fold degenerate within one sector, and "
            "training='sampled' cannot keep such states apart. Use training='subspace', or a small field."
        )
    size = min(options.configurations, 5 * options.training_size // 2)
    with clock.stage("network training"):
        states, steps = zip(
            *(_trained(pilot, root, setting, clock) for root in range(pilot.multiplicity)), strict=True
        )
    with clock.stage("network energy"):
        energy = Energy.mean_of([_energy(own, pilot, size // 2, setting) for own in states])
    found = GroundState(pilot, energy, sum(steps), tuple(own.network.memory() for own in states))
    if not options.refine and options.scol_estimator != "summed":
        with clock.stage("network energy"):
            return found._replace(state=sampled(pilot, states, energy, setting))
    with clock.stage("subspace refinement"):
        drawn = [own.heavy(size if options.refine else options.configurations, rng) for own in states]
        if clock.cut_short or not options.training_steps:  # an untrained network selects badly
            drawn.append(pilot.configurations)
        selected, _ = distinct(np.concatenate(drawn))
        psi = np.column_stack([own.amplitudes(selected) for own in states])
        if not options.refine:
            return found._replace(state=tabulated(pilot, selected, psi, setting))
        state = _refined(pilot, selected, psi, options.configurations * pilot.multiplicity)
        if size < options.configurations:
            state = state.reselected(options.configurations * pilot.multiplicity, clock)
    return found._replace(state=state)


def _trained(pilot: State, root: int, setting: Setting, clock: Clock) -> tuple[Symmetrised, int]:
    options, h = setting.options, pilot.hamiltonian
    lesson = first_lesson(pilot, root, 5 * options.training_size)
    fresh = untrained_network(pilot, lesson, setting)
    recalled = fresh.recalling(setting.memories[root]) if root < len(setting.memories) else None
    state, share = (
        symmetrised(recalled or fresh, pilot, setting),
        clock.share(1 / (pilot.multiplicity - root)),
    )
    if options.training == "sampled":
        seed = int(setting.rng.integers(2**63))
        # Rounded, since another machine or number of ranks changes the last digits.
        numbers = (
            np.round(x, 5) + 0.0
            for x in (h.one_body / h.scale, np.array([*h.interaction.values()]) / h.scale)
        )
        identity = (
            *(x.tolist() for x in numbers),
            [*h.interaction],
            pilot.occupations,
            options.network,
            seed,
        )
        return minimise_energy(state, h, options, seed, Checkpoint(options.checkpoint, *identity), share)
    network, steps = train(
        state.network,
        h,
        lesson,
        size=options.training_size,
        steps=options.training_steps,
        warm=recalled is not None,
        clock=share,
        rng=setting.rng,
    )
    return replace(state, network=network), steps


def _energy(state: Symmetrised, pilot: State, count: int, setting: Setting) -> Energy:
    options = setting.options
    if options.training == "subspace" and state.is_trivial and not options.patch_size:
        return Energy(*energy_and_variance(state.network, pilot.hamiltonian, count, setting.rng))
    return sampled_energy(state, pilot.hamiltonian, options.final_samples, setting.rng)


def _refined(pilot: State, selected: np.ndarray, psi: np.ndarray, size: int) -> State:
    h = pilot.hamiltonian
    guess = psi if h.dtype.kind == "c" else _nearly_real(psi).real
    # The pilot's share keeps degenerate states apart where a network has learnt little.
    guess = guess + 0.1 * amplitudes_on(selected, pilot.configurations, pilot.amplitudes)
    return pilot.replaced_by(grow(h, diagonalise(h, selected, guess, pilot.useful_residual), size))


def _nearly_real(psi: np.ndarray) -> np.ndarray:
    return np.asarray(psi * np.exp(-0.5j * np.angle(np.sum(psi**2, axis=0))))
