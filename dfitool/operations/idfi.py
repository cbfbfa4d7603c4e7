"""`dfitool idfi`: g + F(a) − F(g), in one pass."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.files.paths import Files, PathLike
from dfitool.operations.steps.inputs import Inputs, SideInput, settings_for
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.provenance import check_filtered_pair, without_lacking
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.window import Window, find_window, stage_weights
from dfitool.operations.steps.writing import output_for, write_sums
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import INITIAL, Scheme, scheme_for
from dfitool.states.likeness import check_alike, check_donor
from dfitool.states.output import OutputTime
from dfitool.states.series import State

log = logging.getLogger(__name__)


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
    """Incremental DFI from the last stage's window of each run. See ``dfitool idfi``."""
    inputs = Inputs(configuration, options or Options())
    runs = inputs.series(analysis_run), inputs.series(guess_run)
    settings = settings_for(inputs, runs[0])
    scheme = scheme_for(settings)
    stage = scheme.stage()
    raise_if_any(_lacking(scheme, guess is not None, analysis is not None))
    extras = [
        inputs.side_input(file, flag) if file is not None else None
        for file, flag in ((analysis, "--analysis"), (guess, "--guess"))
    ]
    inputs.check_targets(output, increment)
    weights = stage_weights(settings, stage)

    given = list(filter(None, extras))
    of_analysis, of_guess = (
        find_window(inputs, r, settings, stage, weights, at, given) for r in runs
    )
    reference, fields = of_analysis.nearest, of_analysis.fields
    _check_same_time(of_analysis, of_guess)
    a, g = (extra.at(reference, of_analysis.instant) if extra else None for extra in extras)
    check_donor(reference, a, fields)

    if settings.enabled:
        unfiltered_guess = Stored(g or of_guess.unfiltered("--guess"))
        f_a = of_analysis.scheme_result(scheme, {INITIAL: a} if a else {})
        f_g = of_guess.scheme_result(scheme, {INITIAL: g} if g else {})
        terms = unfiltered_guess, f_a, f_g
    else:
        log.warning("LDFI is off, so the output is the unfiltered analysis, %s.", a or reference)
        terms = Stored(g or of_guess.nearest), Stored(a or reference), Stored(g or of_guess.nearest)
    return _write(inputs, settings, terms, of_analysis.record, fields, a, output, increment)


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
    """Incremental DFI from states that any scheme has filtered. See ``dfitool idfi``."""
    inputs = Inputs(configuration, options or Options())
    extras = [
        inputs.side_input(filtered_analysis, "--filtered-analysis"),
        inputs.side_input(filtered_guess, "--filtered-guess"),
        inputs.side_input(guess, "--guess"),
        *([inputs.side_input(analysis, "--analysis")] if analysis is not None else []),
    ]
    inputs.check_targets(output, increment)
    first, instant = _valid_time(extras, at)
    f_a, f_g, g, *rest = (extra.at(first, instant) for extra in extras)
    fields = select_fields(
        [f_a.header],
        without_lacking(inputs.options, [f_a.header, f_g.header]),
        [state.header for state in (f_g, g, *rest)],
    )
    check_filtered_pair(f_a.header, f_g.header, fields)
    a = rest[0] if rest else None
    check_donor(f_a, a, fields)
    terms = Stored(g), Stored(f_a), Stored(f_g)
    return _write(inputs, None, terms, OutputTime(f_a), fields, a, output, increment)


def _write(
    inputs: Inputs,
    settings: Settings | None,
    terms: tuple[Expression, Expression, Expression],
    record: OutputTime,
    fields: Sequence[str],
    analysis: State | None,
    output: PathLike,
    increment: PathLike | None,
) -> Result:
    guess, filtered_analysis, filtered_guess = terms
    state = formulas.incremental(guess, filtered_analysis, filtered_guess)
    check_alike(record.state, state.states(), fields)
    if settings and not settings.enabled:
        state = filtered_analysis  # a itself, without the rounding of g + a − g
    described = output_for(output, [record], fields, inputs.options, donor=analysis)
    if settings and not settings.enabled:
        described = replace(described, centre=analysis)
    outputs = {described: [state]}
    if increment is not None:
        difference = replace(described, target=increment, kind="increment", clipped=())
        outputs[difference] = [filtered_analysis - filtered_guess]
    return write_sums(outputs, settings, inputs.options)


def _lacking(scheme: Scheme, has_guess: bool, has_analysis: bool) -> list[str]:
    said, problems = f"NEDFI={scheme.number}", []
    if scheme.earlier_results:
        return [
            f"{said} needs more than the last window of each run. "
            "Filter each with `dfitool filter` "
            "(see `dfitool plan`), then give --filtered-analysis, --filtered-guess and --guess."
        ]
    if not has_guess and not scheme.window_holds_unfiltered:
        problems.append(
            f"{said} needs the guess itself: give it with --guess FILE. The centre of the guess "
            "run's window is not the guess, but a model run's way back to its time."
        )
    if not has_analysis and scheme.corrects_with_initial:
        problems.append(f"{said} corrects with the analysis itself: give it with --analysis FILE.")
    return problems


def _check_same_time(first: Window, second: Window) -> None:
    one, other = first.nearest, second.nearest
    slack = max(one.header.time.quantum, other.header.time.quantum) + 0.01
    if one.is_dated and other.is_dated and abs(one.instant - other.instant) > slack:
        check_alike(one, [other], first.fields)  # another calendar is the likelier cause
        raise DfiError(
            f"The two runs are valid at different times: the analysis run is centred on {one}, "
            f"the guess run on {other}."
        )


def _valid_time(extras: Sequence[SideInput], at: str | None) -> tuple[State, float]:
    series = extras[0].series
    if at is not None:
        instant = series.parse(at)
        nearest = min(series.instants, key=lambda known: abs(known - instant))
        return series.first, float(nearest) if abs(nearest - instant) < 1 else instant
    if state := next(filter(None, (extra.only_state for extra in extras)), None):
        return state, state.instant
    raise DfiError(f"Every input holds several times ({series.span()}). Choose one with --at.")
