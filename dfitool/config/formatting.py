"""Settings back to Fortran text."""

from dfitool.config.filter_names import FILTER_OF_NTPDFI
from dfitool.config.keys import KEYS, Value
from dfitool.config.settings import Settings


def fortran(value: Value) -> str:
    if isinstance(value, bool):
        return ".TRUE." if value else ".FALSE."
    return repr(value)


def assignments(settings: Settings) -> dict[str, str]:
    """``KEY=value`` for every key that has a value."""
    keys = settings.as_keys().items()
    return {name: f"{name}={fortran(value)}" for name, value in keys if value is not None}


def as_namelist(settings: Settings) -> str:
    """NAMDFI and NAMINI in full. The Jc factors, which not every cycle has, only if given."""
    lines = []
    if settings.filter_name not in FILTER_OF_NTPDFI.values():
        lines.append(f"! The model has no key for --filter {settings.filter_name}.")
    for group in ("NAMDFI", "NAMINI"):
        lines.append(f"&{group}")
        for name, assignment in assignments(settings).items():
            unasked = name.startswith("QNORM") and settings.origins[name].is_default
            if KEYS[name].group == group and not unasked:
                lines.append(f"  {assignment},")
        lines.append("/")
    return "\n".join(lines)
