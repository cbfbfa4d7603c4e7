"""The built-in model, set up from a stored state."""

import logging
from collections.abc import Sequence

import numpy as np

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

_TREND = (0.05, 0.05, 1.0)  # in u, v and z, over the backward legs; 1 m² s⁻² is about 1 Pa
SPECTRAL = ("ncoef", "nc4")
PROGNOSTIC = {
    "svo": (SPECTRAL, "vorticity", "s-1"),
    "sd": (SPECTRAL, "divergence", "s-1"),
    "z": (SPECTRAL, "geopotential of the free surface", "m2 s-2"),
    "u_mean": ((), "mean eastward wind", "m s-1"),
    "v_mean": ((), "mean northward wind", "m s-1"),
    "q": (("y", "x"), "specific humidity", "kg kg-1"),
}
CONSTANTS = ("coriolis_parameter", "geostrophic_wind_x", "geostrophic_wind_y")
_LONGEST_HOLD = 86400.0  # s for which the first boundary state may stand in for earlier ones


def model_for(
    initial: State,
    options: ModelOptions,
    boundaries: Series | None,
    reach: tuple[float, float],
    mode: str = "hold",
) -> LimitedAreaModel:
    """The model on the domain of `initial`. It will run from reach[0] to reach[1] s after it."""
    domain = _domain(initial)
    if boundaries is None:
        if domain.basis.extension:
            log.warning(
                "%s has an extension zone, so it is meant to be coupled. Without --boundaries its "
                "edges wrap round.",
                initial.header.name,
            )
        return LimitedAreaModel(domain, options)
    reach = (0.0, 0.0) if mode == "fixed" else reach
    model = LimitedAreaModel(
        domain, options, coupled := _boundaries(domain, initial, boundaries, reach, mode)
    )
    first = float(boundaries.instants[0] - initial.instant)
    if mode == "hold" and reach[0] < first - 1 and reach[1] > first:
        change = domain.to_grid(coupled.at(2 * first - reach[0])[0] - coupled.at(first)[0])
        if np.any(
            np.abs(change * relaxation_weights(domain, options.relaxation_points)).max(axis=(1, 2))
            > _TREND
        ):
            log.warning(
                "The boundaries change with time, but backward legs hold their first state, so the "
                "filter averages a kink and shifts the edge. Give "
                "--dfi-boundaries extrapolate or fixed."
            )
    return model


def _domain(state: State) -> Domain:
    header = state.header

    def refusal(reason: str) -> DfiError:
        return DfiError(
            f"The built-in model cannot run {header.name}: {reason}. Give your own model with "
            "`dfitool run --model`, or make a state with `dfitool example`."
        )

    if absent := [name for name in (*PROGNOSTIC, "zs") if name not in header.variables]:
        raise refusal(f"it lacks {listing(absent)}")
    layout = spectral_field(state, "z")
    if layout is None or not isinstance(layout.basis, BiFourier) or layout.basis.lengths is None:
        raise refusal("z is not a bi-Fourier field with domain lengths")
    basis = layout.basis
    shapes: dict[Sequence[str], tuple[int, ...]] = {
        SPECTRAL: (len(basis.m), 4),
        (): (),
        ("y", "x"): basis.grid_shape,
    }
    for name in (*PROGNOSTIC, "zs"):
        wanted = shapes[PROGNOSTIC.get(name, (SPECTRAL,))[0]]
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
    names = list(PROGNOSTIC)
    check_alike(initial, (state for moment in series.moments for state in moment), names)
    offsets = (series.instants - initial.instant).tolist()
    if len(offsets) > 1 and (reach[1] > offsets[-1] + 1 or reach[0] < offsets[0] - _LONGEST_HOLD):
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
