"""This module turns a forecast into a verdict on which filter to use, for `tune` and `noise`."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dfitool.config.settings import Settings
from dfitool.diagnostics import advice
from dfitool.diagnostics.advice import Candidate, Search
from dfitool.diagnostics.aim import Aim
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.separation import Separation, separation
from dfitool.diagnostics.spectrum import Spectrum, space_time_spectrum
from dfitool.diagnostics.waves import UnknownWavesError, waves_of
from dfitool.errors import listing
from dfitool.files.handles import Handles
from dfitool.operations.steps.trajectory import LONGEST_ASSUMED_STEP, Trajectory

log = logging.getLogger(__name__)

_FEWEST_STATES = 8


class SeparatedFields(NamedTuple):
    """This holds the fields whose noise could be told from weather, and why any could not."""

    fields: Mapping[str, Separation]
    obstacle: str = ""  # a message about the last field that failed, or about the whole run


class Verdict(NamedTuple):
    """A verdict holds the filters that were tried, any that was chosen, and a text for the user."""

    text: str
    candidates: Sequence[Candidate] = ()
    chosen: Candidate | None = None
    is_failure: bool = False  # a run that is quiet gets no filter either, but that is an answer


class _InseparableError(Exception):
    """A field's noise cannot be told from its weather, for the reason in the message."""


def separate_fields(
    run: Trajectory,
    guess: Trajectory | None,
    fastest_weather: float,
    most_levels: int | None = None,
) -> SeparatedFields:
    """Split the tendency of each field of `run` into noise and weather, where that can be done.

    Noise is what the run of the `guess` lacks, or without one what moves faster than
    `fastest_weather`, in m/s. No more than `most_levels` levels of a field are read.
    """
    if len(run.states) < _FEWEST_STATES:
        obstacle = f"{len(run.states)} states are too few to tell noise from weather."
        return SeparatedFields({}, obstacle)
    if run.is_coarse and run.step >= LONGEST_ASSUMED_STEP:
        return SeparatedFields({}, "The states are too far apart to show the noise.")
    fields = {}
    obstacle = ""
    with Handles() as handles:
        for name in run.fields:
            field = run.field(name, handles)
            if guess is None and not field.geometry.axes and len(run.fields) > 1:
                continue  # a domain mean is no wave
            try:
                if guess is None:
                    spectrum = _spectrum_alone(field, run.step, most_levels)
                    guess_spectrum = None
                else:
                    pair = field, guess.field(name, handles)
                    spectrum, guess_spectrum = _comparable_spectra(pair, run.step, most_levels)
            except _InseparableError as error:
                obstacle = str(error)
            else:
                fields[name] = separation(spectrum, guess_spectrum, fastest_weather)
    return SeparatedFields(fields, obstacle)


def _spectrum_alone(field: FieldSeries, step: float, most_levels: int | None) -> Spectrum:
    """Measure a spectrum that has wavenumbers, since without a guess only speed marks noise."""
    try:
        return space_time_spectrum(field, step, waves_of(field), most_levels)
    except UnknownWavesError as error:
        raise _InseparableError(
            f"{error} So its noise cannot be told from weather, but by --guess-run."
        ) from None


def _comparable_spectra(
    pair: tuple[FieldSeries, FieldSeries], step: float, most_levels: int | None
) -> list[Spectrum]:
    """Measure a field in the run and in the guess's, by wavenumber if both allow that."""
    in_run, _ = pair
    try:
        waves = waves_of(in_run)
        return [space_time_spectrum(field, step, waves, most_levels) for field in pair]
    except UnknownWavesError:
        spectra = [space_time_spectrum(field, step, None, most_levels) for field in pair]
    for field, spectrum in zip(pair, spectra, strict=True):
        if field.has_met_missing and not spectrum.changes.any():
            raise _InseparableError(
                f"No point of {field.name} both varies and has a value in every state."
            )
    return spectra


def recommend_filter(
    run: Trajectory, separated: SeparatedFields, settings: Settings, aim: Aim, search: Search
) -> Verdict:
    """Choose a filter for the separated fields of `run`, or say why there is none.

    The filters of `search` are tried with the scheme and the steps of `settings`.
    """
    fields = separated.fields
    noisy = {name: field for name, field in fields.items() if not field.is_quiet}
    if not fields or (separated.obstacle and not noisy):
        return _no_advice(separated.obstacle)
    if not noisy:
        run.warn_if_shorter_than(3600, "a usual period of noise")
        return Verdict("The run is already quiet: a filter would only take weather.")
    hint = f" Of {listing(noisy)}, choose one that rings with -v." if len(noisy) > 1 else ""
    unresolved = max(field.noise_share_slower_than(run.duration) for field in noisy.values())
    too_long = f"{unresolved:.0%} of the noise has periods longer than the run: use a longer one."
    if unresolved > 0.02:
        log.warning("In %s, %s", run.series.label, too_long)
    if unresolved > 0.5:
        return _no_advice(too_long + hint)
    candidates = advice.try_filters(list(fields.values()), settings, aim, search)
    chosen = advice.recommended(candidates, aim)
    if chosen is None:
        text = "No filter halves the noise and spares the weather. Try incremental DFI."
        if search is Search.PLAIN:
            hint += " --selective-on-grids adds filters that spare small systems."
        return _no_advice(text + hint, candidates)
    text = (
        f"That leaves {chosen.noise_left:.1%} of the noise "
        f"and takes {chosen.weather_lost:.1%} of the weather."
    )
    return Verdict(text, candidates, chosen)


def _no_advice(reason: str, candidates: Sequence[Candidate] = ()) -> Verdict:
    return Verdict(f"No advice. {reason}", candidates, is_failure=True)
