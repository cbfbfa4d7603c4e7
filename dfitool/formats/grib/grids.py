"""The grid or the truncation of a message, and the variables that describe it."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats, Shape
from dfitool.common.plain_class import plain_class
from dfitool.files.handles import Handles
from dfitool.formats.grib.messages import Message
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import FILL, Description, description, naming
from dfitool.formats.levels.packing import BadLevelError

_REGULAR = ("regular_ll", "regular_gg")
_PLACED = (
    *_REGULAR,
    "reduced_gg",
    "reduced_ll",
    "rotated_ll",
    "lambert",
    "polar_stereographic",
    "mercator",
    "healpix",
)
_ELLIPSE = 88


@plain_class
class GribGrid:
    type: str
    points: int
    shape: Shape
    truncation: Truncation | None
    attributes: Mapping[str, Any]
    declared: Mapping[str, Any]  # what tells it from another, where no coordinates do
    example: Message
    digest: int

    def is_like(self, other: "GribGrid") -> bool:
        """Their sections may still differ, as between editions, of which one has millidegrees."""
        if self.digest == other.digest:
            return True  # without working out the place of every point
        own, theirs = (
            (g.type, g.shape, g.truncation, g.attributes, g.declared) for g in (self, other)
        )
        if own != theirs or self.type not in _PLACED:
            return own == theirs
        apart = (
            np.subtract(*(_degrees(g.example, key, g.shape, None) for g in (self, other)))
            for key in ("latitudes", "longitudes")
        )
        slack = 2e-3 if self.example.edition != other.example.edition else 1e-5
        return all(np.abs((degrees + 180) % 360 - 180).max() < slack for degrees in apart)

    def layout(self, ending: str) -> tuple[dict[str, int], dict[str, Any], list[Description]]:
        """A field's dimensions, attributes and coordinates. Their names get the `ending`."""
        stems: tuple[str, ...]
        if self.truncation:
            stems = ("nsp", "nc2") if self.truncation.m is None else ("ncoef", "nc4")
            sizes = {stems[0] + ending: self.shape[0], stems[1]: self.shape[1]}
            indices = (
                zip("mn", self.truncation.wavenumbers(), strict=True)
                if self.truncation.m is not None
                else ()
            )
            tables = [
                description(n + ending, dict([*sizes.items()][:1]), partial(np.array, v), "i4")
                for n, v in indices
            ]
            return sizes, dict(self.attributes), tables
        is_regular = self.type in _REGULAR and len(self.shape) == 2
        stems = ("lat", "lon") if is_regular else ("y", "x") if len(self.shape) == 2 else ("point",)
        sizes = {stem + ending: size for stem, size in zip(stems, self.shape, strict=True)}
        if self.type not in _PLACED:
            return sizes, {"_FillValue": FILL}, []
        coordinates = [
            description(
                key[:3] + ending,
                dict([[*sizes.items()][axis]]) if is_regular else sizes,
                partial(_degrees, self.example, key, self.shape, axis if is_regular else None),
                units=f"degrees_{toward}",
            )
            for axis, (key, toward) in enumerate((("latitudes", "north"), ("longitudes", "east")))
        ]
        named = {} if is_regular else {"coordinates": f"lat{ending} lon{ending}"}
        return sizes, {"_FillValue": FILL, **named}, coordinates


def _degrees(message: Message, key: str, shape: Shape, axis: int | None) -> Floats:
    with (
        naming(message),
        Handles() as handles,
        eccodes_library.opened(message.standalone(handles)) as (codes, handle),
    ):
        degrees: Floats = codes.codes_get_array(handle, key)
        if degrees.size != math.prod(shape):
            raise BadLevelError("is damaged: its grid does not fit its values")
    degrees = (
        degrees.reshape(shape) % 360
        if key == "longitudes" and axis is None
        else degrees.reshape(shape)
    )
    return degrees if axis is None else degrees[0] if axis else degrees[:, 0]


def grid_of(get: Callable[..., Any], message: Message, digest: int) -> GribGrid:
    """`get` gives a key of the message, of the type that is asked for, or a default."""
    kind = get("gridType", str, "unknown")
    points = get("numberOfPoints", int) or get("numberOfValues", int, 0)
    if not 0 < points < 2**31:
        raise BadLevelError(f"is damaged: it claims {points} points")
    truncation, attributes = None, dict[str, Any]()
    shape: Shape = (points,)
    if kind.endswith("sh") and get("J", int) == get("K", int) == get("M", int):
        truncation = Truncation(get("J", int))
        attributes = {"CDI_grid_type": "spectral", "truncation": np.int32(truncation.n)}
    elif kind.endswith("_bf") and get("biFourierTruncationType", int) == _ELLIPSE:
        truncation = Truncation(*(get(f"biFourierResolutionParameter{side}", int) for side in "NM"))
        lengths = {f"domain_length_{axis}": get(f"L{axis}InMetres", float) for axis in "xy"}
        attributes = {"grid_type": "bifourier", **lengths}
    if truncation:
        if (
            truncation.n * (truncation.m or truncation.n) > 2 * points
            or truncation.size() != points
        ):
            raise BadLevelError("is damaged: its truncation does not fit its values")
        shape = points // truncation.parts, truncation.parts
    elif not (get("jPointsAreConsecutive", int) or get("alternativeRowScanning", int)):
        rows, columns = get("Nj", int, 0), get("Ni", int, 0)
        shape = (rows, columns) if rows * columns == points else shape
    keys = ("uuidOfHGrid", "numberOfGridUsed", "stretchingFactor")
    declared = {key: value for key in keys if (value := get(key)) is not None}
    if kind not in (*_PLACED, "sh") and not declared:
        declared = {f"the GRIB {message.edition} definition of the grid": get("md5GridSection")}
    return GribGrid(kind, points, shape, truncation, attributes, declared, message, digest)
