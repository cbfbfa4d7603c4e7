"""This module tells WRF which fields a leg need not write.

A backward leg writes no stream but the usual history, so fields must be taken out of that, each by
its name. WRF passes over a name that it does not know. So the list has all names that are likely,
but for those that are needed.
"""

import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dfitool.families.wrf.fields import BASE_STATE

#: A usual history has these three-dimensional fields, although no input file does.
_LARGE_DIAGNOSTICS = ("CLDFRA", "TKE_PBL", "EL_PBL", "REFL_10CM")
_NAMES_PER_LINE = 8  # WRF reads no more than 256 characters of a line.
_MOST_NAMES = 900  # It stops at a thousand.
_SECONDS_BETWEEN_LOOKS = 0.02


def removal_list(known: Iterable[str], needed: Collection[str]) -> str:
    """Return the text of an `iofields_filename` that leaves only the `needed` of `known` fields.

    The base state goes too, because it never changes.
    """
    kept = set(needed).difference(BASE_STATE)
    candidates = dict.fromkeys([*BASE_STATE, *_LARGE_DIAGNOSTICS, *known])
    names = [name for name in candidates if name not in kept][:_MOST_NAMES]
    starts = range(0, len(names), _NAMES_PER_LINE)
    return "".join(f"-:h:0:{','.join(names[at : at + _NAMES_PER_LINE])}\n" for at in starts)


@contextmanager
def emptied_once_read(list_file: Path, histories: Sequence[Path]) -> Iterator[None]:
    """Empty the list while WRF runs in this block, as soon as it has begun all its `histories`.

    WRF remembers the list, and yet works through it again at each read and write, which going
    backward is at every step. On a small grid that takes several times as long as the step.
    """
    has_ended = threading.Event()

    def watch() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_LOOKS):
            if all(history.exists() for history in histories):
                empty = list_file.with_suffix(".empty")
                with suppress(OSError):  # The leg is then only slower.
                    empty.touch()
                    empty.replace(list_file)  # WRF may be reading the old file just now.
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        watcher.join()
