"""These types say what dfitool asks of a model, be it a Python object or a program."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeAlias

from dfitool.common.arrays import Array
from dfitool.errors import DfiError, number
from dfitool.schemes.catalogue import PlannedLeg

#: A state in memory: its arrays, by name.
Fields: TypeAlias = Mapping[str, Array]


# The repr of a leg is in the key of every kept one, so a new attribute needs repr=False.
@dataclass(frozen=True)
class Leg:
    """A leg is one run of the model. dfitool makes it, and hands it to `Model.run`.

    Parameters
    ----------
    name : str
        The leg's name in its scheme, such as "backward".
    dt : float
        The time step in seconds. It is negative for a backward run.
    steps : int
        The number of steps to take.
    physics : bool
        Whether the diabatic processes are on.
    diffusion : bool
        Whether horizontal diffusion is on.
    start_offset : float
        The seconds from the time of the initial state to the start of the leg.
    start : str or None
        The start of the leg in ISO 8601, if the initial state has a date.
    every : int
        Only the steps that are multiples of this are used. A model object must still yield all.

    Examples
    --------
    >>> print(Leg("backward", dt=-60.0, steps=18, physics=False, diffusion=False))
    backward (18 steps of -60 s)
    """

    name: str
    dt: float
    steps: int
    physics: bool
    diffusion: bool
    start_offset: float = 0.0
    start: str | None = None
    # The keys of kept legs have this class's text form, and have `every` among the settings.
    every: int = field(default=1, repr=False)

    def __str__(self) -> str:
        return f"{self.name} ({self.steps} steps of {number(self.dt)} s)"


def model_leg(planned: PlannedLeg, prefix: str, date: str | None) -> Leg:
    """Return a scheme's leg as a model is told of it: named with `prefix`, and begun at `date`."""
    return Leg(
        name=prefix + planned.name,
        dt=planned.dt,
        steps=planned.steps,
        physics=planned.physics,
        diffusion=planned.diffusion,
        start_offset=planned.start_offset,
        start=date,
        every=planned.every,
    )


class Model(Protocol):
    """A model is any object with this `run` method. It need not inherit from this class.

    Examples
    --------
    >>> class Decay:
    ...     def run(self, state, leg):
    ...         for _ in range(leg.steps):
    ...             state = {"x": state["x"] * (1 - leg.dt / 86400)}
    ...             yield state
    """

    def run(self, state: Fields, leg: Leg) -> Iterable[Fields]:
        """Yield the states after steps 1 to ``leg.steps``, starting from `state`.

        Parameters
        ----------
        state : mapping of str to ndarray
            The arrays at the start of the leg. The model may change them.
        leg : Leg
            The time step, the number of steps, and the processes that are on.

        Returns
        -------
        iterable of mapping of str to ndarray
            One state for each step. The model may yield the same arrays each time.
        """


class LinearisedModel(Model, Protocol):
    """A linearised model also has a tangent linear and an adjoint, as `jc_of_increment` needs.

    Both are taken about the run from `state`. A field that is left out of an increment or a
    gradient is zero.

    Examples
    --------
    >>> class Persistence:
    ...     def run(self, state, leg):
    ...         return [state] * leg.steps
    ...     def tangent_linear(self, state, increment, leg):
    ...         return [increment] * leg.steps
    ...     def adjoint(self, state, forcings, leg):
    ...         return {"x": sum(forcing["x"] for forcing in forcings)}
    """

    def tangent_linear(self, state: Fields, increment: Fields, leg: Leg) -> Iterable[Fields]:
        """Yield what a small `increment` to `state` has become after steps 1 to ``leg.steps``."""

    def adjoint(self, state: Fields, forcings: Sequence[Fields], leg: Leg) -> Fields:
        """Apply the transpose of `tangent_linear`, and return a gradient at the start of the leg.

        `forcings` are the gradients with respect to the increments after steps 1 to ``leg.steps``.
        """


def timed_states(model: Model, state: Fields, leg: Leg, timeout: float | None) -> Iterator[Fields]:
    """Yield the model's states from `state`, and raise DfiError once `timeout` seconds have passed.

    The time is checked between steps, so a step that hangs is not stopped.
    """
    started = time.monotonic()
    for step, fields in enumerate(model.run(state, leg), start=1):
        if timeout and time.monotonic() - started > timeout:
            raise DfiError(f"The model timed out at step {step}, after {number(timeout)} s.")
        yield fields


@dataclass(frozen=True)
class Dependencies:
    """These are the files and environment variables that a program names for one leg.

    The paths are absolute, and need not exist.
    """

    read: frozenset[Path]  # its inputs, but perhaps its logs as well
    written: frozenset[Path] = frozenset()  # where it sends its standard output, and the like
    environment: Mapping[str, str] = field(default_factory=dict)
    #: It may read these without naming them, so those that are known outputs do not count.
    within_reach: frozenset[Path] = frozenset()


class Program(ABC):
    """A program is a model that works through files, so that its legs can be kept."""

    @abstractmethod
    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        """Run `leg` from the file `start`, with its states to `output` and its messages to `log`.

        A leg that fails raises DfiError with the reason.
        """

    @abstractmethod
    def identity(self) -> str:
        """Return a text that changes with the program or its options, for a kept leg's key."""

    @abstractmethod
    def invocation(self) -> str:
        """Return the part of the identity that does not come from the contents of files."""

    @abstractmethod
    def dependencies(self, leg: Leg) -> Dependencies:
        """Return the files and folders that `leg` depends on, other than its input."""
