"""This module shows a progress bar on a terminal, for work that turns out to be long."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from dfitool.runtime.progress import Advance

_DELAY_SECONDS = 0.7


@contextmanager
def progress_bar(label: str, total: float) -> Iterator[Advance]:
    """Give a function that takes each amount of work as it is done, out of `total`.

    The bar appears only after a short delay, so quick work never pays for importing rich.
    """
    appears_at = time.monotonic() + _DELAY_SECONDS
    done = 0.0
    advance_bar: Advance | None = None

    def advance(amount: float) -> None:
        nonlocal done, advance_bar
        done += amount
        if advance_bar:
            advance_bar(amount)
        elif time.monotonic() > appears_at:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(
                Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            )
            task = bar.add_task(label, total=total, completed=int(done))
            advance_bar = partial(bar.advance, task)

    with ExitStack() as stack:
        yield advance
