"""Progress reports. They go nowhere unless the command line listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[float], None]
Display: TypeAlias = Callable[[str, float], AbstractContextManager[Advance]]


@contextmanager
def _silent(label: str, total: float) -> Iterator[Advance]:
    yield lambda amount: None


display: ContextVar[Display] = ContextVar("display", default=_silent)


def track(label: str, total: float) -> AbstractContextManager[Advance]:
    """Begin a piece of work of size `total`; the function given reports parts of it as done."""
    return display.get()(label, total)
