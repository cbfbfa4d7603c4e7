"""What dfitool asks of a model."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeAlias

from dfitool.common.arrays import Array
from dfitool.errors import DfiError, number

Fields: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True)
class Leg:
    """One model run."""

    name: str
    dt: float  # seconds; negative for a backward run
    steps: int
    physics: bool
    diffusion: bool
    start_offset: float = 0.0  # seconds after the time of the initial state
    start: str | None = None  # the same in ISO 8601, if the initial state has a date

    def __str__(self) -> str:
        return f"{self.name} ({self.steps} steps of {number(self.dt)} s)"


class Model(Protocol):
    def run(self, state: Fields, leg: Leg) -> Iterable[Fields]:
        """Yield the states after steps 1 to ``leg.steps``, starting from `state`.

        The model may change `state`, and may yield the same arrays each time.
        """


class LinearisedModel(Model, Protocol):
    """The optional part. Both are about the run from `state`. A field that is left out is zero."""

    def tangent_linear(self, state: Fields, increment: Fields, leg: Leg) -> Iterable[Fields]:
        """Yield what a small `increment` to `state` has become after steps 1 to ``leg.steps``."""

    def adjoint(self, state: Fields, forcings: Sequence[Fields], leg: Leg) -> Fields:
        """Its transpose: a gradient with respect to each of those, to one for the increment."""


def timed_states(model: Model, state: Fields, leg: Leg, timeout: float | None) -> Iterator[Fields]:
    """The model's states. The time is checked between steps, so one that hangs is not stopped."""
    started = time.monotonic()
    for step, fields in enumerate(model.run(state, leg), start=1):
        if timeout and time.monotonic() - started > timeout:
            raise DfiError(f"The model timed out at step {step}, after {number(timeout)} s.")
        yield fields


@dataclass(frozen=True)
class Dependencies:
    """What a program names for a leg. The paths are absolute, and need not exist."""

    read: frozenset[Path]  # its inputs, but perhaps its logs as well
    written: frozenset[Path] = frozenset()  # where it sends its standard output, and the like
    environment: Mapping[str, str] = field(default_factory=dict)


class Program(ABC):
    """A model that works through files, so that its legs can be kept."""

    @abstractmethod
    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        """Write the leg at `output`, or raise DfiError with the reason."""

    @abstractmethod
    def identity(self) -> str:
        """Changes whenever the program or its options do. Stored legs have it in their keys."""

    @abstractmethod
    def invocation(self) -> str:
        """The part of the identity that does not come from the contents of files."""

    @abstractmethod
    def names(self, leg: Leg) -> Dependencies:
        """The files and folders that the leg depends on, other than its input."""
