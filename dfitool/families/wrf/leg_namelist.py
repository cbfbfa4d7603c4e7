"""This module writes the namelist of one leg. Every key that the leg need not change is kept."""

import copy
import io
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stdout
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import f90nml

from dfitool.config.namelist import Namelist
from dfitool.errors import DfiError, printable
from dfitool.families.wrf.keys import DATE_PARTS

INPUT_NAME = "wrfinput_d<domain>"
HISTORY_NAME = "wrfout_d<domain>"
REMOVAL_LIST_NAME = "wrfout_fields.txt"
BOUNDARY_NAME = "wrfbdy_d01"

#: These keys would start, stop or thin out what a leg writes, or give it another length.
_DROPPED_TIME_KEYS = re.compile(
    r"history_(interval|begin|end)(_\w+)?|restart_interval(_\w+)?"
    r"|write_restart_at_0h|write_input|adjust_output_times"
)
_OTHER_HISTORY = re.compile(r"auxhist\d+")
#: These need input for times that a leg may not have, so no leg runs with them.
FORCING_KEYS = {
    "physics": ("sst_update",),
    "fdda": ("grid_fdda", "grid_sfdda", "obs_nudge_opt"),
}
#: The land surface and the drag stay on, because the input must fit them. They do nothing without
#: the surface layer and the boundary layer.
_PHYSICS_KEYS = (
    *("mp_physics", "ra_lw_physics", "ra_sw_physics", "sf_sfclay_physics", "bl_pbl_physics"),
    *("cu_physics", "shcu_physics", "cu_diag"),
)
_MINUTES_WITHOUT_RESTART = 1_000_000


class LegTiming(NamedTuple):
    """This says when a leg starts, and how it steps through time."""

    start: datetime
    step: Fraction  # This is the outermost domain's, in seconds, and negative going backward.
    steps: int
    ratios: Sequence[int]  # Each domain makes this many steps for one of the outermost's.
    every: int = 1  # Each domain needs only one of so many of its steps.

    def steps_between_outputs(self, ratio: int) -> int:
        """Return how seldom a domain with this ratio can write. WRF counts whole seconds."""
        step = self.step / ratio
        return self.every if (self.every * step).denominator == 1 else 1

    @property
    def end(self) -> datetime:
        """Return the date of the last step."""
        return self.start + timedelta(seconds=int(self.step * self.steps))


class UserNamelist:
    """This holds all of the user's namelist, with later files overriding earlier ones."""

    def __init__(self, files: Iterable[Namelist]) -> None:
        self._groups = f90nml.Namelist()
        for file in files:
            for name, group in _first_groups(file).items():
                if name in self._groups:
                    _override(self._groups[name], group)
                else:
                    self._groups[name] = group

    def __str__(self) -> str:
        return str(self._groups)

    def value(self, group: str, key: str, default: Any = None, domain: int = 1) -> Any:
        """Return a key's value for one domain, or `default` if the namelist gives it none."""
        return _elements(self._groups.get(group, f90nml.Namelist()), key).get(domain, default)

    def for_leg(self, timing: LegTiming, *, physics: bool, has_file_per_step: bool) -> str:
        """Return the text of a leg's namelist.

        `has_file_per_step` says that the boundaries lie in a file for each step's date.
        """
        groups = copy.deepcopy(self._groups)
        domains = len(timing.ratios)
        _set_files(groups, timing, has_file_per_step)
        _assign(groups, "domains", {"max_dom": domains})
        for group, keys in FORCING_KEYS.items():
            for key in set(keys) & set(groups.get(group, ())):
                _assign(groups, group, {key: 0 if key == "sst_update" else [0] * domains})
        if timing.step < 0:
            _set_backward(groups, timing)
        else:
            _set_forward(groups, timing)
            if not physics:
                _set_adiabatic(groups, domains)
        return f"{groups}\n"


def _first_groups(file: Namelist) -> dict[str, Any]:
    """Return the first group of each name, which is the one that WRF reads."""
    groups: dict[str, Any] = {}
    try:
        # On a fault f90nml prints its scanner's state, and raises whatever comes to hand.
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("error")
            for name, group in f90nml.reads(file.text).items():
                groups.setdefault(str(name), group)
    except (ValueError, AssertionError, IndexError, StopIteration, UserWarning) as problem:
        reason = printable(str(problem)) or "it is no valid Fortran namelist"
        raise DfiError(
            f"{file.source} cannot be rewritten for a leg: {reason}. Does WRF itself read it?"
        ) from None
    return groups


def _elements(group: Any, key: str) -> dict[int, Any]:
    """Return the values that a group gives to a key, by their index from 1."""
    given = group.get(key)
    values = given if isinstance(given, list) else [given]
    first_index = group.start_index.get(key, [None])[0] or 1
    return {index: value for index, value in enumerate(values, first_index) if value is not None}


