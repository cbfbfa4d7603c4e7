"""This module works out how much disk the legs of a scheme take."""

from typing import NamedTuple

from dfitool.errors import byte_size
from dfitool.schemes.catalogue import PlannedLeg, Scheme
from dfitool.states.series import Series


class DiskNeed(NamedTuple):
    """These sizes are in bytes, for a model that stores whole states."""

    state: int
    all_legs: int  # This much is needed if every leg is kept.
    at_once: int  # This much is needed if each leg is removed once it has been filtered.

    def sentence(self) -> str:
        """Return these sizes as a sentence for the user."""
        return (
            f"At {byte_size(self.state)} a state, the legs need {byte_size(self.all_legs)} of "
            f"disk, or {byte_size(self.at_once)} if each is removed once it is filtered."
        )


def stored_states(leg: PlannedLeg) -> int:
    """Return how many states of a leg must be stored, its step 0 included."""
    return leg.steps // leg.every + 1


def state_size(series: Series) -> int:
    """Return the bytes that one state takes, as its share of the files of a series."""
    files = {path for header in series.headers for path in header.stamps}
    return sum(path.stat().st_size for path in files) // len(series.instants)


def disk_need(scheme: Scheme, state_bytes: int) -> DiskNeed:
    """Return the disk that a scheme's legs need, if each state takes `state_bytes`."""
    largest_window = max((sum(map(stored_states, s.window)) for s in scheme.stages), default=0)
    all_states = sum(map(stored_states, scheme.legs))
    return DiskNeed(state_bytes, all_states * state_bytes, largest_window * state_bytes)
