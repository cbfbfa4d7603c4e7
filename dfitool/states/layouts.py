"""This module recognises a spectral field, and tells which of its axes are which."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.spectral.bifourier import BiFourier
from dfitool.spectral.cosines import CosineField
from dfitool.spectral.sphere import Sphere, truncation_of
from dfitool.states.header import Header
from dfitool.states.series import State
from dfitool.states.variables import Variable, find, short

_SPHERE_COEFFICIENTS = ("nsp", "spc")
_SPHERE_PARTS = ("nc2", "n2", "complex")


class SpectralField(NamedTuple):
    """A spectral field holds the coefficients of a basis, each in two or four real parts."""

    basis: Sphere | BiFourier
    #: These are the axis of the coefficients and that of their parts, in a state's shape.
    axes: tuple[int, int]
    #: The field has this many axes at one time.
    rank: int

    def wavenumbers(self) -> Floats:
        """Return each coefficient's total wavenumber κ, shaped to broadcast against a state."""
        coefficient_axis, _ = self.axes
        shape = [-1 if axis == coefficient_axis else 1 for axis in range(self.rank)]
        return self.basis.wavenumbers().reshape(shape)


def is_spectral(header: Header, name: str) -> bool:
    """Return whether a variable holds spherical-harmonic or bi-Fourier coefficients."""
    return _grid_type(header, name) in ("spectral", "bifourier")


def spectral_field(state: State, name: str) -> SpectralField | None:
    """Return the basis and the axes of a spectral variable, or None for a grid-point one."""
    grid_type = _grid_type(state.header, name)
    if grid_type == "spectral":
        return _spherical_field(state.header, name)
    return _bifourier_field(state, name) if grid_type == "bifourier" else None


def _grid_type(header: Header, name: str) -> str:
    """Return the grid type that a variable states, or else the one that its dimensions imply."""
    variable = header.variables[name]
    if marked := variable.text("CDI_grid_type") or variable.text("grid_type"):
        return marked.lower()
    has_coefficients = _named_axes(header, name, _SPHERE_COEFFICIENTS)
    if has_coefficients and _named_axes(header, name, _SPHERE_PARTS):
        return "spectral"
    return "bifourier" if len(_named_axes(header, name, ("ncoef", "nc4"))) == 2 else ""


def _named_axes(header: Header, name: str, customary: tuple[str, ...]) -> list[int]:
    """Return the axes of a variable whose dimensions have one of the `customary` names."""
    # CDO numbers a second dimension of a kind, as in nsp_2.
    stems = (short(dimension).partition("_")[0] for dimension in header.state_dimensions(name))
    return [axis for axis, stem in enumerate(stems) if stem in customary]


def _axis(
    header: Header, name: str, customary: tuple[str, ...], size: int | None, what: str
) -> int:
    """Return the axis that has a customary name, or else the only one of the given size.

    `size` is None if any size will do. `what` says in the error what the axis should hold.
    """
    shape = header.state_shape(name)
    axes = _named_axes(header, name, customary)
    if not axes:
        axes = [axis for axis, length in enumerate(shape) if length == size]
    if len(axes) != 1 or (size and shape[axes[0]] != size):
        raise DfiError(
            f"{header.name}: {name} is marked spectral, but it has no one axis of {what} among "
            f"{dict(zip(header.state_dimensions(name), shape, strict=True))}. "
            f"That axis should be named {customary[0]}."
        )
    return axes[0]


def _positive_number(value: Any) -> float | None:
    """Return an attribute's first value if it is a finite number above zero, or else None."""
    try:
        number = float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return None
    return number if np.isfinite(number) and number > 0 else None


def _spherical_field(header: Header, name: str) -> SpectralField:
    shape = header.state_shape(name)
    stated = _positive_number(header.variables[name].attributes.get("truncation"))
    for system in header.conventions:
        for attribute in system.truncation_attributes:
            stated = stated or _positive_number(header.attributes.get(attribute))
    size = int((stated + 1) * (stated + 2) / 2) if stated else None
    what = f"{size} coefficients for truncation {stated:.0f}" if stated else "coefficients"
    coefficients = _axis(header, name, _SPHERE_COEFFICIENTS, size, what)
    parts = _axis(header, name, _SPHERE_PARTS, 2, "a real and an imaginary part")
    truncation = truncation_of(shape[coefficients])
    if truncation is None:
        raise DfiError(
            f"{header.name}: {name} has {shape[coefficients]} spectral coefficients, which is "
            "(T+1)(T+2)/2 for no triangular truncation T."
        )
    return SpectralField(Sphere(truncation), (coefficients, parts), len(shape))


def _bifourier_field(state: State, name: str) -> SpectralField:
    header = state.header
    variable = header.variables[name]
    m = _wavenumber_indices(state, variable, "m")
    n = _wavenumber_indices(state, variable, "n")
    coefficients = _axis(header, name, ("ncoef",), len(m), f"{len(m)} coefficients, as in m,")
    parts = _axis(header, name, ("nc4",), 4, "four parts")

    def attribute(key: str) -> float | None:
        return _positive_number(variable.attributes.get(key, header.attributes.get(key)))

    length_y, length_x = attribute("domain_length_y"), attribute("domain_length_x")
    rows = _grid_points(int(n.max()), attribute("grid_points_y"))
    columns = _grid_points(int(m.max()), attribute("grid_points_x"))
    extension = np.ravel(variable.attributes.get("extension_zone_points", 0))
    basis = BiFourier(
        m,
        n,
        grid_shape=(rows, columns),
        lengths=(length_y, length_x) if length_y and length_x else None,
        extension=int(attribute("extension_zone_points") or 0),
        extension_rows=int(extension[1]) if len(extension) > 1 else None,
        label=f"{header.name}: {name}",
    )
    return SpectralField(basis, (coefficients, parts), len(header.state_shape(name)))


def _grid_points(largest_wavenumber: int, stated: float | None) -> int:
    """Return the number of points along an axis: as stated, but enough to hold every wave."""
    fewest = 2 * largest_wavenumber + 1
    return max(fewest, int(stated)) if stated else fewest + 1


def _wavenumber_indices(state: State, field: Variable, which: str) -> Array:
    """Return each coefficient's wavenumber from the variable `which`, either "m" or "n"."""
    variable = find(state.header.variables, which, field)
    if variable is not None and variable.is_numeric:
        with Handles() as handles:
            values = state.reader(variable.name).read(handles)
        if values.ndim == 1 and values.size and np.all((values >= 0) & (values == values.round())):
            return values.astype(np.int64)
    raise DfiError(
        f"{state.header.name}: the bi-Fourier field {field.name} needs the variable "
        f"{which}(ncoef), of whole wavenumbers from 0 up."
    )


#: A field of either kind can be given weights that depend on the scale.
Scaled: TypeAlias = SpectralField | CosineField
