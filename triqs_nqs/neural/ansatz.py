"""The untrained network that the options ask for, on the sector and the orbitals of a pilot."""

import math

import numpy as np

from ..fock.configurations import find
from ..fock.hamiltonian import Hamiltonian
from ..states.bases import likely_configurations, rotated_amplitudes, rotated_density
from ..states.methods import Setting
from ..states.state import State
from .mode_symmetries import ModeSymmetry, find_symmetries, hopping_tree
from .network import Network
from .options import NetworkOptions
from .rwkv import Shape
from .symmetrised import Symmetrised, SymmetryMaps
from .training import TrainingSet, aligned, matching_phases
from .vocabulary import Vocabulary

# The first probability of a token that the pilot lacks. It is not zero, so that training can raise it.
_UNSEEN_PROBABILITY = 1e-9
# A symmetry U keeps the ground state if |<U>| = 1. The estimate of <U> comes from a few configurations of a
# small state, so its modulus may be this far from 1.
_CHARACTER_TOLERANCE = 0.3


def first_training_set(pilot: State, root: int, size: int) -> TrainingSet:
    """Return the `size` heaviest configurations of the pilot and of its first-order correction.

    `root` says which of the pilot's degenerate states is to be learnt.
    """
    neighbours = pilot.offered.configurations(pilot.hamiltonian, pilot.configurations, slice(None))
    configurations = np.concatenate([pilot.configurations, neighbours])
    amplitudes = np.concatenate([pilot.amplitudes, pilot.offered.amplitudes])
    heaviest = np.argsort(-_probabilities(amplitudes), kind="stable")[:size]
    return TrainingSet(configurations[heaviest], amplitudes[heaviest], root)


def _probabilities(amplitudes: np.ndarray) -> np.ndarray:
    """Return |ψ|², summed over the degenerate states in the columns."""
    return np.sum(np.abs(amplitudes) ** 2, axis=1)


def untrained_network(
    pilot: State, training_set: TrainingSet, setting: Setting, options: NetworkOptions, sampled: bool
) -> Network:
    """Return a network whose tokens start with about the probabilities that they have in the pilot.

    `sampled` says whether it will be trained on samples.
    """
    vocabulary = _vocabulary(pilot, training_set, setting, options)
    if pilot.in_chains and options.patch_size:  # a long chain has too many configurations to count
        density = rotated_density(setting.natural_pilot or pilot, pilot.rotations)
        probabilities = _free_fermion_probabilities(vocabulary, density)
    else:
        probabilities = _counted_probabilities(vocabulary, training_set)
    logits = np.log(np.where(probabilities > 0, probabilities, _UNSEEN_PROBABILITY))
    phases = _fixed_phases(vocabulary, pilot, training_set) if options.sign_rule else np.zeros(logits.shape)

    shape = _shape(vocabulary, options, sampled)
    phase_places = _phase_places(len(vocabulary.places), options)
    network = Network.untrained(vocabulary, shape, phase_places, logits, phases, setting.rng)
    if sampled and not pilot.in_chains:
        network = aligned(network, training_set)
    if options.phase_spread:
        biases = network.parameters.phase[:, :, -1]  # a view, so the network changes with it
        biases += setting.rng.normal(scale=options.phase_spread, size=biases.shape)
    return network


def _vocabulary(
    pilot: State, training_set: TrainingSet, setting: Setting, options: NetworkOptions
) -> Vocabulary:
    layout = setting.model.layout
    charges = setting.model.impurity.charges
    if options.patch_size:
        return Vocabulary.of_patches(layout, charges, pilot.occupations, pilot.sites(), options.patch_size)
    probabilities = _probabilities(training_set.amplitudes)
    return Vocabulary.of_flavours(
        layout, charges, pilot.occupations, training_set.configurations, probabilities, options.tokens
    )


def _shape(vocabulary: Vocabulary, options: NetworkOptions, sampled: bool) -> Shape:
    """Return the sizes of the network. Patches that are trained on samples share their tables of tokens."""
    shares_tables = sampled and options.patch_size
    return Shape(
        width=options.width,
        depth=options.depth,
        embedding=options.embedding or options.width,
        heads=options.heads,
        channel_mixing=options.channel_mixing,
        positions=len(vocabulary.places) + 1 if shares_tables else 0,
        counters=len(vocabulary.layout.channels) if shares_tables else 0,
    )


def _phase_places(places: int, options: NetworkOptions) -> int:
    """Return how many of the `places` the phase map sees: those that hold the first `phase_sites` sites."""
    if options.phase_sites is None:
        return places
    if options.patch_size:
        return min(places, math.ceil(options.phase_sites / options.patch_size))
    return places if options.phase_sites > 0 else 0  # without patches, every place holds an impurity orbital


