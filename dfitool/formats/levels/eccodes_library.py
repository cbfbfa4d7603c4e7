"""The rules for calling ecCodes, which is loaded only when a message needs it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.errors import import_extra
from dfitool.formats.levels.packing import BadLevelError

#: Given to ecCodes for missing points, since its own 9999 may be a real value.
MISSING = -1.2345678912345e38


def load(purpose: str) -> Any:
    return _quietened(import_extra("eccodes", "grib", purpose))[0]


@cache
def _quietened(codes: Any) -> tuple[Any, Any]:
    """Its complaints come back as exceptions, so they need not be printed too."""
    codes.codes_context_set_logging(nowhere := open(os.devnull, "w"))  # noqa: SIM115
    return codes, nowhere


@cache
def load_tables(edition: int) -> None:
    """In the background, since its names for the parameters take a third of a second to load."""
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
    """The library, and a handle on one message."""
    codes = load(purpose)
    try:
        handle = codes.codes_new_from_message(message)
        try:
            yield codes, handle
        finally:
            codes.codes_release(handle)
    except codes.CodesInternalError as error:
        raise BadLevelError(f"is damaged, or unknown to ecCodes: {error}") from error


def decoded(message: bytes, points: int, purpose: str = "GRIB") -> Floats:
    """With NaN where values are missing."""
    with opened(message, purpose) as (codes, handle):
        counts = codes.codes_get_size(handle, "values"), codes.codes_get(handle, "numberOfValues")
        if counts[0] != points or counts[1] > points:
            raise BadLevelError(
                f"is damaged, or on another grid: it has {max(counts)} values, not {points}"
            )
        codes.codes_set(handle, "missingValue", MISSING)
        values: Floats = codes.codes_get_values(handle)
    values[values == MISSING] = np.nan
    return values
