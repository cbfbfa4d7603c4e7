"""What an output file will hold: its variables, and where their values come from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any, NamedTuple

from dfitool.common.plain_class import plain_class
from dfitool.files.paths import PathLike
from dfitool.states.roles import Use
from dfitool.states.series import State


class OutputTime(NamedTuple):
    """One output time. `state` gives the variables that tell time, and those that are copied."""

    state: State
    instant: float | None = None  # the valid time, if it is not that of `state`

    @property
    def valid_instant(self) -> float:
        return self.state.instant if self.instant is None else self.instant


@plain_class
class Output:
    """It takes after the state of its first record, with the changes given here."""

    target: PathLike
    times: Sequence[OutputTime]
    fields: Sequence[str]  # those that are filtered, or otherwise made anew
    kind: str = "state"
    stage: str | None = None
    is_series: bool = False  # even if it has only one record
    clipped: Sequence[str] = ()  # at zero
    #: Other fields that are computed, such as zeros in a bias, each with a state that has it.
    unfiltered: Mapping[str, State] = field(default_factory=dict)
    donor: State | None = None  # gives the data that are not computed, where it has them
    centre: State | None = None  # of the window, if that is not the first record's state
    adopt_from_donor: bool = True  # whether variables that only the donor has are added
    #: Whether they are those of the first record's state, which packing must then not move.
    keeps_small_scales: bool = False
    zeroed: Collection[str] = ()
    omitted: Collection[str] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    history: str = ""
    format: str | None = None
    deflate: int | None = None

    @property
    def base(self) -> State:
        return self.times[0].state

    @cached_property
    def computed(self) -> dict[str, State]:
        return dict.fromkeys(self.fields, self.base) | dict(self.unfiltered)

    def origin(self, name: str) -> State:
        """The state that gives a variable which is not filtered."""
        header, donor, centre = self.base.header, self.donor, self.centre or self.base
        if name in centre.header.roles and centre.header.roles[name].use is Use.AT_CENTRE:
            return centre
        if donor is None or name not in donor.header.variables:
            return self.base
        return donor if header.is_data(name) else self.base

    def names(self) -> list[str]:
        names = [*self.base.header.variables, *self.computed]
        if self.donor and self.adopt_from_donor:
            header = self.donor.header
            names += [name for name in header.variables if name not in header.time.names]
        return [name for name in dict.fromkeys(names) if name not in self.omitted]
