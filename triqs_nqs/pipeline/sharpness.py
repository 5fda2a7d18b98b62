"""The line width that a solve aims at, what that asks of the bath and of SCOL, and the width reached."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..spectra.broadening import Broadening
from ..spectra.line_widths import WIDTH_PER_SPACING, Spacings, Table, width_limit
from ..spectra.options import SpectrumOptions
from ..spectra.poles import Poles
from ..spectra.self_energy import SelfEnergy
from ..spectra.susceptibility import Susceptibility
from ..support.errors import InputError
from ..trust.evidence import Evidence
from .options import Options
from .presets import LINE_WIDTHS
from .request import Request

_NARROWEST = 1e-3  # over the energy scale: the line width of an atom, which a mesh can still hold
_STEPS_TIMES_WIDTH = 9  # Lanczos steps that resolve a width, over D, at the Hubbard bands of a usual metal
_FINEST_BATH = 0.012  # over D: a smaller line width takes more than the 500 levels that an orbital may have
_BAND_LENGTH = 6  # over D: room in the bath for levels over this range, besides the logarithmic ones
# Of the excited configurations, for one orbital and for several. These have a denser spectrum, and less to
# spare.
_CHAIN_SHARES = (0.4, 0.25)
_SHORTEST_CHAIN = 12  # levels for each orbital; in a smaller bath, selection reaches the ends by itself


def aimed_width(request: Request) -> float:
    """Return the line width to aim at, or 0 for log-Gaussians."""
    options = request.options
    if options.spectrum.line_width is not None:
        return options.spectrum.line_width
    if "broadening" in request.given or not options.scol.uses_lanczos:
        return 0.0
    impurity = request.impurity
    fraction = LINE_WIDTHS[request.provenance["preset"]][len(impurity.levels) > 2]
    return fraction and max(fraction * impurity.half_bandwidth, _NARROWEST * impurity.scale)


def for_sharp_spectra(options: Options, request: Request) -> Options:
    """Return the options with the `aimed_width`, and with a bath and sets that resolve it.

    What the user has set stays as it is. The width that is reached then follows from it.
    """
    impurity, given = request.impurity, request.given
    width = aimed_width(request)
    options = replace(options, spectrum=replace(options.spectrum, line_width=width))
    if not width:
        return options
    bath, scol = options.bath, options.scol
    is_continuous = any(channel.bands for channel in impurity.channels)
    # Every level costs dearly in a whole sector or in Wilson chains, and is free among natural orbitals.
    takes_more_levels = request.ground_state in ("nqs", "ci") and options.states.basis == "natural"
    has_own_grid = bool(given & {"wilson_lambda", "band_intervals"}) and "line_width" not in given
    if is_continuous and takes_more_levels and not has_own_grid:
        if width < _FINEST_BATH * impurity.half_bandwidth:
            raise InputError(
                f"line_width is {width:g}, and a bath that resolves it would be too large. "
                f"For this Δ it must be at least {_FINEST_BATH * impurity.half_bandwidth:.2g}."
            )
        bath = replace(bath, level_spacing=width / WIDTH_PER_SPACING)
        if "bath_levels" not in given:
            more = math.ceil(_BAND_LENGTH * impurity.half_bandwidth / bath.spacing.longest)
            bath = replace(bath, most_levels=bath.most_levels + more)
        if scol.lanczos_steps and "lanczos_steps" not in given:
            steps = round(_STEPS_TIMES_WIDTH * impurity.half_bandwidth / width)
            scol = replace(scol, lanczos_steps=max(scol.lanczos_steps, steps))
    most_levels = max(channel.poles.energies.size / channel.orbitals.size for channel in impurity.channels)
    has_chains = options.states.basis == "natural" and (is_continuous or most_levels >= _SHORTEST_CHAIN)
    if has_chains and scol.selects and scol.excited_configurations:
        share = _CHAIN_SHARES[len(impurity.levels) > 2]
        growth = 1 if "excited_configurations" in given else 1 / (1 - share)
        scol = replace(
            scol, chain_share=share, excited_configurations=round(growth * scol.excited_configurations)
        )
    return replace(options, bath=bath, scol=scol)


def chosen_broadening(
    request: Request,
    options: SpectrumOptions,
    evidence: Sequence[Evidence],
    sigma: SelfEnergy,
    comparisons: Sequence[SelfEnergy],
) -> Broadening:
    """Return the broadening that a stage supports, given the `evidence` of its z shifts."""
    baths = [delta.spectrum for delta in request.problem.delta.values()]
    broadening = Broadening(options.broadening, None, request.impurity.scale, baths)
    if not options.line_width:
        return broadening
    discrete = [bath for shift in evidence for bath in shift.baths]
    spacings = [some for shift in evidence for some in shift.spacings]
    poles, *others = (some.poles.select(~some.in_gap) for some in (sigma, *comparisons))
    limit = limit_for_baths(request, options.line_width, discrete, len(evidence), spacings, poles)
    return replace(broadening, limit=limit).widened_until_equal(Broadening.of_sigma, poles, others)


def limit_for_baths(
    request: Request,
    aim: float,
    baths: Sequence[Poles],
    shifts: int,
    others: Sequence[Spacings],
    poles: Poles,
) -> Table:
    """Return the limit on the width of `poles` that hides the levels of all shifts, and `others`."""
    spacings = [_capped(Spacings.of(bath), _coupling(bath), shifts) for bath in baths]
    coupling = max(map(_coupling, baths))
    spacings += [_capped(some, coupling) for some in others]
    # The multiplets of an atom in a weak, wide bath are far sharper than a fraction of that bath's width.
    if request.options.spectrum.line_width is None:
        aim = min(aim, max(coupling, _NARROWEST * request.impurity.scale))
    return width_limit(aim, spacings, poles)


def with_width_limit(
    chi: Susceptibility, earlier: Susceptibility | None, broadening: Broadening, shifts: int
) -> Susceptibility:
    """Return the susceptibility with the limit on its line width, given the `broadening` of Σ.

    A pair's energy moves by two levels' shifts, so that half a step brings it back to where it was. Of an
    even number of shifts, only half then differ.
    """
    if broadening.limit is None:
        return chi
    limit = broadening.limit.times(1 if shifts % 2 else 2)
    others = [earlier.poles] if earlier else []
    widened = replace(broadening, limit=limit).widened_until_equal(
        Broadening.of_susceptibility, chi.poles, others
    )
    return replace(chi, width_limit=widened.limit)


def _coupling(bath: Poles) -> float:
    return float(np.sqrt(np.linalg.norm(bath.weight, 2)))


def _capped(spacings: Spacings, coupling: float, shifts: int = 1) -> Spacings:
    """Return the spacings of all z shifts together, up to the coupling: no bath splits a peak by more."""
    return spacings._replace(distances=np.minimum(spacings.distances / shifts, coupling / WIDTH_PER_SPACING))
