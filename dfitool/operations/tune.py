"""`dfitool tune`: which filter to use, from one uninitialised forecast."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from dfitool.config.configuration import Lookup
from dfitool.config.settings import Settings, resolve
from dfitool.diagnostics import advice
from dfitool.diagnostics.advice import Aim, Candidate
from dfitool.diagnostics.separation import Separation, separation
from dfitool.diagnostics.spectrum import space_time_spectrum
from dfitool.diagnostics.waves import UnknownWavesError, waves_of
from dfitool.errors import DfiError, listing, number
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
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

FASTEST_WEATHER = 100.0  # m/s

_FEWEST_STATES = 8


class Verdict(NamedTuple):
    text: str
    found: list[Candidate] = []  # noqa: RUF012
    chosen: Candidate | None = None


def tune(
    inputs: Inputs, files: Files, guess_run: Files | None, fastest_weather: float, aim: Aim
) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    if Lookup(inputs.configuration).is_filter_chosen:
        raise DfiError("tune chooses the filter itself, by NTPDFI. Leave out --filter.")
    run = read_trajectory(inputs, inputs.series(files, KINDS))
    guess = None if guess_run is None else _guess_like(run, inputs, guess_run)
    settings = tuning_settings(inputs, run)
    fields, why_not = separated(run, guess, fastest_weather)
    is_selective = inputs.options.selective_on_grids or all(
        is_spectral(run.states[0].header, run.fields[name][0]) for name in fields
    )
    verdict = judged(run, fields, why_not, settings, aim, is_selective)
    if verdict.text.startswith("No advice"):
        log.warning("%s", verdict.text)
    elif why_not:
        log.warning("%s", why_not)
    if verdict.chosen and settings.scheme == 3:
        log.warning(
            "NEDFI=3 puts back the noise that the model loses on its way there and back, which is "
            "not predicted. Expect several times as much, or use NEDFI=7."
        )
    if (chosen := verdict.chosen) and chosen.noise_left > aim.noise_left:
        log.warning(
            "No filter that spares the weather leaves only %g%% of the noise. "
            "The advice leaves %.1f%%.",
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


def tuning_settings(inputs: Inputs, run: Trajectory) -> Settings:
    """The user's scheme and steps. The filter's own keys are about to be replaced."""
    step = min(run.step, LONGEST_ASSUMED_STEP)
    settings = resolve(inputs.configuration, step, provisional=True)
    if settings.scheme == 1 and settings.backward_step != settings.forward.step:
        resolve(inputs.configuration, step)  # no advice could mend that, and this says so
    return replace(settings, scheme=settings.scheme or 7, backward_half_steps=1)


def separated(
    run: Trajectory,
    guess: Trajectory | None,
    fastest_weather: float,
    most_levels: int | None = None,
) -> tuple[dict[str, Separation], str]:
    """The fields that can be judged, and why the others cannot."""
    if len(run.states) < _FEWEST_STATES:
        return {}, f"{len(run.states)} states are too few to tell noise from weather."
    if run.is_coarse and run.step >= LONGEST_ASSUMED_STEP:
        return {}, "The states are too far apart to show the noise."
    fields, why_not = {}, ""
    with Handles() as handles:
        for name in run.fields:
            pair = [one.field(name, handles) for one in (run, guess) if one]
            try:
                waves = waves_of(pair[0])
                spectra = [space_time_spectrum(f, run.step, waves, most_levels) for f in pair]
            except UnknownWavesError as error:
                if guess is None and not pair[0].geometry.axes and len(run.fields) > 1:
                    continue  # a domain mean is no wave
                if guess is None:
                    why_not = (
                        f"{error} So its noise cannot be told from weather, but by --guess-run."
                    )
                    continue
                spectra = [space_time_spectrum(f, run.step, None, most_levels) for f in pair]
                if any(
                    f.has_met_missing and not s.changes.any()
                    for f, s in zip(pair, spectra, strict=True)
                ):
                    why_not = f"No point of {name} both varies and has a value in every state."
                    continue
            fields[name] = separation(spectra[0], spectra[1] if guess else None, fastest_weather)
    return fields, why_not


def judged(
    run: Trajectory,
    fields: Mapping[str, Separation],
    why_not: str,
    settings: Settings,
    aim: Aim,
    is_selective: bool | None,
) -> Verdict:
    noisy = {name: field for name, field in fields.items() if not advice.is_quiet(field)}
    if not fields or (why_not and not noisy):
        return Verdict(f"No advice. {why_not}")
    hint = f" Of {listing(noisy)}, choose one that rings with -v." * (len(noisy) > 1)
    if not noisy:
        run.warn_if_shorter_than(3600, "a usual period of noise")
        return Verdict("The run is already quiet: a filter would only take weather.")
    unresolved = max(field.share_slower_than(run.length) for field in noisy.values())
    too_long = f"{unresolved:.0%} of the noise has periods longer than the run: use a longer one."
    if unresolved > 0.02:
        log.warning("In %s, %s", run.series.label, too_long)
    if unresolved > 0.5:
        return Verdict(f"No advice. {too_long}{hint}")
    found = advice.candidates(list(fields.values()), settings, aim, is_selective)
    if (chosen := advice.recommended(found, aim)) is None:
        text = "No advice. No filter halves the noise and spares the weather. Try incremental DFI."
        return Verdict(text + hint, found)
    left, lost = chosen.noise_left, chosen.weather_lost
    text = f"That leaves {left:.1%} of the noise and takes {lost:.1%} of the weather."
    return Verdict(text, found, chosen)
