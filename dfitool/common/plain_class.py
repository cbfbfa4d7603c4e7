"""A cheap kind of data class, for the modules that every run imports."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def plain_class(cls: type[T]) -> type[T]:
    """Instances are equal only to themselves, and it is the type checker that keeps them frozen.

    A frozen dataclass compiles six methods on import, and a few dozen of those took a twentieth of
    a typical run. This compiles one.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or a signature would be worked out in its place
    return dataclass(eq=False, repr=False, match_args=True)(cls)
