"""The built-in model's states as NetCDF."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfitool.errors import DfiError, listing
from dfitool.models.lam.coupling import Boundaries
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions
from dfitool.models.protocol import Fields
from dfitool.spectral.bifourier import BiFourier
from dfitool.storage.consistency import check_alike
from dfitool.storage.fresh import Item, creating
from dfitool.storage.header import KIND_ATTRIBUTE
from dfitool.storage.layouts import spectral_field
from dfitool.storage.paths import PathLike
from dfitool.storage.readers import load_fields
from dfitool.storage.repeats import single_state
from dfitool.storage.series import Series, State

_SPECTRAL = ("ncoef", "nc4")
PROGNOSTIC = {
    "svo": (_SPECTRAL, "vorticity", "s-1"),
    "sd": (_SPECTRAL, "divergence", "s-1"),
    "z": (_SPECTRAL, "geopotential of the free surface", "m2 s-2"),
    "u_mean": ((), "mean eastward wind", "m s-1"),
    "v_mean": ((), "mean northward wind", "m s-1"),
    "q": (("y", "x"), "specific humidity", "kg kg-1"),
}
_CONSTANTS = ("coriolis_parameter", "geostrophic_wind_x", "geostrophic_wind_y")
_START = "2020-01-01 00:00:00"
_LONGEST_HOLD = 86400.0  # s for which the first boundary state may stand in for earlier ones


def write_states(
    target: PathLike, domain: Domain, states: Mapping[float, Fields], command: str, overwrite: bool
) -> None:
    """`states` are keyed by seconds after the examples' start."""
    basis, (rows, columns) = domain.basis, domain.shape
    layout = {
        "grid_type": "bifourier",
        **dict(zip(("domain_length_y", "domain_length_x"), basis.domain_lengths(), strict=True)),
        "grid_points_x": columns,
        "grid_points_y": rows,
        "extension_zone_points": basis.extension,
    }
    constants = dict(zip(_CONSTANTS, (domain.coriolis, *domain.geostrophic_wind), strict=True))
    with creating(target, {**constants, KIND_ATTRIBUTE: "state"}, command, overwrite) as file:
        time = {"standard_name": "time", "units": f"seconds since {_START}", "calendar": "standard"}
        file.add("time", Item(("time",), np.array(list(states), dtype=np.float64), time))
        for axis, size, spacing in zip("xy", (columns, rows), domain.spacing.ravel(), strict=True):
            file.add(
                axis, Item((axis,), spacing * np.arange(size), {"units": "m", "axis": axis.upper()})
            )
        for name, indices, along in (("m", basis.m, "x"), ("n", basis.n, "y")):
            file.add(
                name,
                Item(("ncoef",), indices.astype(np.int32), {"long_name": f"wavenumber in {along}"}),
            )
        ground = {"long_name": "geopotential of the ground", "units": "m2 s-2"}
        file.add("zs", Item(_SPECTRAL, domain.surface, ground | layout))
        for name, (dimensions, long_name, units) in PROGNOSTIC.items():
            attributes: dict[str, Any] = {"long_name": long_name, "units": units}
            attributes |= layout if dimensions == _SPECTRAL else {}
            values = np.stack([state[name] for state in states.values()])
            file.add(name, Item(("time", *dimensions), values, attributes))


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
        _SPECTRAL: (len(basis.m), 4),
        (): (),
        ("y", "x"): basis.grid_shape,
    }
    for name in (*PROGNOSTIC, "zs"):
        wanted = shapes[PROGNOSTIC.get(name, (_SPECTRAL,))[0]]
        if header.state_shape(name) != wanted or not header.variables[name].is_real:
            raise refusal(
                f"{name} must be real and of shape {wanted}, not {header.state_shape(name)}"
            )
    try:
        coriolis, wind_x, wind_y = (float(header.attributes[name]) for name in _CONSTANTS)
    except (KeyError, ValueError, TypeError):
        raise refusal(f"it needs the numeric global attributes {listing(_CONSTANTS)}") from None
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
