"""This module defines a variable apart from any open file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfitool.common.arrays import Shape
from dfitool.common.plain_class import plain_class

#: This is the last dimension of a complex variable, which holds its two parts.
COMPLEX_PARTS = "_pfnc_complex"
#: If a variable is one level of a field, this attribute gives the field's name.
LEVEL_OF = "level_of"
#: This attribute gives a second name, which several variables may share.
ALIAS = "GRIB_shortName"
#: This attribute holds all else that two variables of one name must share to be the same field.
KIND_OF_FIELD = "GRIB_kind"
#: This attribute of a latitude or longitude gives the order in which GRIB held the points.
SCANNING_MODE = "GRIB_scanningMode"
#: This attribute marks a field of FA, and says whether it is spectral.
FA_KIND = "FA_kind"


def short(name: str) -> str:
    """Return a name without its group: ``z`` for ``upper/z``."""
    return name.rpartition("/")[2]


def group_of(name: str) -> str:
    """Return the group in a name: ``upper`` for ``upper/z``, and an empty text at the root."""
    return name.rpartition("/")[0]


@plain_class
class Variable:
    """A variable is the definition of a named array in a file, without its values."""

    #: The names of a variable and of its dimensions include their group, as in upper/z.
    name: str
    dimensions: tuple[str, ...]
    shape: Shape
    #: The byte order is native. Strings and user-defined types are objects.
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any]
    is_text: bool = False

    @property
    def short_name(self) -> str:
        """Return the name without its group."""
        return short(self.name)

    @property
    def is_numeric(self) -> bool:
        """Return whether the values are floats or integers."""
        return self.dtype.kind in "fiu"

    @property
    def is_packed(self) -> bool:
        """Return whether the stored numbers must be scaled or shifted to give the values."""
        return self.is_numeric and not {"scale_factor", "add_offset"}.isdisjoint(self.attributes)

    @property
    def is_real(self) -> bool:
        """Return whether the values are real numbers, stored as floats or packed."""
        return self.dtype.kind == "f" or self.is_packed

    @property
    def is_complex(self) -> bool:
        """Return whether the last dimension holds a real and an imaginary part."""
        return COMPLEX_PARTS in self.dimensions

    @property
    def is_coordinate(self) -> bool:
        """Return whether the variable has one dimension, and is named after it."""
        return self.dimensions == (self.name,)

    def text(self, attribute: str) -> str:
        """Return an attribute without its padding, or an empty text if it is absent or no text."""
        value = self.attributes.get(attribute)
        return value.strip(" \0") if isinstance(value, str) else ""


def find(variables: Mapping[str, Variable], name: str, near: Variable) -> Variable | None:
    """Return the variable that an attribute of `near` means by `name`, or None.

    As CF prescribes, it is looked for in the group of `near` first, and then in those above.
    """
    groups = [] if name.startswith("/") else near.name.split("/")[:-1]
    for depth in reversed(range(len(groups) + 1)):
        if found := variables.get("/".join([*groups[:depth], name.lstrip("/")])):
            return found
    return None
