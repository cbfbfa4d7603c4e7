"""The times of a file's records, and the variables that tell them."""

from dfitool.common.arrays import Floats
from dfitool.common.plain_class import plain_class


@plain_class
class TimeAxis:
    instants: Floats | None  # one for each record; None if the file tells no time
    dimensions: tuple[str, ...] = ()  # empty for a scalar time; groups may each have their own
    quantum: float = 0.0
    calendar: str = "standard"
    valid: tuple[str, ...] = ()  # the variables that tell the valid time, and their bounds
    leads: tuple[str, ...] = ()  # those that tell the time since the forecast's start
    others: tuple[str, ...] = ()  # any other dates, such as that start
    why_timeless: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return self.valid + self.leads + self.others
