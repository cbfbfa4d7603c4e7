"""All calls to ecCodes start here, so that it is loaded only when a message needs it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TextIO

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import import_extra
from dfitool.formats.levels.packing import BadLevelError

#: This marks missing points for ecCodes, since its default of 9999 may be a real value.
MISSING = -1.2345678912345e38


def load(purpose: str) -> Any:
    """Return the module `eccodes`. If it is not installed, the error names `purpose` as its use."""
    codes = import_extra("eccodes", "grib", purpose)
    _silence(codes)
    return codes


@cache
def _silence(codes: Any) -> TextIO:
    """Discard the log of ecCodes, whose complaints also come back as exceptions.

    The file is returned so that the cache keeps it open.
    """
    nowhere = open(os.devnull, "w")  # noqa: SIM115
    codes.codes_context_set_logging(nowhere)
    return nowhere


@cache
def load_tables(edition: int) -> None:
    """Start to load the names of parameters in the background, as that takes 0.3 seconds."""
    codes = load("GRIB")

    def look_up() -> None:
        with suppress(codes.CodesInternalError):
            handle = codes.codes_grib_new_from_samples(f"GRIB{edition}")
            for key in ("shortName", "paramId", "units", "name"):
                codes.codes_get(handle, key)
            codes.codes_release(handle)

    threading.Thread(target=look_up).start()


@contextmanager
def opened(message: bytes, purpose: str = "GRIB") -> Iterator[tuple[Any, int]]:
    """Yield the module `eccodes` and a handle on the message, and raise its errors as ours."""
    codes = load(purpose)
    try:
        handle = codes.codes_new_from_message(message)
        try:
            yield codes, handle
        finally:
            codes.codes_release(handle)
    except codes.CodesInternalError as error:
        raise BadLevelError(f"is damaged, or unknown to ecCodes: {error}") from error


@plain_class
class Keys:
    """The keys of an open message are read through this, where some may be undefined."""

    codes: Any
    handle: int

    def get(self, key: str, as_type: type = str, default: Any = None) -> Any:
        """Return the key's value as the given type, or `default` if ecCodes has none for it."""
        if self.is_defined(key):
            with suppress(self.codes.CodesInternalError):
                return self.codes.codes_get(self.handle, key, as_type)
        return default

    def is_defined(self, key: str) -> bool:
        """Return whether the message has the key, whether or not ecCodes can work out its value."""
        return bool(self.codes.codes_is_defined(self.handle, key))

    def is_missing(self, key: str) -> bool:
        """Return whether the message lacks the key, or has GRIB's mark of no value for it."""
        return not self.is_defined(key) or bool(self.codes.codes_is_missing(self.handle, key))

    def stored(self) -> list[str]:
        """Return the keys that stand in the message, without those that ecCodes works out."""
        codes = self.codes
        iterator = codes.codes_keys_iterator_new(self.handle)
        codes.codes_skip_computed(iterator)
        names = []
        while codes.codes_keys_iterator_next(iterator):
            names.append(codes.codes_keys_iterator_get_name(iterator))
        codes.codes_keys_iterator_delete(iterator)
        return names

    def array(self, key: str) -> Floats:
        """Return the values of a key that holds several."""
        values: Floats = self.codes.codes_get_array(self.handle, key)
        return values


def decoded(message: bytes, points: int, purpose: str = "GRIB") -> Floats:
    """Return the values of a message, which must have `points` of them, with NaN where missing."""
    with opened(message, purpose) as (codes, handle):
        size = codes.codes_get_size(handle, "values")
        stored = codes.codes_get(handle, "numberOfValues")  # fewer, where there is a bitmap
        if size != points or stored > points:
            raise BadLevelError(
                f"is damaged, or on another grid: it has {max(size, stored)} values, not {points}"
            )
        codes.codes_set(handle, "missingValue", MISSING)
        values: Floats = codes.codes_get_values(handle)
    values[values == MISSING] = np.nan
    return values
