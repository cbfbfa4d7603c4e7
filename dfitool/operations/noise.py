"""`dfitool noise` measures how much each of several runs rings."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dfitool.common.arrays import Floats
from dfitool.config.configuration import Lookup
from dfitool.config.keys import FORWARD_ONLY
from dfitool.config.settings import resolve
from dfitool.diagnostics import periods
from dfitool.diagnostics.advice import Search
from dfitool.diagnostics.aim import FASTEST_WEATHER, Aim
from dfitool.diagnostics.balance import balance_from_winds, balance_ratio, names_for_wind_balance
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.tendencies import point_series, tendencies
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
from dfitool.operations.steps.advising import recommend_filter, separate_fields
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.trajectory import (
    DIAGNOSED_KINDS,
    LONGEST_ASSUMED_STEP,
    Trajectory,
    group_levels,
    json_numbers,
    read_trajectory,
    variables_of,
)
from dfitool.runtime import progress
from dfitool.states.differences import same_units
from dfitool.states.header import Header

_AIM = Aim(noise_left=0.05, weather_lost=0.1)
_LEVELS_FOR_ADVICE = 3


def noise(
    inputs: Inputs,
    runs: Mapping[str, Files],
    points: Sequence[tuple[float, float]] = (),
    balance: str | None = None,
    balance_from_wind: bool = False,
) -> dict[str, Any]:
    """Measure the noise of each run, and return the report that ``--json`` prints.

    `runs` gives each run's files under its label. `points` are the (Y, X) at which values are
    listed. The balance ratio comes from the mass divergence that `balance` names, or under
    `balance_from_wind` from the winds.
    """
    reports = []
    for label, files in runs.items():
        series = inputs.series(files, DIAGNOSED_KINDS)
        header = series.first.header
        divergence = _divergence_field(inputs, header, balance) if balance else {}
        wind_names = names_for_wind_balance(header) if balance_from_wind else []
        run = read_trajectory(inputs, series, [*wind_names, *variables_of(divergence)])
        report = {"label": label, **_run_report(run, points)}
        with Handles() as handles:
            for name, levels in divergence.items():
                ratios = balance_ratio(FieldSeries(run.states, name, levels, handles))
                report["balance"] = _balance_report(name, report["times"], ratios)
            if balance_from_wind:
                ratios = balance_from_winds(run.states, handles)
                report["balance"] = _balance_report("wind", report["times"], ratios)
        reports.append(report | _advice_report(inputs, run))
    _check_same_units(reports)
    return {"runs": reports}


def _divergence_field(inputs: Inputs, header: Header, asked: str) -> dict[str, list[str]]:
    """Return the first field that ``--balance`` matches, as its name mapped to its variables."""
    names = select_fields([header], replace(inputs.options, variables=[asked], exclude=()))
    fields = group_levels(header, names, [asked])
    return dict(itertools.islice(fields.items(), 1))


def _run_report(run: Trajectory, points: Sequence[tuple[float, float]]) -> dict[str, Any]:
    """Report each field's tendencies, dominant periods and values at `points`."""
    times = run.times()
    variables = {}
    with Handles() as handles, progress.track("Measuring noise", len(run.fields)) as advance:
        for name in run.fields:
            field = run.field(name, handles)
            at_points = point_series(field, points)
            mean_absolute, rms = tendencies(field, run.step, advance)
            peaks = periods.dominant_periods(field, run.step)
            variables[name] = {
                "units": field.units,
                "times": times[1:],
                "mean_abs_tendency": json_numbers(mean_absolute),
                "rms_tendency": json_numbers(rms),
                "dominant_periods": [peak._asdict() for peak in peaks],
                "points": [
                    {"label": label, "values": json_numbers(values)} for label, values in at_points
                ],
            }
    return {
        "step": run.step,
        "times": times,
        "variables": variables,
        "longest_period": periods.longest_period(len(times), run.step),
    }


def _balance_report(name: str, times: list[str], ratios: Floats) -> dict[str, Any]:
    return {"variable": name, "times": times, "ratio": json_numbers(ratios)}


def _advice_report(inputs: Inputs, run: Trajectory) -> dict[str, Any]:
    """Advise as `tune` does, but only on one pass of a Dolph-Chebyshev filter."""
    keys = Lookup(inputs.configuration)
    step = keys.get("RTDFI", keys.get("TSTEP", min(run.step, LONGEST_ASSUMED_STEP)))
    settings = resolve(None, step, default_scheme=FORWARD_ONLY, provisional=True)
    separated = separate_fields(run, None, FASTEST_WEATHER, _LEVELS_FOR_ADVICE)
    verdict = recommend_filter(run, separated, settings, _AIM, Search.DOLPH)
    if verdict.chosen is None:
        return {"advice": None, "verdict": verdict.text}
    if verdict.chosen.noise_left > _AIM.noise_left:
        text = "No plain filter removes the noise in one pass and spares the weather."
        return {"advice": None, "verdict": text}
    advice = {key: verdict.chosen.keys[key] for key in ("TAUS", "NSTDFI", "RTDFI")}
    return {"advice": advice | {"ripple": _AIM.noise_left}, "verdict": verdict.text}


def _check_same_units(reports: Sequence[Mapping[str, Any]]) -> None:
    """Refuse runs that have one field in different units."""
    for first, second in itertools.combinations(reports, 2):
        for name in first["variables"].keys() & second["variables"].keys():
            first_units = first["variables"][name]["units"]
            second_units = second["variables"][name]["units"]
            if not same_units(first_units, second_units):
                raise DfiError(
                    f"{name} is in {first_units} in the run {first['label']}, but in "
                    f"{second_units} in {second['label']}. Convert one of them before comparing."
                )
