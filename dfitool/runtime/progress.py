"""This module passes on reports of progress. They go nowhere unless the command line listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

#: This function reports that a further amount of the work is done.
Advance: TypeAlias = Callable[[float], None]
#: A display takes a label and the total amount, and shows the progress while its context is open.
Display: TypeAlias = Callable[[str, float], AbstractContextManager[Advance]]


@contextmanager
def _silent(label: str, total: float) -> Iterator[Advance]:
    yield lambda amount: None


display: ContextVar[Display] = ContextVar("display", default=_silent)


def track(label: str, total: float) -> AbstractContextManager[Advance]:
    """Return a context that shows, under `label`, the progress of work of size `total`.

    The context gives a function, which is to be called with each further amount that is done.
    """
    return display.get()(label, total)
