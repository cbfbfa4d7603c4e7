"""`dfitool idfi` writes g + F(a) − F(g) in one pass, for a guess g and an analysis a."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.files.paths import Files, PathLike
from dfitool.operations.steps.completeness import warn_of_stored_halves
from dfitool.operations.steps.inputs import (
    TIME_SLACK,
    Inputs,
    SideInput,
    first_only_state,
    settings_for,
)
from dfitool.operations.steps.later_boundaries import warn_if_redated
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.output_plan import Donors, request_for
from dfitool.operations.steps.provenance import (
    check_filtered_pair,
    filtered_among,
    options_matching,
)
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.start_file import say_if_switched_off
from dfitool.operations.steps.window import Window, find_window, stage_weights
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import INITIAL, Scheme, scheme_for
from dfitool.states.likeness import check_alike, check_donor
from dfitool.states.output import OutputTime
from dfitool.states.repeats import are_equal
from dfitool.states.series import State

log = logging.getLogger(__name__)


class _Terms(NamedTuple):
    """These are the three terms of g + F(a) − F(g)."""

    guess: Expression
    filtered_analysis: Expression
    filtered_guess: Expression


def idfi_from_runs(
    analysis_run: Files,
    guess_run: Files,
    output: PathLike,
    configuration: Configuration | None = None,
    *,
    guess: PathLike | None = None,
    analysis: PathLike | None = None,
    increment: PathLike | None = None,
    at: str | None = None,
    options: Options | None = None,
) -> Result:
    """Write g + F(a) − F(g), by filtering the runs from the analysis a and from the guess g.

    Parameters
    ----------
    analysis_run, guess_run : path or list of paths
        The last stage's window of each run.
    output : path
        The file to write.
    configuration : Configuration, optional
        The namelists, from `configure`. Without a step in them, that of the data is used.
    guess : path, optional
        The guess itself. The runs of schemes 1 and 6 hold it already.
    analysis : path, optional
        The analysis itself. It gives the fields that are not filtered, and scheme 3 needs it.
    increment : path, optional
        A second file to write, with F(a) − F(g).
    at : str, optional
        The valid time in ISO 8601, if the inputs allow several.
    options : Options, optional
        The choice of fields, and how files are read and written.

    Returns
    -------
    Result
        What was written to `output`.

    Examples
    --------
    >>> configuration = dfitool.configure("fort.4")
    >>> result = dfitool.idfi_from_runs("a/", "g/", "out.nc", configuration, guess="guess.nc")
    """
    say_if_switched_off(configuration)
    inputs = Inputs(configuration, options or Options())
    analysis_series = inputs.series(analysis_run)
    guess_series = inputs.series(guess_run)
    settings = settings_for(inputs, analysis_series)
    scheme = scheme_for(settings)
    stage = scheme.stage()
    raise_if_any(_lacking_inputs(scheme, guess is not None, analysis is not None))
    analysis_input = _optional_input(inputs, analysis, "--analysis")
    guess_input = _optional_input(inputs, guess, "--guess")
    inputs.check_targets(output, increment)
    weights = stage_weights(settings, stage)

    side_inputs = [side for side in (analysis_input, guess_input) if side]
    analysis_window, guess_window = (
        find_window(inputs, series, settings, stage, weights, at, side_inputs, analysis_input)
        for series in (analysis_series, guess_series)
    )
    _check_same_time(analysis_window, guess_window)
    origin = analysis_window.origin_in(analysis_input, scheme)
    analysis_state, guess_state = (
        side.at(analysis_window.nearest, analysis_window.instant) if side else None
        for side in (None if origin else analysis_input, guess_input)
    )
    fields = analysis_window.fields
    check_donor(analysis_window.nearest, origin or analysis_state, fields)

    if settings.enabled:
        terms = _Terms(
            Stored(guess_state or guess_window.unfiltered("--guess")),
            _filtered(analysis_window, scheme, analysis_state),
            _filtered(guess_window, scheme, guess_state),
        )
    else:
        unfiltered_analysis = analysis_state or analysis_window.nearest
        unfiltered_guess = guess_state or guess_window.nearest
        log.warning(
            "LDFI is off, so the output is the unfiltered analysis, %s.", unfiltered_analysis
        )
        terms = _Terms(
            Stored(unfiltered_guess), Stored(unfiltered_analysis), Stored(unfiltered_guess)
        )
    time = analysis_window.output_time
    result = _write(
        inputs, settings, terms, time, fields, origin or analysis_state, output, increment
    )
    if settings.enabled:
        runs = analysis_window.filtered.window, guess_window.filtered.window
        _warn_if_same(*runs, result.filtered, "--analysis-run and --guess-run")
    return result


def idfi_from_filtered(
    filtered_analysis: PathLike,
    filtered_guess: PathLike,
    guess: PathLike,
    output: PathLike,
    configuration: Configuration | None = None,
    *,
    analysis: PathLike | None = None,
    increment: PathLike | None = None,
    at: str | None = None,
    options: Options | None = None,
) -> Result:
    """Write g + F(a) − F(g), from an analysis a and a guess g that any scheme has filtered.

    Parameters
    ----------
    filtered_analysis, filtered_guess : path
        F(a) and F(g), which must come from the same filter.
    guess : path
        The unfiltered guess.
    output : path
        The file to write.
    configuration : Configuration, optional
        The namelists, from `configure`. No filter is applied, so they need give no step.
    analysis : path, optional
        The unfiltered analysis, which then gives the fields that are not filtered.
    increment : path, optional
        A second file to write, with F(a) − F(g).
    at : str, optional
        The valid time in ISO 8601, if the inputs allow several.
    options : Options, optional
        The choice of fields, and how files are read and written.

    Returns
    -------
    Result
        What was written to `output`.

    Examples
    --------
    >>> result = dfitool.idfi_from_filtered("fa.nc", "fg.nc", "guess.nc", "out.nc")
    """
    inputs = Inputs(configuration, options or Options())
    required = [
        inputs.side_input(filtered_analysis, "--filtered-analysis"),
        inputs.side_input(filtered_guess, "--filtered-guess"),
        inputs.side_input(guess, "--guess"),
    ]
    analysis_input = _optional_input(inputs, analysis, "--analysis")
    inputs.check_targets(output, increment)
    reference, instant = _valid_time([side for side in (*required, analysis_input) if side], at)
    f_a, f_g, g = (side.at(reference, instant) for side in required)
    a = analysis_input.at(reference, instant) if analysis_input else None
    fields = select_fields(
        [f_a.header],
        options_matching(inputs.options, [f_a.header, f_g.header]),
        [state.header for state in (f_g, g, a) if state],
    )
    check_filtered_pair(f_a.header, f_g.header, fields)
    check_donor(f_a, a, fields)
    terms = _Terms(Stored(g), Stored(f_a), Stored(f_g))
    warn_of_stored_halves(f_a.header, fields, filtered_among(fields, f_a.header))
    result = _write(inputs, None, terms, OutputTime(f_a), fields, a, output, increment)
    _warn_if_same([f_a], [f_g], result.filtered, "--filtered-analysis and --filtered-guess")
    return result


def _warn_if_same(
    of_analysis: Sequence[State], of_guess: Sequence[State], fields: Sequence[str], flags: str
) -> None:
    """Warn if two inputs, whose states are known to be alike, have the same values of `fields`.

    Values show a copy as well as a link, and the first difference ends the comparison.
    """
    pairs = zip(of_analysis, of_guess, strict=True)
    if all(_is_one_record(*pair) or are_equal(pair, fields) for pair in pairs):
        log.warning(
            "%s hold the same values, so they cancel, and the analysis's filtered fields are lost. "
            "Was the same run or file given twice?",
            flags,
        )


def _is_one_record(first: State, second: State) -> bool:
    """Return whether two states are the same record of the same files, so need no comparing."""
    is_same_time = (first.record, first.instant) == (second.record, second.instant)
    return is_same_time and first.header.stamps == second.header.stamps


def _optional_input(inputs: Inputs, file: PathLike | None, flag: str) -> SideInput | None:
    return None if file is None else inputs.side_input(file, flag)


def _filtered(window: Window, scheme: Scheme, initial: State | None) -> Expression:
    """Return F(X) for the run that `window` belongs to. X is `initial`, if that was given."""
    return window.scheme_result(scheme, {INITIAL: initial} if initial else {})


def _write(
    inputs: Inputs,
    settings: Settings | None,
    terms: _Terms,
    time: OutputTime,
    fields: Sequence[str],
    analysis: State | None,
    output: PathLike,
    increment: PathLike | None,
) -> Result:
    """Write the incremental state to `output`, and F(a) − F(g) to any `increment`."""
    guess, filtered_analysis, filtered_guess = terms
    state = formulas.incremental(guess, filtered_analysis, filtered_guess)
    check_alike(time.state, state.states(), fields)
    if settings and not settings.enabled:
        state = filtered_analysis  # This is a itself, without the rounding of g + a − g.
    is_filter_off = settings is not None and not settings.enabled
    donors = Donors(analysis, centre=analysis if is_filter_off else None)
    request = request_for(output, [time], fields, inputs.options, donors=donors)
    outputs = {request: [state]}
    if increment is not None:
        difference = replace(request, target=increment, kind="increment", clipped=())
        outputs[difference] = [filtered_analysis - filtered_guess]
    result = write_sums(outputs, settings, inputs.options)
    warn_if_redated(request, inputs.configuration)
    return result


def _lacking_inputs(scheme: Scheme, has_guess: bool, has_analysis: bool) -> list[str]:
    """Return a message for each input that the scheme needs besides the two runs, and lacks."""
    setting = f"NEDFI={scheme.number}"
    if scheme.earlier_results:
        return [
            f"{setting} needs more than the last window of each run. "
            "Filter each with `dfitool filter` "
            "(see `dfitool plan`), then give --filtered-analysis, --filtered-guess and --guess."
        ]
    problems = []
    if not has_guess and not scheme.window_holds_unfiltered:
        problems.append(
            f"{setting} needs the guess itself: give it with --guess FILE. The centre of the guess "
            "run's window is not the guess, but a model run's way back to its time."
        )
    if not has_analysis and scheme.corrects_with_initial:
        problems.append(
            f"{setting} corrects with the analysis itself: give it with --analysis FILE."
        )
    return problems


def _check_same_time(analysis_window: Window, guess_window: Window) -> None:
    """Refuse two runs whose windows are centred on different times."""
    analysis, guess = analysis_window.nearest, guess_window.nearest
    slack = max(analysis.header.time.quantum, guess.header.time.quantum) + TIME_SLACK
    if analysis.is_dated and guess.is_dated and abs(analysis.instant - guess.instant) > slack:
        check_alike(analysis, [guess], analysis_window.fields)  # Their calendars may well differ.
        raise DfiError(
            "The two runs are valid at different times: the analysis run is centred on "
            f"{analysis}, the guess run on {guess}."
        )


def _valid_time(side_inputs: Sequence[SideInput], at: str | None) -> tuple[State, float]:
    """Return a state that gives the calendar, and the instant at which the result is valid.

    That is the time `at`, or else the time of the first input that holds only one state.
    """
    series = side_inputs[0].series
    if at is not None:
        instant = series.parse(at)
        nearest = min(series.instants, key=lambda known: abs(known - instant))
        if abs(nearest - instant) < 1:  # A typed time may leave out the fraction of a second.
            instant = float(nearest)
        return series.first, instant
    if state := first_only_state(side_inputs):
        return state, state.instant
    raise DfiError(f"Every input holds several times ({series.span()}). Choose one with --at.")
