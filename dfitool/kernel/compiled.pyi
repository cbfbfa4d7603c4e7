from dfitool.arrays import Floats
from dfitool.kernel.stretch import Addend

def accumulate(
    total: Floats | None, size: int, states: list[Addend], may_use_avx2: bool = True, /
) -> int: ...
def instructions() -> str: ...
