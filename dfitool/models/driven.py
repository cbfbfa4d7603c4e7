"""A driven model is one that its family knows how to run, so that the user writes no script."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from dfitool.common.arrays import Array
from dfitool.config.settings import Settings
from dfitool.models.protocol import Leg, Program


class NetcdfEditor(Protocol):
    """A family is handed this, to work on those of its model's files that hold no state."""

    def opened(self, path: Path, mode: str = "r") -> AbstractContextManager[Any]:
        """Open a file as a netCDF4 dataset, whose values are as they are stored."""

    def write_like(
        self, template: Path, target: Path, records: Iterable[Mapping[str, Array]]
    ) -> None:
        """Write a file with the structure of `template`, and these values along its time axis."""


class RunRequest(NamedTuple):
    """This is what a family is told when it is to run its model."""

    folder: Path  # The model and its tables lie here. Nothing in it may be changed.
    settings: Settings
    start: datetime  # This is the time of the initial state.
    #: The initial state of each domain, from the outermost in.
    initial_files: Sequence[Path]
    fields: Collection[str]  # These are filtered, so a leg need write no others.
    #: The user's boundary files. If there are none, the folder's serve.
    boundaries: Sequence[Path]
    boundary_mode: str | None  # This is --dfi-boundaries, or None for the model's own way.
    launcher: str | None
    timeout: float | None
    editor: NetcdfEditor


class DrivenModel(Program):
    """A driven model runs all its domains together, and writes one file for each.

    `domain_file` gives the names of a nest's input and output. Each output holds steps of the
    leg in order, from step 0, because a model may adjust its input as it starts. Only filtered
    fields are taken from it.
    """

    #: The files from which the lateral boundaries come. A global or periodic model has none.
    boundary_files: Sequence[Path] = ()

    @abstractmethod
    def inputs(self) -> list[Path]:
        """Return the user's files that the model cannot do without, so none is overwritten."""

    @abstractmethod
    def steps_between_outputs(self, leg: Leg, domain: int) -> int:
        """Return how many steps of a domain lie between the states that it writes in a leg.

        That is `leg.every` if the model can do it, and otherwise a divisor of that.
        """

    @abstractmethod
    def may_omit(self, name: str) -> bool:
        """Return whether a leg may leave a field out of its output, because it never moved it."""


def domain_file(path: Path, domain: int) -> Path:
    """Return the name of a domain's file in a leg, given that of the outermost domain's."""
    return path if domain == 1 else path.with_stem(f"{path.stem}-d{domain:02}")
