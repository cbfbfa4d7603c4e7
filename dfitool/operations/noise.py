"""`dfitool noise`: how much each of several runs rings."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dfitool import progress
from dfitool.config.settings import has_step, resolve
from dfitool.diagnostics import periods
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.periods import Peak
from dfitool.diagnostics.tendencies import balance_ratio, point_series, tendencies
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.trajectory import (
    KINDS,
    Trajectory,
    json_numbers,
    read_trajectory,
    with_levels,
)
from dfitool.states.likeness import same_units


def noise(
    inputs: Inputs,
    runs: Mapping[str, Files],
    points: Sequence[tuple[float, float]] = (),
    balance: str | None = None,
) -> dict[str, Any]:
    """The report that ``--json`` prints. `runs` are keyed by their labels."""
    model_step = (
        resolve(inputs.configuration).forward.step if has_step(inputs.configuration) else None
    )
    reports = []
    for label, files in runs.items():
        series = inputs.series(files, KINDS)
        header, divergence = series.first.header, {}
        if balance:
            names = select_fields(
                [header], replace(inputs.options, variables=[balance], exclude=())
            )
            divergence = dict([*with_levels(header, names, [balance]).items()][:1])
        trajectory = read_trajectory(
            inputs, series, also=[n for v in divergence.values() for n in v]
        )
        reports.append({"label": label, **_one_run(trajectory, points, divergence, model_step)})
    _check_units(reports)
    return {"runs": reports}


def _check_units(reports: Sequence[Mapping[str, Any]]) -> None:
    for first, second in itertools.combinations(reports, 2):
        for name in first["variables"].keys() & second["variables"].keys():
            one, other = (report["variables"][name]["units"] for report in (first, second))
            if not same_units(one, other):
                raise DfiError(
                    f"{name} is in {one} in the run {first['label']}, but in {other} in "
                    f"{second['label']}. Convert one of them before comparing."
                )


def _one_run(
    trajectory: Trajectory,
    points: Sequence[tuple[float, float]],
    divergence: Mapping[str, Sequence[str]],
    model_step: float | None,
) -> dict[str, Any]:
    times = [trajectory.time(index) for index in range(len(trajectory.states))]
    report: dict[str, Any] = {"step": trajectory.step, "times": times, "variables": {}}
    all_peaks: list[Peak] = []
    with Handles() as handles, progress.track("Measuring noise", len(trajectory.fields)) as advance:
        for name in trajectory.fields:
            field = trajectory.field(name, handles)
            series = point_series(field, points)
            mean_absolute, rms = tendencies(field, trajectory.step, advance)
            peaks = periods.dominant_periods(field, trajectory.step)
            all_peaks += peaks if field.geometry.axes else []  # a domain mean is no wave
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
        for name, levels in divergence.items():
            ratios = balance_ratio(FieldSeries(trajectory.states, name, levels, handles))
            report["balance"] = {"variable": name, "times": times, "ratio": json_numbers(ratios)}
    report["longest_period"] = periods.longest_period(len(times), trajectory.step)
    step = model_step or trajectory.step
    advice = periods.advised_filter(all_peaks, step)
    report["advice"] = advice and {
        "TAUS": advice[0],
        "NSTDFI": advice[1],
        "RTDFI": step,
        "ripple": periods.ADVISED_RIPPLE,
    }
    return report
