"""A progress bar on a terminal, for work that turns out to be long."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from dfitool.runtime.progress import Advance

_DELAY_SECONDS = 0.7


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Advance]:
    due, done = time.monotonic() + _DELAY_SECONDS, 0.0
    shown: Advance | None = None

    def advance(amount: float) -> None:
        nonlocal done, shown
        done += amount
        if shown:
            shown(amount)
        elif time.monotonic() > due:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(
                Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            )
            shown = partial(bar.advance, bar.add_task(label, total=total, completed=int(done)))

    with ExitStack() as stack:
        yield advance