def _override(group: Any, later: Any) -> None:
    """Put the values of a `later` group into `group`. As in Fortran, other elements stay."""
    for key in later:
        if merged := _elements(group, key) | _elements(later, key):
            group[key] = [merged.get(index) for index in range(1, max(merged) + 1)]
            group.start_index.pop(key, None)


def _assign(groups: Any, group: str, values: Mapping[str, Any]) -> None:
    """Set keys from their first element on, in a group that is added if it is absent."""
    if group not in groups:
        groups[group] = f90nml.Namelist()
    for key, value in values.items():
        groups[group][key] = value
        groups[group].start_index.pop(key, None)


def _date_keys(prefix: str, dates: Sequence[datetime]) -> dict[str, list[int]]:
    parts = [part.lower() for part in DATE_PARTS]
    return {f"{prefix}_{part}": [getattr(date, part) for date in dates] for part in parts}


def _set_files(groups: Any, timing: LegTiming, has_file_per_step: bool) -> None:
    """Have each domain write the needed steps into one file, and nothing under a user's name."""
    given = list(groups.get("time_control", ()))
    for key in filter(_DROPPED_TIME_KEYS.fullmatch, given):
        del groups["time_control"][key]
    streams = {match[0] for match in map(_OTHER_HISTORY.search, given) if match}
    steps = [
        abs(timing.step) / ratio * timing.steps_between_outputs(ratio) for ratio in timing.ratios
    ]
    keys = {
        **dict.fromkeys(("run_days", "run_hours", "run_minutes", "run_seconds"), 0),
        **_date_keys("start", [timing.start] * len(steps)),
        "restart": False,
        "reset_simulation_start": True,
        "input_inname": INPUT_NAME,
        "bdy_inname": BOUNDARY_NAME,
        "history_outname": HISTORY_NAME,
        "io_form_history": 2,
        "iofields_filename": [REMOVAL_LIST_NAME] * len(steps),
        "ignore_iofields_warning": True,
        # An interval that is a little shorter than a fractional step is due at every step too.
        "history_interval": [0] * len(steps),
        "history_interval_s": [math.floor(step) for step in steps],
        "frames_per_outfile": [10 * timing.steps * ratio + 10 for ratio in timing.ratios],
        "restart_interval": _MINUTES_WITHOUT_RESTART,
        **{f"{stream}_outname": f"wrfout_{stream}_d<domain>_<date>" for stream in sorted(streams)},
    }
    if has_file_per_step:
        keys["bdy_inname"] = f"{BOUNDARY_NAME}_<date>"
        _assign(groups, "bdy_control", {"multi_bdy_files": True})
    elif "multi_bdy_files" in groups.get("bdy_control", ()):
        del groups["bdy_control"]["multi_bdy_files"]
    _assign(groups, "time_control", keys)


def _step_keys(seconds: int, fraction: Fraction) -> dict[str, int]:
    return {
        "time_step": seconds,
        "time_step_fract_num": fraction.numerator,
        "time_step_fract_den": fraction.denominator,
    }


def _set_forward(groups: Any, timing: LegTiming) -> None:
    _assign(groups, "time_control", _date_keys("end", [timing.end] * len(timing.ratios)))
    _assign(groups, "domains", _step_keys(math.floor(timing.step), timing.step % 1))
    _assign(groups, "dfi_control", {"dfi_opt": 0})


def _set_backward(groups: Any, timing: LegTiming) -> None:
    """Use the backward leg of WRF's own DFI, which turns off physics and diffusion by itself.

    The forward leg and the forecast that would follow it get no length.
    """
    # A nest whose end is not after its start never opens.
    nest_ends = [timing.start + timedelta(days=1)] * (len(timing.ratios) - 1)
    _assign(groups, "time_control", _date_keys("end", [timing.start, *nest_ends]))
    # WRF turns the sign of the whole seconds, and then adds the fraction as it is.
    seconds = math.ceil(-timing.step)
    steps = _step_keys(seconds, timing.step + seconds) | {"time_step_dfi": seconds}
    _assign(groups, "domains", steps)
    stops = _date_keys("dfi_bckstop", [timing.end]) | _date_keys("dfi_fwdstop", [timing.end])
    keys = {
        "dfi_opt": 2,
        "dfi_nfilter": 0,
        "dfi_write_dfi_history": True,
        "dfi_write_filtered_input": False,
        "dfi_time_dim": max(1000, 2 * timing.steps * max(timing.ratios) + 10),
        **{key: value for key, (value,) in stops.items()},
    }
    _assign(groups, "dfi_control", keys)


def _set_adiabatic(groups: Any, domains: int) -> None:
    """Turn off for a forward leg what WRF turns off for a backward one."""
    off = [0] * domains
    _assign(groups, "physics", dict.fromkeys(_PHYSICS_KEYS, off))
    dynamics = {"diff_opt": off, "km_opt": [1] * domains, "diff_6th_opt": off, "damp_opt": 0}
    _assign(groups, "dynamics", dynamics | {"moist_adv_opt": off})
    if domains > 1:
        _assign(groups, "domains", {"feedback": 0})
