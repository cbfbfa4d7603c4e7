"""`dfitool tune` says which filter to use, and how seldom to store states, from one forecast."""

import logging
import math
from dataclasses import replace
from typing import Any

from dfitool.config.configuration import Lookup
from dfitool.config.keys import ADIABATIC, BACKWARD_THEN_FORWARD
from dfitool.config.settings import Settings, resolve
from dfitool.diagnostics.advice import Search, shortlist
from dfitool.diagnostics.aim import Aim
from dfitool.errors import DfiError, number
from dfitool.files.paths import Files
from dfitool.operations.steps.advising import (
    SeparatedFields,
    Verdict,
    recommend_filter,
    separate_fields,
)
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import (
    DIAGNOSED_KINDS,
    LONGEST_ASSUMED_STEP,
    Trajectory,
    read_trajectory,
    variables_of,
)
from dfitool.operations.tune_storage import storage_report
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.layouts import is_spectral
from dfitool.states.likeness import check_alike

log = logging.getLogger(__name__)


def tune(
    inputs: Inputs, files: Files, guess_run: Files | None, fastest_weather: float, aim: Aim
) -> dict[str, Any]:
    """Choose a filter that meets `aim`, and return the report that ``--json`` prints.

    Noise is what the forecast in `files` has and `guess_run` lacks. Without that run, it is what
    moves faster than `fastest_weather`, in m/s.
    """
    if Lookup(inputs.configuration).is_filter_chosen:
        raise DfiError("tune chooses the filter itself, by NTPDFI. Leave out --filter.")
    run = read_trajectory(inputs, inputs.series(files, DIAGNOSED_KINDS))
    guess = None if guess_run is None else _guess_like(run, inputs, guess_run)
    settings = _tuning_settings(inputs, run)
    separated = separate_fields(run, guess, fastest_weather)
    allows_selective = inputs.options.selective_on_grids or all(
        is_spectral(run.states[0].header, run.fields[name][0]) for name in separated.fields
    )
    search = Search.SCALE_SELECTIVE if allows_selective else Search.PLAIN
    verdict = recommend_filter(run, separated, settings, aim, search)
    _warn_of_doubts(verdict, separated, settings, aim)
    return {
        "advice": verdict.chosen.keys if verdict.chosen else None,
        "verdict": verdict.text,
        "method": "speed" if guess is None else "guess",
        "scheme": settings.scheme,
        "passes": scheme_for(settings).passes,
        "aim": aim._asdict(),
        "variables": {
            name: {"noise": field.noise_rms, "weather": field.weather_rms}
            for name, field in separated.fields.items()
        },
        "candidates": [
            {
                "keys": candidate.keys,
                "cost": candidate.cost,
                "noise_left": candidate.noise_left,
                "weather_lost": candidate.weather_lost,
                "recommended": candidate is verdict.chosen,
            }
            for candidate in shortlist(verdict.candidates, verdict.chosen, aim)
        ],
        **storage_report(run, list(separated.fields.values()), verdict.chosen, aim),
    }


def _warn_of_doubts(
    verdict: Verdict, separated: SeparatedFields, settings: Settings, aim: Aim
) -> None:
    """Warn if there is no advice, or if it ignores a field, is too hopeful or misses the aim."""
    if verdict.is_failure:
        log.warning("%s", verdict.text)
    elif separated.obstacle:
        log.warning("%s", separated.obstacle)
    if verdict.chosen is None:
        return
    if scheme_for(settings).corrects_with_initial:
        log.warning(
            "NEDFI=3 also adds, unfiltered, all that the model fails to undo on its way there and "
            "back. One forecast cannot show that, so expect more noise than this, or use NEDFI=7."
        )
    if verdict.chosen.noise_left > aim.noise_left:
        log.warning(
            "No filter that spares the weather leaves only %g%% of the noise. "
            "The advice leaves %.3g%%.",
            100 * aim.noise_left,
            100 * verdict.chosen.noise_left,
        )


def _guess_like(run: Trajectory, inputs: Inputs, files: Files) -> Trajectory:
    """Read the guess's run, check that it matches `run`, and cut it to the same length."""
    guess = read_trajectory(inputs, inputs.series(files, DIAGNOSED_KINDS))
    check_alike(run.states[0], guess.states[:1], variables_of(run.fields))
    if not math.isclose(guess.step, run.step, rel_tol=1e-4) or len(guess.states) < len(run.states):
        raise DfiError(
            f"--guess-run has {len(guess.states)} states {number(guess.step)} s apart. It needs as "
            f"many as the run, {len(run.states)}, and its step of {number(run.step)} s."
        )
    return replace(run, states=guess.states[: len(run.states)])


def _tuning_settings(inputs: Inputs, run: Trajectory) -> Settings:
    """Return the user's scheme and steps, without checking the filter that advice will replace."""
    step = min(run.step, LONGEST_ASSUMED_STEP)
    settings = resolve(inputs.configuration, step, provisional=True)
    if settings.scheme == ADIABATIC and settings.backward_step != settings.forward.step:
        # No advice could mend unequal steps in this scheme, so let the full check refuse them.
        resolve(inputs.configuration, step)
    return replace(settings, scheme=settings.scheme or BACKWARD_THEN_FORWARD, backward_half_steps=1)
