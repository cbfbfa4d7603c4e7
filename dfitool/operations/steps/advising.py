"""From a forecast to a verdict on which filter to use. `tune` and `noise` share it."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dfitool.config.settings import Settings
from dfitool.diagnostics import advice
from dfitool.diagnostics.advice import Candidate
from dfitool.diagnostics.aim import Aim
from dfitool.diagnostics.separation import Separation, separation
from dfitool.diagnostics.spectrum import space_time_spectrum
from dfitool.diagnostics.waves import UnknownWavesError, waves_of
from dfitool.errors import listing
from dfitool.files.handles import Handles
from dfitool.operations.steps.trajectory import (
    LONGEST_ASSUMED_STEP,
    Trajectory,
)

log = logging.getLogger(__name__)

_FEWEST_STATES = 8


class Verdict(NamedTuple):
    text: str
    found: Sequence[Candidate] = ()
    chosen: Candidate | None = None
    is_failure: bool = False  # a run that is quiet gets no filter either, but that is an answer


def _no_advice(reason: str, found: Sequence[Candidate] = ()) -> Verdict:
    return Verdict(f"No advice. {reason}", found, is_failure=True)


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


def recommend_filter(
    run: Trajectory,
    fields: Mapping[str, Separation],
    why_not: str,
    settings: Settings,
    aim: Aim,
    is_selective: bool | None,
) -> Verdict:
    noisy = {name: field for name, field in fields.items() if not advice.is_quiet(field)}
    if not fields or (why_not and not noisy):
        return _no_advice(why_not)
    hint = f" Of {listing(noisy)}, choose one that rings with -v." * (len(noisy) > 1)
    if not noisy:
        run.warn_if_shorter_than(3600, "a usual period of noise")
        return Verdict("The run is already quiet: a filter would only take weather.")
    unresolved = max(field.share_slower_than(run.length) for field in noisy.values())
    too_long = f"{unresolved:.0%} of the noise has periods longer than the run: use a longer one."
    if unresolved > 0.02:
        log.warning("In %s, %s", run.series.label, too_long)
    if unresolved > 0.5:
        return _no_advice(too_long + hint)
    found = advice.candidates(list(fields.values()), settings, aim, is_selective)
    if (chosen := advice.recommended(found, aim)) is None:
        text = "No filter halves the noise and spares the weather. Try incremental DFI."
        if is_selective is False:
            hint += " --selective-on-grids adds filters that spare small systems."
        return _no_advice(text + hint, found)
    left, lost = chosen.noise_left, chosen.weather_lost
    text = f"That leaves {left:.1%} of the noise and takes {lost:.1%} of the weather."
    return Verdict(text, found, chosen)
