"""The untrained network that the options ask for, on the sector and the orbitals of a pilot."""

import numpy as np

from ..fock.configurations import find
from ..fock.hamiltonian import Hamiltonian
from ..states.bases import likely_configurations, rotated_amplitudes, rotated_density
from ..states.methods import Setting
from ..states.state import State
from .mode_symmetries import find_symmetries, hopping_tree
from .network import Network
from .options import NetworkOptions
from .rwkv import Shape
from .symmetrised import Maps, Symmetrised
from .training import TrainingSet, aligned, matching_phases
from .vocabulary import Vocabulary

_UNSEEN = 1e-9  # the first probability of a token that the pilot does not have
_CHARACTER_ERROR = 0.3


def first_training_set(pilot: State, root: int, size: int) -> TrainingSet:
    configurations = np.concatenate([pilot.configurations, pilot.offered.configurations])
    amplitudes = np.concatenate([pilot.amplitudes, pilot.offered.amplitudes])
    heaviest = np.argsort(-np.sum(np.abs(amplitudes) ** 2, axis=1), kind="stable")[:size]
    return TrainingSet(configurations[heaviest], amplitudes[heaviest], root)


def untrained_network(
    pilot: State, training_set: TrainingSet, setting: Setting, options: NetworkOptions, sampled: bool
) -> Network:
    """`sampled` says whether it will be trained on samples."""
    layout, rng = setting.model.layout, setting.rng
    sector = (layout, setting.model.impurity.charges, pilot.occupations)
    probabilities = np.sum(np.abs(training_set.amplitudes) ** 2, axis=1)
    if options.patch_size:
        vocabulary = Vocabulary.of_patches(*sector, pilot.sites(), options.patch_size)
    else:
        vocabulary = Vocabulary.of_flavours(
            *sector, training_set.configurations, probabilities, options.tokens
        )
    places, natural = len(vocabulary.places), not pilot.in_chains
    weights, phases = np.zeros((2, places, vocabulary.size))
    if natural or not options.patch_size:
        for own, place in zip(weights, vocabulary.places, strict=True):
            tokens = find(training_set.configurations & place.mask, place.patterns)
            own[:] = np.bincount(tokens + 1, probabilities, minlength=own.size + 1)[1:]
    else:  # a long chain has too many configurations to count
        weights = _free_weights(vocabulary, rotated_density(setting.natural_pilot or pilot, pilot.rotations))
    logits = np.log(np.where(weights > 0, weights, _UNSEEN))
    if options.sign_rule and natural:
        known, tokens = vocabulary.encode(training_set.configurations)
        psi = training_set.amplitudes[known, training_set.root]
        phases = matching_phases(tokens, np.abs(psi) * psi, vocabulary.size)
    elif options.sign_rule:
        phases = vocabulary.filled @ sign_rule(pilot.hamiltonian)
    shape = Shape(
        width=options.width,
        depth=options.depth,
        embedding=options.embedding or options.width,
        heads=options.heads,
        channel_mixing=options.channel_mixing,
        positions=places + 1 if sampled and options.patch_size else 0,
        counters=len(layout.channels) if sampled and options.patch_size else 0,
    )
    phase_places = places
    if options.phase_sites is not None:
        reach = (
            -(-options.phase_sites // options.patch_size)
            if options.patch_size
            else options.phase_sites * places
        )
        phase_places = min(places, reach)
    network = Network.untrained(vocabulary, shape, phase_places, logits, phases, rng)
    network = aligned(network, training_set) if sampled and natural else network
    if options.phase_spread:
        biases = network.parameters.phase[:, :, -1]
        biases += rng.normal(scale=options.phase_spread, size=biases.shape)
    return network


def _free_weights(vocabulary: Vocabulary, density: np.ndarray) -> np.ndarray:
    """The probability of each token among free electrons with this one-body density."""
    weights = []
    for filled in vocabulary.filled:
        modes = np.flatnonzero(filled.any(axis=0))
        holes = ~filled[:, modes, None] * np.eye(modes.size)
        weights.append(np.abs(np.linalg.det(density[np.ix_(modes, modes)] - holes)) + _UNSEEN)
    return np.array(weights)


def sign_rule(h: Hamiltonian) -> np.ndarray:
    """A phase for each filled mode that makes the hoppings of the chains negative.

    The modes of a chain are consecutive, so a hop passes no other electron. For one orbital the ground state
    is then positive.
    """
    phases = np.zeros(h.layout.modes)
    for modes in h.layout.channels:
        for inner, outer in hopping_tree(h.one_body, modes):
            phases[outer] = (phases[inner] + np.angle(-h.one_body[outer, inner])) % (2 * np.pi)
    return phases


def symmetries_of(
    pilot: State, natural_pilot: State, setting: Setting, kinds: tuple[str, ...]
) -> tuple[Maps, np.ndarray]:
    """Those of H that the options ask for and that keep the ground state, and its character under each."""
    impurity, layout = setting.model.impurity, setting.model.layout
    kinds = kinds if pilot.multiplicity == 1 else ()
    sizes, occupations = np.array([modes.size for modes in layout.channels]), np.array(pilot.occupations)

    def keeps_sector(channels: tuple[int, ...], conjugates: bool) -> bool:
        moved = (sizes - occupations if conjugates else occupations)[np.argsort(channels)]
        return impurity.charges.sector(moved) == impurity.charges.sector(occupations)

    found = [
        own
        for own in find_symmetries(pilot.hamiltonian, impurity.symmetries, kinds)
        if keeps_sector(*own[:2])
    ]
    if len(found) == 1:
        return Maps.of(found, layout), np.ones(1)
    probes = likely_configurations(natural_pilot, pilot.rotations)
    images, signs = Maps.of(found, layout)(probes)
    psi = rotated_amplitudes(natural_pilot, pilot.rotations, images.reshape(-1, probes.shape[1])).reshape(
        signs.shape
    )
    overlaps = psi[:, 0] @ (signs * psi.conj()) / np.linalg.norm(psi[:, 0]) ** 2
    kept = np.abs(np.abs(overlaps) - 1) < _CHARACTER_ERROR
    maps = Maps.of([own for own, keep in zip(found, kept, strict=True) if keep], layout)
    return (
        (maps, (overlaps / np.abs(overlaps))[kept])
        if maps.is_group
        else (Maps.of(found[:1], layout), np.ones(1))
    )


def symmetrised(network: Network, pilot: State, setting: Setting, kinds: tuple[str, ...]) -> Symmetrised:
    return Symmetrised(network, *symmetries_of(pilot, setting.natural_pilot or pilot, setting, kinds))
