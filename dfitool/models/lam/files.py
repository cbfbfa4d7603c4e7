"""The built-in model is set up here from a stored state and stored boundary states."""

import logging
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.errors import DfiError, listing
from dfitool.models.lam.coupling import Boundaries, relaxation_weights
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions
from dfitool.spectral.bifourier import BiFourier
from dfitool.states.layouts import spectral_field
from dfitool.states.likeness import check_alike
from dfitool.states.repeats import single_state
from dfitool.states.series import Series, State, load_fields

log = logging.getLogger(__name__)

#: The edge may drift by this much in u, v and z without a warning. 1 m² s⁻² is about 1 Pa.
_HARMLESS_DRIFT = (0.05, 0.05, 1.0)
_LONGEST_HOLD = 86400.0  # s for which the first boundary state may stand in for earlier ones
_TIME_TOLERANCE = 1.0  # s


class StoredField(NamedTuple):
    """This describes how a file holds one of the model's fields at one time."""

    dimensions: tuple[str, ...]
    long_name: str
    units: str


SPECTRAL = ("ncoef", "nc4")
_GRID = ("y", "x")
PROGNOSTIC = {
    "svo": StoredField(SPECTRAL, "vorticity", "s-1"),
    "sd": StoredField(SPECTRAL, "divergence", "s-1"),
    "z": StoredField(SPECTRAL, "geopotential of the free surface", "m2 s-2"),
    "u_mean": StoredField((), "mean eastward wind", "m s-1"),
    "v_mean": StoredField((), "mean northward wind", "m s-1"),
    "q": StoredField(_GRID, "specific humidity", "kg kg-1"),
}
#: A state must have these global attributes.
CONSTANTS = ("coriolis_parameter", "geostrophic_wind_x", "geostrophic_wind_y")


def model_for(
    initial: State,
    options: ModelOptions,
    boundaries: Series | None,
    reach: tuple[float, float],
    mode: str = "hold",
) -> LimitedAreaModel:
    """Return the built-in model on the domain of `initial`, coupled to any `boundaries`.

    `reach` holds the earliest and the latest time that the model will run to, in seconds after
    `initial`. `mode` is the value of ``--dfi-boundaries``.
    """
    domain = _domain(initial)
    if boundaries is None:
        if domain.basis.extension:
            log.warning(
                "%s has an extension zone, so it is meant to be coupled. Without --boundaries its "
                "edges wrap round.",
                initial.header.name,
            )
        return LimitedAreaModel(domain, options)
    if mode == "fixed":
        reach = (0.0, 0.0)  # only the boundary state of the start is used
    coupled = _boundaries(domain, initial, boundaries, reach, mode)
    earliest, latest = reach
    first_offset = float(boundaries.instants[0] - initial.instant)
    starts_before_boundaries = earliest < first_offset - _TIME_TOLERANCE
    if mode == "hold" and starts_before_boundaries and latest > first_offset:
        relaxation = relaxation_weights(domain, options.relaxation_points)
        _warn_of_a_kink(domain, coupled, relaxation, first_offset, earliest)
    return LimitedAreaModel(domain, options, coupled)


def _warn_of_a_kink(
    domain: Domain, boundaries: Boundaries, relaxation: Floats, first_offset: float, earliest: float
) -> None:
    """Warn if the edge, which is held still before the first boundary state, drifts after it.

    The drift is measured over as long a time as the edge is held, from `earliest` on.
    """
    later = boundaries.at(2 * first_offset - earliest)
    drift = domain.to_grid(later.fourier - boundaries.at(first_offset).fourier)
    largest_drift = np.abs(drift * relaxation).max(axis=(1, 2))
    if np.any(largest_drift > _HARMLESS_DRIFT):
        log.warning(
            "The boundaries change with time, but backward legs hold their first state, so the "
            "filter averages a kink and shifts the edge. Give "
            "--dfi-boundaries extrapolate or fixed."
        )


def _domain(state: State) -> Domain:
    """Read the domain from a stored state, and refuse a state that the model cannot run."""
    header = state.header

    def refusal(reason: str) -> DfiError:
        return DfiError(
            f"The built-in model cannot run {header.name}: {reason}. Give your own model with "
            "`dfitool run --model`, or make a state with `dfitool example`."
        )

    needed = {name: field.dimensions for name, field in PROGNOSTIC.items()} | {"zs": SPECTRAL}
    if absent := [name for name in needed if name not in header.variables]:
        raise refusal(f"it lacks {listing(absent)}")
    layout = spectral_field(state, "z")
    if layout is None or not isinstance(layout.basis, BiFourier) or layout.basis.lengths is None:
        raise refusal("z is not a bi-Fourier field with domain lengths")
    basis = layout.basis
    shapes = {SPECTRAL: (len(basis.m), 4), _GRID: basis.grid_shape, (): ()}
    for name, dimensions in needed.items():
        wanted = shapes[dimensions]
        if header.state_shape(name) != wanted or not header.variables[name].is_real:
            raise refusal(
                f"{name} must be real and of shape {wanted}, not {header.state_shape(name)}"
            )
    try:
        coriolis, wind_x, wind_y = (float(header.attributes[name]) for name in CONSTANTS)
    except (KeyError, ValueError, TypeError):
        raise refusal(f"it needs the numeric global attributes {listing(CONSTANTS)}") from None
    return Domain(basis, coriolis, (wind_x, wind_y), load_fields(state, ["zs"])["zs"])


def _boundaries(
    domain: Domain, initial: State, series: Series, reach: tuple[float, float], mode: str
) -> Boundaries:
    """Return the boundaries in `series`, which must be like `initial` and cover `reach`."""
    names = list(PROGNOSTIC)
    check_alike(initial, (state for moment in series.moments for state in moment), names)
    offsets = (series.instants - initial.instant).tolist()
    earliest, latest = reach
    starts_too_early = earliest < offsets[0] - _LONGEST_HOLD
    ends_too_late = latest > offsets[-1] + _TIME_TOLERANCE
    if len(offsets) > 1 and (starts_too_early or ends_too_late):  # a single state always holds
        start, end = (series.format(initial.instant + offset) for offset in reach)
        raise DfiError(
            f"--boundaries {series.label} cover {series.span()}, "
            f"but the run goes from {start} to {end}."
        )
    return Boundaries(
        domain,
        offsets,
        lambda index: load_fields(single_state(series.moments[index], names), names),
        mode,
    )
