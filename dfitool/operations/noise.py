"""`dfitool noise`: how much each of several runs rings."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dfitool.common.arrays import Floats
from dfitool.config.configuration import Lookup
from dfitool.config.keys import FORWARD_ONLY
from dfitool.config.settings import resolve
from dfitool.diagnostics import periods
from dfitool.diagnostics.aim import FASTEST_WEATHER, Aim
from dfitool.diagnostics.balance import balance_from_winds, balance_ratio, wind_names
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.tendencies import point_series, tendencies
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
from dfitool.operations.steps.advising import recommend_filter, separated
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.trajectory import (
    KINDS,
    LONGEST_ASSUMED_STEP,
    Trajectory,
    json_numbers,
    read_trajectory,
    with_levels,
)
from dfitool.runtime import progress
from dfitool.states.likeness import same_units

_AIM = Aim(noise_left=0.05, weather_lost=0.1)
_LEVELS_FOR_ADVICE = 3


def noise(
    inputs: Inputs,
    runs: Mapping[str, Files],
    points: Sequence[tuple[float, float]] = (),
    balance: str | None = None,
    balance_from_wind: bool = False,
) -> dict[str, Any]:
    """The report that ``--json`` prints. `runs` are keyed by their labels."""
    reports = []
    for label, files in runs.items():
        series = inputs.series(files, KINDS)
        header, divergence = series.first.header, {}
        if balance:
            names = select_fields(
                [header], replace(inputs.options, variables=[balance], exclude=())
            )
            divergence = dict([*with_levels(header, names, [balance]).items()][:1])
        winds = wind_names(header) if balance_from_wind else []
        trajectory = read_trajectory(
            inputs, series, also=[*winds, *(n for v in divergence.values() for n in v)]
        )
        report = {"label": label, **_one_run(trajectory, points)}
        with Handles() as handles:
            for name, levels in divergence.items():
                field = FieldSeries(trajectory.states, name, levels, handles)
                report["balance"] = _balance(name, report["times"], balance_ratio(field))
            if winds:
                ratios = balance_from_winds(trajectory.states, handles)
                report["balance"] = _balance("wind", report["times"], ratios)
        reports.append(report | _advice(inputs, trajectory))
    _check_units(reports)
    return {"runs": reports}


def _balance(name: str, times: list[str], ratios: Floats) -> dict[str, Any]:
    return {"variable": name, "times": times, "ratio": json_numbers(ratios)}


def _advice(inputs: Inputs, run: Trajectory) -> dict[str, Any]:
    """`tune`'s, for one pass of a Dolph-Chebyshev filter."""
    keys = Lookup(inputs.configuration)
    step = keys.get("RTDFI", keys.get("TSTEP", min(run.step, LONGEST_ASSUMED_STEP)))
    settings = resolve(None, step, default_scheme=FORWARD_ONLY, provisional=True)
    fields, why_not = separated(run, None, FASTEST_WEATHER, _LEVELS_FOR_ADVICE)
    text, _, chosen, _ = recommend_filter(run, fields, why_not, settings, _AIM, None)
    if chosen is None or chosen.noise_left > _AIM.noise_left:
        other = "No plain filter removes the noise in one pass and spares the weather."
        return {"advice": None, "verdict": other if chosen else text}
    advice = {key: chosen.keys[key] for key in ("TAUS", "NSTDFI", "RTDFI")}
    return {"advice": advice | {"ripple": _AIM.noise_left}, "verdict": text}


def _check_units(reports: Sequence[Mapping[str, Any]]) -> None:
    for first, second in itertools.combinations(reports, 2):
        for name in first["variables"].keys() & second["variables"].keys():
            one, other = (report["variables"][name]["units"] for report in (first, second))
            if not same_units(one, other):
                raise DfiError(
                    f"{name} is in {one} in the run {first['label']}, but in {other} in "
                    f"{second['label']}. Convert one of them before comparing."
                )


def _one_run(trajectory: Trajectory, points: Sequence[tuple[float, float]]) -> dict[str, Any]:
    times = [trajectory.time(index) for index in range(len(trajectory.states))]
    report: dict[str, Any] = {"step": trajectory.step, "times": times, "variables": {}}
    with Handles() as handles, progress.track("Measuring noise", len(trajectory.fields)) as advance:
        for name in trajectory.fields:
            field = trajectory.field(name, handles)
            series = point_series(field, points)
            mean_absolute, rms = tendencies(field, trajectory.step, advance)
            peaks = periods.dominant_periods(field, trajectory.step)
            report["variables"][name] = {
                "units": field.units,
                "times": times[1:],
                "mean_abs_tendency": json_numbers(mean_absolute),
                "rms_tendency": json_numbers(rms),
                "dominant_periods": [peak._asdict() for peak in peaks],
                "points": [
                    {"label": label, "values": json_numbers(values)} for label, values in series
                ],
            }
    report["longest_period"] = periods.longest_period(len(times), trajectory.step)
    return report
