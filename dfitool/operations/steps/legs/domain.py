"""A domain is one grid on which a model runs a scheme. Most models have one; some have nests."""

import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dfitool.config.settings import Settings
from dfitool.files.paths import PathLike
from dfitool.states.layouts import Scaled
from dfitool.states.series import State

PLACEHOLDER = "{domain}"


class Domain(NamedTuple):
    """This has what the legs of a scheme need to know of one domain."""

    initial: State
    settings: Settings  # A nest's have its own, shorter steps.
    fields: Sequence[str]  # These are filtered.
    selective: Mapping[str, Scaled]  # These are the layouts of the fields to which RDFIS applies.
    number: int = 1  # The outermost is 1.
    ratio: int = 1  # It makes so many steps for one of the outermost domain's.


def names_all_domains(path: PathLike) -> bool:
    """Return whether a file's name has the placeholder for a domain."""
    return PLACEHOLDER in os.fspath(path)


def for_domain(path: PathLike, number: int) -> str:
    """Return a file's name with d01, d02 and so on in place of the placeholder."""
    return os.fspath(path).replace(PLACEHOLDER, f"d{number:02}")
