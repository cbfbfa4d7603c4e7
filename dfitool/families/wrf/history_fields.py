"""This module tells WRF which fields a leg need not write.

WRF can only be told to take fields out of its history, each by its name, and it passes over a name
that it does not know. So the list has all names that are likely, but for those that are needed.
"""

from collections.abc import Collection, Iterable

from dfitool.families.wrf.fields import BASE_STATE

#: The history must still tell the time.
_CLOCKS = ("Times", "XTIME", "ITIMESTEP")
#: A usual history has these three-dimensional fields, although no input file does.
_LARGE_DIAGNOSTICS = ("CLDFRA", "TKE_PBL", "EL_PBL", "REFL_10CM")
_NAMES_PER_LINE = 8  # WRF reads no more than 256 characters of a line.
_MOST_NAMES = 900  # It stops at a thousand.


def removal_list(known: Iterable[str], needed: Collection[str]) -> str:
    """Return the text of an `iofields_filename` that leaves only the `needed` of `known` fields.

    The base state goes too, because it never changes.
    """
    kept = {*_CLOCKS, *needed}.difference(BASE_STATE)
    candidates = dict.fromkeys([*BASE_STATE, *_LARGE_DIAGNOSTICS, *known])
    names = [name for name in candidates if name not in kept][:_MOST_NAMES]
    starts = range(0, len(names), _NAMES_PER_LINE)
    return "".join(f"-:h:0:{','.join(names[at : at + _NAMES_PER_LINE])}\n" for at in starts)
