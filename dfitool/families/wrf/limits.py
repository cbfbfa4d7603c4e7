"""These checks refuse, by name and before WRF starts, whatever cannot be driven leg by leg."""

import logging
from collections.abc import Iterator, Sequence
from fractions import Fraction

from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings, as_options, completed_changes
from dfitool.errors import listing, number, raise_if_any
from dfitool.families.wrf.keys import DATE_PARTS
from dfitool.families.wrf.leg_namelist import FORCING_KEYS, UserNamelist
from dfitool.schemes.catalogue import scheme_for

log = logging.getLogger(__name__)

_NETCDF_FORMS = (2, 11)  # These are NetCDF in one file, written serially or in parallel.
_MOVING_NEST_KEYS = ("num_moves", "vortex_interval", "max_vortex_speed", "track_level")


def exact_step(seconds: float) -> Fraction:
    """Return a step as the fraction that WRF's namelist would give it as."""
    return Fraction(seconds).limit_denominator(1000)


def check_drivable(namelist: UserNamelist, settings: Settings, ratios: Sequence[int]) -> None:
    """Raise one error that lists all that stands in the way, and say what the legs go without.

    `ratios` has the steps that each domain makes for one of the outermost's.
    """
    raise_if_any(
        [
            *_model_problems(namelist),
            *_nest_problems(namelist, len(ratios)),
            *_scheme_problems(settings, ratios),
        ]
    )
    forcings = [
        key
        for group, keys in FORCING_KEYS.items()
        for key in keys
        if any(namelist.value(group, key, 0, domain) for domain in range(1, len(ratios) + 1))
    ]
    if forcings:
        log.warning(
            "The legs run without %s, whose input does not cover their times.", listing(forcings)
        )


def _model_problems(namelist: UserNamelist) -> Iterator[str]:
    if namelist.value("domains", "use_adaptive_time_step"):
        yield (
            "use_adaptive_time_step is on, but a filter needs even steps. Give -n a copy of the "
            "namelist with that off, and with a time_step that is stable."
        )
    if namelist.value("chem", "chem_opt"):
        yield "chem_opt is on, but chemistry cannot run in a leg. Give -n a copy with that at 0."
    for key in ("io_form_input", "io_form_boundary"):
        if (form := namelist.value("time_control", key, 2)) not in _NETCDF_FORMS:
            yield f"{key} is {form}, but dfitool reads and writes only whole NetCDF files: use 2."


def _nest_problems(namelist: UserNamelist, domains: int) -> Iterator[str]:
    if domains == 1:
        return
    alone = "To filter the outermost domain alone, leave {domain} out of the names."
    if moving := [key for key in _MOVING_NEST_KEYS if namelist.value("domains", key)]:
        yield (
            f"{moving[0]} asks for a moving nest, whose states lie on different grids and cannot "
            f"be averaged. {alone}"
        )
    for domain in range(2, domains + 1):
        fewer = f"To filter only the domains before it, add --set max_dom={domain - 1}."
        if not namelist.value("time_control", "input_from_file", False, domain):
            yield f"input_from_file is off for domain {domain}, so it has no input. {fewer}"
        if namelist.value("time_control", "fine_input_stream", 0, domain):
            yield f"fine_input_stream is set for domain {domain}, so its weather is unread. {fewer}"
        if not namelist.value("domains", "grid_allowed", True, domain):
            yield f"grid_allowed is off for domain {domain}, so it never runs. {fewer}"
        if _start_of(namelist, domain) != _start_of(namelist, 1):
            yield f"By start_*, domain {domain} starts at another time than domain 1. {fewer}"


def _start_of(namelist: UserNamelist, domain: int) -> list[int]:
    keys = (f"start_{part.lower()}" for part in DATE_PARTS)
    return [namelist.value("time_control", key, 0, domain) for key in keys]


def _scheme_problems(settings: Settings, ratios: Sequence[int]) -> Iterator[str]:
    if settings.filter_name == QUICK_START:
        yield "The quick-start filter is valid between two steps, where WRF cannot start."
    if settings.adiabatic_diffusion and settings.runs_backward:
        yield "LADIFH is on, but WRF cannot diffuse going backward. Add --set LADIFH=false."
    step = exact_step(settings.forward.step)
    if (step * settings.forward.half_steps).denominator > 1:
        fitting = step.denominator * max(1, round(settings.forward.half_steps / step.denominator))
        fix = as_options(completed_changes(settings, {"NSTDFI": fitting}))
        yield (
            f"NSTDFI={settings.forward.half_steps} steps of {number(float(step))} s make no whole "
            f"number of seconds, and WRF starts only on those. Add {fix}"
        )
    shortest = min(abs(leg.dt) for leg in scheme_for(settings).legs) / max(ratios)
    if shortest < 1:
        yield (
            f"A domain has a step of {shortest:.3g} s, but WRF's history cannot tell apart times "
            "within one second. Leave that domain out, with --set max_dom."
        )
