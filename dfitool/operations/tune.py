"""`dfitool tune`: which filter to use, from one uninitialised forecast."""

import logging
import math
from dataclasses import replace
from typing import Any

from dfitool.config.configuration import Lookup
from dfitool.config.keys import ADIABATIC, BACKWARD_THEN_FORWARD
from dfitool.config.settings import Settings, resolve
from dfitool.diagnostics import advice
from dfitool.diagnostics.aim import Aim
from dfitool.errors import DfiError, number
from dfitool.files.paths import Files
from dfitool.operations.steps.advising import recommend_filter, separated
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import (
    KINDS,
    LONGEST_ASSUMED_STEP,
    Trajectory,
    read_trajectory,
)
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.layouts import is_spectral
from dfitool.states.likeness import check_alike

log = logging.getLogger(__name__)


def tune(
    inputs: Inputs, files: Files, guess_run: Files | None, fastest_weather: float, aim: Aim
) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    if Lookup(inputs.configuration).is_filter_chosen:
        raise DfiError("tune chooses the filter itself, by NTPDFI. Leave out --filter.")
    run = read_trajectory(inputs, inputs.series(files, KINDS))
    guess = None if guess_run is None else _guess_like(run, inputs, guess_run)
    settings = _tuning_settings(inputs, run)
    fields, why_not = separated(run, guess, fastest_weather)
    is_selective = inputs.options.selective_on_grids or all(
        is_spectral(run.states[0].header, run.fields[name][0]) for name in fields
    )
    verdict = recommend_filter(run, fields, why_not, settings, aim, is_selective)
    if verdict.is_failure:
        log.warning("%s", verdict.text)
    elif why_not:
        log.warning("%s", why_not)
    if verdict.chosen and scheme_for(settings).corrects_with_initial:
        log.warning(
            "NEDFI=3 also adds, unfiltered, all that the model fails to undo on its way there and "
            "back. One forecast cannot show that, so expect more noise than this, or use NEDFI=7."
        )
    if (chosen := verdict.chosen) and chosen.noise_left > aim.noise_left:
        log.warning(
            "No filter that spares the weather leaves only %g%% of the noise. "
            "The advice leaves %.3g%%.",
            *(100 * aim.noise_left, 100 * chosen.noise_left),
        )
    shown = advice.unbeaten(verdict.found, verdict.chosen, aim)
    return {
        "advice": verdict.chosen and verdict.chosen.keys,
        "verdict": verdict.text,
        "method": "speed" if guess is None else "guess",
        "scheme": settings.scheme,
        "passes": scheme_for(settings).passes,
        "aim": aim._asdict(),
        "variables": {
            name: {"noise": field.noise_rms, "weather": field.weather_rms}
            for name, field in fields.items()
        },
        "candidates": [{**one._asdict(), "recommended": one is verdict.chosen} for one in shown],
    }


def _guess_like(run: Trajectory, inputs: Inputs, files: Files) -> Trajectory:
    guess = read_trajectory(inputs, inputs.series(files, KINDS))
    check_alike(run.states[0], guess.states[:1], [n for own in run.fields.values() for n in own])
    if not math.isclose(guess.step, run.step, rel_tol=1e-4) or len(guess.states) < len(run.states):
        raise DfiError(
            f"--guess-run has {len(guess.states)} states {number(guess.step)} s apart. It needs as "
            f"many as the run, {len(run.states)}, and its step of {number(run.step)} s."
        )
    return replace(run, states=guess.states[: len(run.states)])


def _tuning_settings(inputs: Inputs, run: Trajectory) -> Settings:
    """The user's scheme and steps. The filter's own keys are about to be replaced."""
    step = min(run.step, LONGEST_ASSUMED_STEP)
    settings = resolve(inputs.configuration, step, provisional=True)
    if settings.scheme == ADIABATIC and settings.backward_step != settings.forward.step:
        resolve(inputs.configuration, step)  # no advice could mend that, and this says so
    return replace(settings, scheme=settings.scheme or BACKWARD_THEN_FORWARD, backward_half_steps=1)
