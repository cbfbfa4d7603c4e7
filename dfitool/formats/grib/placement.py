"""This module works out where each stored value of a GRIB grid lies, in any scanning mode.

ecCodes' arrays of latitudes and longitudes follow only some of the flags, and which ones depends
on the type of grid. So it is asked about the plainest scan, and the flags are applied here.
"""

import logging
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.files.handles import Handles
from dfitool.formats.grib.messages import Message
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.eccodes_library import Keys
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.packing import BadLevelError
from dfitool.spectral import areas
from dfitool.spectral.sphere import EARTH_RADIUS

log = logging.getLogger(__name__)

#: On these maps ecCodes takes the first grid point for the corner of least x and y.
CORNER_TYPES = ("lambert", "polar_stereographic", "mercator")
_ANGULAR_TYPES = ("regular_ll", "regular_gg", "rotated_ll", "rotated_gg")
_REDUCED_TYPES = ("reduced_gg", "reduced_ll", "reduced_rotated_gg")
#: These are all the types of grid whose points can be placed.
PLACED_TYPES = (
    *CORNER_TYPES,
    *_ANGULAR_TYPES,
    *_REDUCED_TYPES,
    "lambert_azimuthal_equal_area",
    "healpix",
)

#: These are the flags of the key scanningMode.
WESTWARD, NORTHWARD, BY_COLUMNS, ALTERNATING = 128, 64, 32, 16

_MISFIT = "is damaged: its grid does not fit its values"


class Points(NamedTuple):
    """These flat arrays give each point's place in degrees, in the order of the values."""

    latitudes: Floats
    longitudes: Floats
    areas: Callable[[], Floats]  # works out the areas of their cells, in m²


def scanning_mode(keys: Keys) -> int:
    """Return the flags that give the order of a message's points. Edition 1 has one fewer."""
    flags = WESTWARD | NORTHWARD | BY_COLUMNS
    if keys.get("edition", int) == 2:
        flags |= ALTERNATING
    return int(keys.get("scanningMode", int, 0)) & flags


def can_be_placed(keys: Keys, grid_type: str) -> bool:
    """Return whether the points of a message's grid can be given latitudes and longitudes."""
    if grid_type == "polar_stereographic" and keys.get("earthIsOblate", int):
        return False  # ecCodes has this map only for a sphere.
    return grid_type in PLACED_TYPES


def points_of(message: Message, count: int) -> Points:
    """Return the `count` points of a message, as flat arrays in the order of its values."""
    with (
        naming(message),
        Handles() as handles,
        eccodes_library.opened(message.standalone(handles)) as (codes, handle),
    ):
        keys = Keys(codes, handle)
        grid_type, mode = keys.get("gridType"), scanning_mode(keys)
        if grid_type in CORNER_TYPES and mode & (WESTWARD | NORTHWARD) != NORTHWARD:
            _warn_of_corner(str(message))
        if grid_type.endswith("rotated_gg"):
            return _rotated_gaussian_points(keys, grid_type, mode, count)
        return _points(keys, grid_type, mode, count)


@lru_cache(maxsize=8)
def _warn_of_corner(message: str) -> None:
    log.warning(
        "%s scans its map westward or southward. Its points are placed as ecCodes places them, "
        "with the first grid point at the south-west corner. If that key gives the place of the "
        "first value instead, the latitudes and longitudes are shifted.",
        message,
    )


def _points(keys: Keys, grid_type: str, mode: int, count: int) -> Points:
    if grid_type == "healpix":
        cell_areas = partial(np.full, count, 4 * np.pi * EARTH_RADIUS**2 / count)
        return Points(*_positions(keys, count), cell_areas)
    if grid_type in _REDUCED_TYPES:
        return _reduced_points(keys, mode, count)
    return _lattice_points(keys, grid_type, mode, count)


def _put(keys: Keys, key: str, value: float) -> None:
    keys.codes.codes_set(keys.handle, key, value)


def _positions(keys: Keys, count: int) -> tuple[Floats, Floats]:
    """Return ecCodes' latitudes and longitudes for the message as it now stands."""
    latitudes, longitudes = keys.array("latitudes"), keys.array("longitudes")
    if latitudes.size != count or longitudes.size != count:
        raise BadLevelError(_MISFIT)
    return latitudes, longitudes


