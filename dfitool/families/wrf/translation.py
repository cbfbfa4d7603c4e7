"""This module translates WRF's keys into dfitool's own.

A fault in a key waits in the entry that depends on it, and is raised only if that entry is used.
"""

from collections.abc import Mapping
from fractions import Fraction

from dfitool.config.dialect import Translation
from dfitool.config.entries import Entry
from dfitool.errors import DfiError
from dfitool.families.wrf.keys import WrfKeys
from dfitool.families.wrf.stops import half_steps_between

_NEDFI_OF_OPTION = {1: 6, 2: 2, 3: 7}
#: These map the values of `dfi_nfilter`, to NTPDFI where that has the filter, and else to a name.
_NTPDFI_OF_FILTER = {0: 1, 1: 2, 6: 5, 7: 4}
_NAME_OF_FILTER = {2: "hamming", 3: "blackman", 4: "kaiser", 5: "potter"}
_DOLPH_WINDOW_FILTER = 6
_DOLPH_FILTER = 7
_RECURSIVE_FILTER = 8
_NO_RECURSIVE_FILTER = (
    "dfi_nfilter=8 is refused: WRF mirrors half of that recursive filter's weights over the other "
    "half, so they are no sound filter, and it overruns its arrays. Use 7, or add "
    "--filter quick-start --set NEDFI=6."
)
_DEFAULT_CUTOFF = 3600.0


def translated(keys: WrfKeys, domain: int, filter_name: str | None) -> Translation:
    """Return what WRF's keys ask for on one domain. dfitool's own keys outrank them.

    `filter_name` is the user's ``--filter``, which outranks `dfi_nfilter`.
    """
    given = keys.entries
    is_restart = keys.get("RESTART", False)
    wrf_filter = keys.get("DFI_NFILTER", _DOLPH_FILTER)
    option = 0 if is_restart else keys.get("DFI_OPT", 0)
    cutoff = given.get("DFI_CUTOFF_SECONDS", Entry(_DEFAULT_CUTOFF, ""))
    cutoff = cutoff._replace(origin=keys.origin("DFI_CUTOFF_SECONDS"))
    entries = {
        "LDFI": Entry(option > 0, keys.origin("RESTART" if is_restart else "DFI_OPT")),
        "LADIFH": Entry(False, "as in WRF"),
        "TAUS": cutoff,
        "TAUC": cutoff,
        **_scheme_and_window(keys, option, domain),
        **given,
    }
    if filter_name is not None or "NTPDFI" in given:
        return Translation(entries, filter_name)

    entries["NTPDFI"] = Entry(_NTPDFI_OF_FILTER.get(wrf_filter, 4), keys.origin("DFI_NFILTER"))
    if wrf_filter == _RECURSIVE_FILTER and option:
        entries["NTPDFI"] = Entry(None, "", f"{keys.place('DFI_NFILTER')}: {_NO_RECURSIVE_FILTER}")
    if wrf_filter == _DOLPH_WINDOW_FILTER and "TAUS" not in given:
        entries |= _edge_at_half_the_window(entries)
    return Translation(entries, _NAME_OF_FILTER.get(wrf_filter))


def _edge_at_half_the_window(entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """Return TAUS as WRF's filter 6 has it, if the window is known."""
    half_steps = entries.get("NSTDFI")
    step = entries.get("RTDFI", entries.get("TSTEP"))
    if half_steps is None or step is None:
        return {}
    edge = (half_steps.value or 0) * (step.value or 0)
    return {"TAUS": Entry(float(edge or _DEFAULT_CUTOFF), "NSTDFI RTDFI, as in WRF's filter 6")}


def _scheme_and_window(keys: WrfKeys, option: int, domain: int) -> dict[str, Entry]:
    """Return the entries for the steps, and under a `dfi_opt` that is on, NEDFI and NSTDFI."""
    ratio = nesting_ratio(keys, domain)
    entries: dict[str, Entry] = {}
    try:
        step, entries = _steps(keys, ratio, domain)
        if option:
            entries["NEDFI"] = Entry(_NEDFI_OF_OPTION[option], keys.origin("DFI_OPT"))
        if option and step and "NSTDFI" not in keys.entries:
            entries["NSTDFI"] = _half_steps(keys, option, step)
    except DfiError as error:
        has_step = "TSTEP" in entries or "TSTEP" in keys.entries
        entries["NSTDFI" if has_step else "TSTEP"] = Entry(None, "", str(error))
    return entries


def nesting_ratio(keys: WrfKeys, domain: int) -> int:
    """Return how many steps a domain makes for each step of the outermost one."""
    domains = keys.get("MAX_DOM", 1)
    if not 1 <= domain <= domains:
        raise DfiError(f"--domain {domain}: the namelist has max_dom={domains}.")
    if domain == 1:
        return 1
    parent = keys.get(f"PARENT_ID({domain})", 1)
    if parent >= domain:
        raise DfiError(f"The parent_id of domain {domain} is {parent}, and must be an earlier one.")
    return keys.get(f"PARENT_TIME_STEP_RATIO({domain})", 1) * nesting_ratio(keys, parent)


def _steps(keys: WrfKeys, ratio: int, domain: int) -> tuple[Fraction | None, dict[str, Entry]]:
    """Return the filter's exact step, and the entries for it and for the model's step."""
    if given := keys.entries.get("RTDFI", keys.entries.get("TSTEP")):
        return (Fraction(given.value).limit_denominator(1000) if given.value else None), {}
    fraction = Fraction(keys.get("TIME_STEP_FRACT_NUM", 0), keys.get("TIME_STEP_FRACT_DEN", 1) or 1)
    step_key = "TIME_STEP_DFI" if keys.get("TIME_STEP_DFI", -1) > 0 else "TIME_STEP"
    filter_step = (keys.get(step_key) + fraction) / ratio
    if not filter_step:
        raise DfiError(f"{keys.origin(step_key)}: the step is zero.")
    model_step = (keys.get("TIME_STEP", keys.get(step_key)) + fraction) / ratio
    for_nest = f", over {ratio} for domain {domain}" if domain > 1 else ""
    filter_entry = Entry(float(filter_step), keys.origin(step_key) + for_nest)
    model_entry = Entry(float(model_step or filter_step), keys.origin("TIME_STEP") + for_nest)
    return filter_step, {"RTDFI": filter_entry, "RTDFIA": filter_entry, "TSTEP": model_entry}


def _half_steps(keys: WrfKeys, option: int, step: Fraction) -> Entry:
    start, back, forward = map(keys.date, ("START", "DFI_BCKSTOP", "DFI_FWDSTOP"))
    if start is None:
        raise DfiError(
            "WRF's namelist lacks start_year, so its stops mean nothing. Add the start date."
        )
    half_steps = half_steps_between(start, back, forward, option, step)
    return Entry(half_steps, f"the start and the stops ({keys.place('DFI_FWDSTOP_YEAR')})")
