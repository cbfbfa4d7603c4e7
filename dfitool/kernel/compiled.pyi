"""These are the types of the functions in compiled.c."""

from dfitool.common.arrays import Floats
from dfitool.kernel.stretch import Addend

def accumulate(total: Floats | None, size: int, states: list[Addend], narrower: int = 0, /) -> int:
    """Do what `stretch.accumulate` does, and raise `OSError` if a file cannot be read.

    Tests give `narrower` to step down that many sets of instructions from the widest.
    """

def instructions() -> str:
    """Return the name of the widest set of instructions that is used on this processor."""
