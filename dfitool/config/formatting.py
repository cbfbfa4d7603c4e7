"""These functions write settings back as the text of a Fortran namelist."""

from dfitool.config.filter_names import FILTER_OF_NTPDFI
from dfitool.config.keys import KEYS, Value
from dfitool.config.settings import Settings


def fortran(value: Value) -> str:
    """Return a value as Fortran spells it in a namelist."""
    if isinstance(value, bool):
        return ".TRUE." if value else ".FALSE."
    return repr(value)


def assignments(settings: Settings) -> dict[str, str]:
    """Return the text ``KEY=value`` under the name of each key that has a value."""
    keys = settings.as_keys().items()
    return {name: f"{name}={fortran(value)}" for name, value in keys if value is not None}


def as_namelist(settings: Settings) -> str:
    """Return the groups NAMDFI and NAMINI with every key written out.

    The factors of Jc are written only if they were given, because not every cycle has them.
    """
    lines = []
    if settings.filter_name not in FILTER_OF_NTPDFI.values():
        lines.append(f"! The model has no key for --filter {settings.filter_name}.")
    for group in ("NAMDFI", "NAMINI"):
        lines.append(f"&{group}")
        for name, assignment in assignments(settings).items():
            is_default_factor = name.startswith("QNORM") and settings.origins[name].is_default
            if KEYS[name].group == group and not is_default_factor:
                lines.append(f"  {assignment},")
        lines.append("/")
    return "\n".join(lines)