def _lattice_points(keys: Keys, grid_type: str, mode: int, count: int) -> Points:
    """Return the points of a grid of rows and columns."""
    shape = keys.get("Nj", int, 0), keys.get("Ni", int, 0)
    if shape[0] * shape[1] != count:
        raise BadLevelError(_MISFIT)
    if mode & ALTERNATING and grid_type in _ANGULAR_TYPES:
        _move_last_point_to_far_corner(keys, mode)
    is_from_corner = grid_type in CORNER_TYPES
    _put(keys, "scanningMode", NORTHWARD if is_from_corner else mode & (WESTWARD | NORTHWARD))
    latitudes, longitudes = (degrees.reshape(shape) for degrees in _positions(keys, count))
    if is_from_corner:
        row_step = 1 if mode & NORTHWARD else -1
        column_step = -1 if mode & WESTWARD else 1
        latitudes = latitudes[::row_step, ::column_step]
        longitudes = longitudes[::row_step, ::column_step]

    def cell_areas() -> Floats:
        if grid_type.startswith("regular"):
            widths = np.full(shape, _longitude_step(longitudes[0]))
            solid_angles = areas.ring_areas(latitudes[:, 0])[:, np.newaxis] * widths
        else:
            solid_angles = areas.curvilinear_areas(latitudes, longitudes)
        return _in_stored_order(EARTH_RADIUS**2 * solid_angles, mode)

    return Points(_in_stored_order(latitudes, mode), _in_stored_order(longitudes, mode), cell_areas)


def _move_last_point_to_far_corner(keys: Keys, mode: int) -> None:
    """Restate the last point, if alternating rows have brought it back to the side of the first."""
    if mode & BY_COLUMNS:
        angle, axis, is_rising = "latitude", "j", bool(mode & NORTHWARD)
    else:
        angle, axis, is_rising = "longitude", "i", not mode & WESTWARD
    last_key = f"{angle}OfLastGridPointInDegrees"
    first = keys.get(f"{angle}OfFirstGridPointInDegrees", float)
    steps = keys.get(f"N{axis}", int) - 1
    if not steps or first != keys.get(last_key, float):
        return
    increment = keys.get(f"{axis}DirectionIncrementInDegrees", float, 0.0)
    if increment <= 0:
        raise BadLevelError(f"gives neither the far side of its grid nor its step in {angle}")
    last = first + steps * (increment if is_rising else -increment)
    _put(keys, last_key, last % 360 if angle == "longitude" else last)


def _in_stored_order(lattice: Floats, mode: int) -> Floats:
    """Return as a flat array values by row and column, whose axes run as the scan begins."""
    lines = np.array(lattice.T if mode & BY_COLUMNS else lattice)
    if mode & ALTERNATING:
        lines[1::2] = lines[1::2, ::-1]
    return lines.ravel()


def _longitude_step(longitudes: Floats) -> float:
    """Return the radians between the points of a row. A lone point stands for its whole ring."""
    if len(longitudes) < 2:
        return 2 * np.pi
    return float(np.radians(abs((longitudes[1] - longitudes[0] + 180) % 360 - 180)))


def _reduced_points(keys: Keys, mode: int, count: int) -> Points:
    """Return the points of a grid whose rows differ in length.

    ecCodes scans these only eastward and southward, so it is given the grid's mirror image.
    """
    if mode & BY_COLUMNS:
        raise BadLevelError("is scanned by columns, which a reduced grid does not have")
    for end in ("First", "Last"):
        latitude, longitude = (f"{a}Of{end}GridPointInDegrees" for a in ("latitude", "longitude"))
        if mode & NORTHWARD:
            _put(keys, latitude, -keys.get(latitude, float))
        if mode & WESTWARD:
            _put(keys, longitude, -keys.get(longitude, float) % 360)
    _put(keys, "scanningMode", 0)
    latitudes, longitudes = _positions(keys, count)
    if mode & NORTHWARD:
        latitudes = -latitudes
    if mode & WESTWARD:
        longitudes = -longitudes

    starts = np.flatnonzero(np.diff(latitudes, prepend=np.inf))
    rows = np.split(longitudes, starts[1:])
    solid_angles = areas.ring_areas(latitudes[starts]) * [_longitude_step(row) for row in rows]
    cell_areas = partial(np.repeat, EARTH_RADIUS**2 * solid_angles, [len(row) for row in rows])
    if mode & ALTERNATING:
        rows[1::2] = [row[::-1] for row in rows[1::2]]
    return Points(latitudes, np.concatenate(rows), cell_areas)


def _rotated_gaussian_points(keys: Keys, grid_type: str, mode: int, count: int) -> Points:
    """Return the points of a rotated Gaussian grid. ecCodes would rotate only a reduced one."""
    tilt = np.radians(90 + keys.get("latitudeOfSouthernPoleInDegrees", float))
    # The angle of rotation is applied as ecCodes applies it on other rotated grids.
    turn = keys.get("longitudeOfSouthernPoleInDegrees", float)
    turn -= keys.get("angleOfRotationInDegrees", float)
    _put(keys, "latitudeOfSouthernPoleInDegrees", -90.0)
    _put(keys, "longitudeOfSouthernPoleInDegrees", 0.0)
    _put(keys, "angleOfRotationInDegrees", 0.0)
    points = _points(keys, grid_type, mode, count)
    x, y, z = areas.unit_vectors(points.latitudes, points.longitudes).T
    x, z = np.cos(tilt) * x - np.sin(tilt) * z, np.sin(tilt) * x + np.cos(tilt) * z
    latitudes = np.degrees(np.arcsin(z.clip(-1, 1)))
    return Points(latitudes, np.degrees(np.arctan2(y, x)) + turn, points.areas)
