from dfitool.common.arrays import Floats
from dfitool.kernel.stretch import Addend

def accumulate(
    total: Floats | None, size: int, states: list[Addend], narrower: int = 0, /
) -> int: ...
def instructions() -> str: ...
