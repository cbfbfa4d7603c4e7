"""This module offers a cheap kind of data class, for the modules that every run imports."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def plain_class(cls: type[T]) -> type[T]:
    """Make `cls` a data class whose instances are equal only to themselves.

    Only the type checker keeps the instances frozen. A frozen dataclass compiles six methods on
    import, and a few dozen of those took a twentieth of a typical run. This compiles one.
    """
    # Without a docstring, `dataclass` would spend time on working out a signature to serve as one.
    cls.__doc__ = cls.__doc__ or cls.__name__
    return dataclass(eq=False, repr=False, match_args=True)(cls)
