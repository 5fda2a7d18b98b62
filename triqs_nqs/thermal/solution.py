"""The thermal solution of one small model, which is that of one shift of the bath."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.charges import Sector
from ..bath.model import Model
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..states.density_matrix import averaged_over_symmetries
from .self_energy import SigmaProbes, jackknife, self_energies
from .space import Space
from .states import Sampling
from .sums import Probe, Sums, thermal_sums
from .susceptibilities import Observed


class Task(NamedTuple):
    """What all shifts of a stage have in common."""

    beta: float
    bath_configurations: int
    sigmas: list[SelfEnergy] | None  # of each channel, as far as they are known
    sampling: Sampling
    observed: list[Observed]
    z: np.ndarray  # where the error bars of Σ are wanted


@dataclass(frozen=True, eq=False, kw_only=True)
class ThermalSolution:
    """All in the working basis."""

    model: Model
    energy: float
    sigmas: list[SelfEnergy]  # of each channel
    density_matrix: sparse.csr_array
    susceptibilities: dict[str, Susceptibility]
    sigma_variance: np.ndarray  # by sampling, as [channel, z], summed over each block's elements
    density_variance: float  # likewise, the largest of the impurity's probabilities
    is_complete: bool  # whether every configuration of the bath was kept
    discarded_weight: float  # of those that were not
    configurations: int  # of the largest sector
    summed_states: int
    sampled_states: int


def solve_model(task: Task, numbered_model: tuple[int, Model]) -> ThermalSolution:
    shift, model = numbered_model
    impurity = model.impurity
    space = Space(model, task.beta, task.bath_configurations, task.sigmas)
    sampling = task.sampling._replace(seed=(*task.sampling.seed, shift))
    probes_of = partial(_probes, SigmaProbes(impurity), task.observed)
    sums, surveys = thermal_sums(space, probes_of, sampling)
    factors = sums.factors()[0]
    mixture = sum(factor * matrix for factor, matrix in zip(factors, sums.density_matrices, strict=True))
    density_matrix = averaged_over_symmetries(mixture, impurity)
    decays = any(channel.bands for channel in impurity.channels)
    return ThermalSolution(
        model=model,
        energy=space.origin + float(factors @ sums.energies),
        sigmas=self_energies(impurity, sums, is_real=space.hamiltonian.dtype.kind != "c"),
        density_matrix=density_matrix,
        susceptibilities={
            one.name: one.susceptibility(sums, density_matrix, task.beta, decays) for one in task.observed
        },
        sigma_variance=np.array(
            [_variance(jackknife(sums, c, task.z)).sum(axis=(1, 2)) for c in impurity.representatives()]
        ),
        density_variance=_density_variance(model, sums),
        is_complete=space.is_complete,
        discarded_weight=space.discarded_weight,
        configurations=max(survey.size for survey in surveys),
        summed_states=int(sums.counts[0]),
        sampled_states=int(sums.counts[1:].sum()),
    )


def _probes(for_sigma: SigmaProbes, observed: list[Observed], sector: Sector) -> list[Probe]:
    return [*for_sigma(sector), *(probe for one in observed for probe in one.probes)]


def _variance(replicas: np.ndarray) -> np.ndarray:
    """Return the jackknife's variance, (n − 1) / n × Σ_k |x_k − mean|², or zero if there are no replicas."""
    return np.asarray(
        (len(replicas) - 1) * replicas.var(axis=0) if len(replicas) else np.zeros(replicas.shape[1:])
    )


def _density_variance(model: Model, sums: Sums) -> float:
    diagonals = [sparse.diags_array(matrix.diagonal().real, format="csr") for matrix in sums.density_matrices]
    probabilities = [averaged_over_symmetries(diagonal, model.impurity).diagonal() for diagonal in diagonals]
    return float(_variance(sums.factors()[1:] @ probabilities).max())
