"""WRF's keys as ours. Ours, where they are given too, are left as they are."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from typing import cast

from dfitool.config.entries import Entry
from dfitool.config.keys import DATE_PARTS
from dfitool.config.wrf_stops import half_steps_between
from dfitool.errors import DfiError

_SCHEMES = {1: 6, 2: 2, 3: 7}
_NTPDFI = {0: 1, 1: 2, 6: 5, 7: 4}
_WINDOWS = {2: "hamming", 3: "blackman", 4: "kaiser", 5: "potter"}
_NO_FILTER_8 = (
    "dfi_nfilter=8 is refused: WRF mirrors half of that recursive filter's weights over the other "
    "half, so they are no sound filter, and it overruns its arrays. Use 7, or --filter quick-start "
    "with dfi_opt=1."
)


class _Keys:
    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = entries

    def get(self, name: str, default: int | None = None) -> int:
        entry = self.entries.get(name, Entry(default, "", f"WRF's namelist lacks {name.lower()}."))
        if entry.value is None:
            raise DfiError(entry.problem)
        return cast(int, entry.value)

    def origin(self, name: str) -> str:
        place = self.entries[name].origin if name in self.entries else "WRF's default"
        return f"{name.lower()}: {place}"

    def date(self, prefix: str) -> datetime | None:
        """None if it is absent. WRF's default is then a day in 1993 or 2004."""
        if f"{prefix}_YEAR" not in self.entries:
            return None
        parts = (self.get(f"{prefix}_{part}", 0) for part in DATE_PARTS)
        year, month, day, hour, minute, second = parts
        try:
            return datetime(year, month, day) + timedelta(
                hours=hour, minutes=minute, seconds=second
            )
        except (ValueError, OverflowError):
            raise DfiError(
                f"{self.origin(f'{prefix}_YEAR')}: {prefix.lower()}_* is no date."
            ) from None


def translated(
    given: Mapping[str, Entry], domain: int, filter_name: str | None
) -> tuple[dict[str, Entry], str | None]:
    """Our entries, and the filter's name. A fault waits in its entry until that is used."""
    keys, ours = _Keys(given), {}
    is_restart, kind = keys.get("RESTART", False), keys.get("DFI_NFILTER", 7)
    option = 0 if is_restart else keys.get("DFI_OPT", 0)
    ours["LDFI"] = Entry(option > 0, keys.origin("RESTART" if is_restart else "DFI_OPT"))
    ours["LADIFH"] = Entry(False, "as in WRF")
    cutoff = given.get("DFI_CUTOFF_SECONDS", Entry(3600.0, ""))
    ours["TAUS"] = ours["TAUC"] = cutoff._replace(origin=keys.origin("DFI_CUTOFF_SECONDS"))
    is_own_filter = filter_name is None and "NTPDFI" not in given
    if is_own_filter and kind == 8 and option:
        ours["NTPDFI"] = Entry(None, "", f"{given['DFI_NFILTER'].origin}: {_NO_FILTER_8}")
    elif is_own_filter:
        ours["NTPDFI"] = Entry(_NTPDFI.get(kind, 4), keys.origin("DFI_NFILTER"))
        filter_name = _WINDOWS.get(kind)
    ratio = _nesting_ratio(keys, domain)
    try:
        step = _steps(keys, ratio, domain, ours)
        if option:
            ours["NEDFI"] = Entry(_SCHEMES[option], keys.origin("DFI_OPT"))
        if option and step and "NSTDFI" not in given:
            ours["NSTDFI"] = _half_steps(keys, option, step)
    except DfiError as error:
        ours["NSTDFI" if "TSTEP" in ours | dict(given) else "TSTEP"] = Entry(None, "", str(error))
    entries = ours | dict(given)
    half_steps, step_entry = entries.get("NSTDFI"), entries.get("RTDFI", entries.get("TSTEP"))
    if is_own_filter and kind == 6 and "TAUS" not in given and half_steps and step_entry:
        edge = (half_steps.value or 0) * (step_entry.value or 0)
        entries["TAUS"] = Entry(float(edge or 3600), "NSTDFI RTDFI, as in WRF's filter 6")
    return entries, filter_name


def start_of(entries: Mapping[str, Entry]) -> str | None:
    with suppress(DfiError):
        if start := _Keys(entries).date("START"):
            return start.isoformat()
    return None


def _nesting_ratio(keys: _Keys, domain: int) -> int:
    if not 1 <= domain <= (count := keys.get("MAX_DOM", 1)):
        raise DfiError(f"--domain {domain}: the namelist has max_dom={count}.")
    if domain == 1:
        return 1
    if (parent := keys.get(f"PARENT_ID({domain})", 1)) >= domain:
        raise DfiError(f"The parent_id of domain {domain} is {parent}, and must be an earlier one.")
    return keys.get(f"PARENT_TIME_STEP_RATIO({domain})", 1) * _nesting_ratio(keys, parent)


def _steps(keys: _Keys, ratio: int, domain: int, ours: dict[str, Entry]) -> Fraction | None:
    """Add the steps to `ours`, and return that of the filter."""
    if own := keys.entries.get("RTDFI", keys.entries.get("TSTEP")):
        return Fraction(own.value).limit_denominator(1000) if own.value else None
    fraction = Fraction(keys.get("TIME_STEP_FRACT_NUM", 0), keys.get("TIME_STEP_FRACT_DEN", 1) or 1)
    source = "TIME_STEP_DFI" if keys.get("TIME_STEP_DFI", -1) > 0 else "TIME_STEP"
    if not (step := (keys.get(source) + fraction) / ratio):
        raise DfiError(f"{keys.origin(source)}: the step is zero.")
    nest = f", over {ratio} for domain {domain}" * (domain > 1)
    ours["RTDFI"] = ours["RTDFIA"] = Entry(float(step), keys.origin(source) + nest)
    model = (keys.get("TIME_STEP", keys.get(source)) + fraction) / ratio
    ours["TSTEP"] = Entry(float(model or step), keys.origin("TIME_STEP") + nest)
    return step


def _half_steps(keys: _Keys, option: int, step: Fraction) -> Entry:
    start, back, forward = map(keys.date, ("START", "DFI_BCKSTOP", "DFI_FWDSTOP"))
    if start is None:
        raise DfiError(
            "WRF's namelist lacks start_year, so its stops mean nothing. Add the start date."
        )
    place = keys.origin("DFI_FWDSTOP_YEAR").partition(": ")[2]
    half_steps = half_steps_between(start, back, forward, option, step)
    return Entry(half_steps, f"the start and the stops ({place})")
