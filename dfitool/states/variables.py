"""A variable's definition, detached from the open file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfitool.common.arrays import Shape
from dfitool.common.plain_class import plain_class

#: The last dimension of a complex variable, which holds its two parts.
COMPLEX_PARTS = "_pfnc_complex"
#: An attribute of a variable that is one level of a field. It has that field's name.
LEVEL_OF = "level_of"
#: One with a name that several variables may share.
ALIAS = "GRIB_shortName"
#: One with all else that two variables of one name must share to be the same field.
KIND_OF_FIELD = "GRIB_kind"
#: One that marks a field of FA, and says whether it is spectral.
FA_KIND = "FA_kind"


def short(name: str) -> str:
    """``z`` for ``upper/z``."""
    return name.rpartition("/")[2]


def group_of(name: str) -> str:
    return name.rpartition("/")[0]


@plain_class
class Variable:
    name: str  # with its group, as in upper/z
    dimensions: tuple[str, ...]  # likewise
    shape: Shape
    dtype: np.dtype[Any]  # in native byte order; object for strings and user-defined types
    attributes: Mapping[str, Any]
    is_text: bool = False

    @property
    def short_name(self) -> str:
        return short(self.name)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def is_packed(self) -> bool:
        return self.is_numeric and not {"scale_factor", "add_offset"}.isdisjoint(self.attributes)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind == "f" or self.is_packed

    @property
    def is_complex(self) -> bool:
        return COMPLEX_PARTS in self.dimensions

    @property
    def is_coordinate(self) -> bool:
        return self.dimensions == (self.name,)

    def text(self, attribute: str) -> str:
        """A text attribute, or nothing."""
        value = self.attributes.get(attribute)
        return value.strip(" \0") if isinstance(value, str) else ""


def find(variables: Mapping[str, Variable], name: str, near: Variable) -> Variable | None:
    """What an attribute of `near` calls `name`: in its own group first, then in those above."""
    groups = [] if name.startswith("/") else near.name.split("/")[:-1]
    for depth in reversed(range(len(groups) + 1)):
        if found := variables.get("/".join([*groups[:depth], name.lstrip("/")])):
            return found
    return None
