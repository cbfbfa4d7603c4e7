"""The built-in model, set up from a stored state."""

from collections.abc import Sequence

from dfitool.errors import DfiError, listing
from dfitool.models.lam.coupling import Boundaries
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions
from dfitool.spectral.bifourier import BiFourier
from dfitool.states.layouts import spectral_field
from dfitool.states.likeness import check_alike
from dfitool.states.readers import load_fields
from dfitool.states.repeats import single_state
from dfitool.states.series import Series, State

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
    initial: State, options: ModelOptions, boundaries: Series | None, reach: tuple[float, float]
) -> LimitedAreaModel:
    """The model on the domain of `initial`. It will run from reach[0] to reach[1] s after it."""
    domain = _domain(initial)
    return LimitedAreaModel(
        domain, options, _boundaries(domain, initial, boundaries, reach) if boundaries else None
    )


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
    domain: Domain, initial: State, series: Series, reach: tuple[float, float]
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
    )