def _counted_probabilities(vocabulary: Vocabulary, training_set: TrainingSet) -> np.ndarray:
    """Return [place, token]: Σ |ψ(s)|² over the configurations s of the training set that have the token."""
    probabilities = _probabilities(training_set.amplitudes)
    by_place = []
    for place in vocabulary.places:
        tokens = find(training_set.configurations & place.mask, place.patterns)
        known = tokens >= 0
        by_place.append(np.bincount(tokens[known], probabilities[known], minlength=vocabulary.size))
    return np.array(by_place, float)


def _free_fermion_probabilities(vocabulary: Vocabulary, density: np.ndarray) -> np.ndarray:
    """Return [place, token]: the probability of each token among free electrons with this one-body density.

    It is |det(ρ − diag(1 − n))|, where ρ is the density on the modes of the place, and n their filling.
    """
    by_place = []
    for filled in vocabulary.filled:
        modes = np.flatnonzero(filled.any(axis=0))
        is_empty = ~filled[:, modes]
        holes = is_empty[:, :, None] * np.eye(modes.size)
        determinants = np.linalg.det(density[np.ix_(modes, modes)] - holes)
        by_place.append(np.abs(determinants) + _UNSEEN_PROBABILITY)
    return np.array(by_place)


def _fixed_phases(vocabulary: Vocabulary, pilot: State, training_set: TrainingSet) -> np.ndarray:
    """Return [place, token]: the phases of the `sign_rule` on chains, or else a fit to the pilot's."""
    if pilot.in_chains:
        return vocabulary.filled @ sign_rule(pilot.hamiltonian)
    known, tokens = vocabulary.encode(training_set.configurations)
    psi = training_set.psi[known]
    return matching_phases(tokens, np.abs(psi) * psi, vocabulary.size)


def sign_rule(h: Hamiltonian) -> np.ndarray:
    """Return a phase φ_i for each filled mode i that makes the hoppings of the chains negative.

    Going outwards along a chain, φ_outer = φ_inner + arg(−h[outer, inner]). The modes of a chain are
    consecutive, so a hop passes no other electron. For one orbital, the ground state is then
    exp(i Σ_i φ_i n_i) times a positive function.
    """
    phases = np.zeros(h.layout.mode_count)
    for modes in h.layout.channels:
        for inner, outer in hopping_tree(h.one_body, modes):
            phases[outer] = (phases[inner] + np.angle(-h.one_body[outer, inner])) % (2 * np.pi)
    return phases


def symmetries_of(
    pilot: State, natural_pilot: State, setting: Setting, kinds: tuple[str, ...]
) -> tuple[SymmetryMaps, np.ndarray]:
    """Return the symmetries U of these `kinds` that keep the ground state, and its character <U> under each.

    Only the identity is returned if the ground state is degenerate, or if those symmetries form no group.
    """
    layout = setting.model.layout
    if pilot.multiplicity > 1:
        kinds = ()
    of_hamiltonian = find_symmetries(pilot.hamiltonian, setting.model.impurity.symmetries, kinds)
    of_sector = [symmetry for symmetry in of_hamiltonian if _keeps_sector(symmetry, pilot, setting)]
    if len(of_sector) > 1:
        overlaps = _expectation_values(SymmetryMaps.of(of_sector, layout), pilot, natural_pilot)
        kept = np.flatnonzero(np.abs(np.abs(overlaps) - 1) < _CHARACTER_TOLERANCE)
        maps = SymmetryMaps.of([of_sector[index] for index in kept], layout)
        if maps.is_group:
            return maps, (overlaps / np.abs(overlaps))[kept]
    identity = of_sector[0]
    return SymmetryMaps.of([identity], layout), np.ones(1)


def _keeps_sector(symmetry: ModeSymmetry, pilot: State, setting: Setting) -> bool:
    charges = setting.model.impurity.charges
    occupations = np.array(pilot.occupations)
    sizes = np.array([modes.size for modes in setting.model.layout.channels])
    electrons = sizes - occupations if symmetry.conjugates else occupations
    image = electrons[np.argsort(symmetry.channels)]
    return charges.sector(image) == charges.sector(occupations)


def _expectation_values(maps: SymmetryMaps, pilot: State, natural_pilot: State) -> np.ndarray:
    """Estimate <U> = Σ_s ψ*(image of s) sign ψ(s) / Σ_s |ψ(s)|² for each U, from likely configurations s.

    ψ is the natural pilot, written in the orbitals of `pilot`. The first of the maps must be the identity.
    """
    probes = likely_configurations(natural_pilot, pilot.rotations)
    images, signs = maps(probes)
    on_images = rotated_amplitudes(natural_pilot, pilot.rotations, images.reshape(-1, probes.shape[1]))
    on_images = on_images.reshape(signs.shape)
    on_probes = on_images[:, 0]
    return on_probes @ (signs * on_images.conj()) / np.linalg.norm(on_probes) ** 2


def symmetrised(network: Network, pilot: State, setting: Setting, kinds: tuple[str, ...]) -> Symmetrised:
    """Give the network those symmetries of these `kinds` that the ground state has."""
    maps, characters = symmetries_of(pilot, setting.natural_pilot or pilot, setting, kinds)
    return Symmetrised(network, maps, characters)
