"""`dfitool run` runs a whole scheme from a stored state, with the model's legs included."""

import logging
from dataclasses import replace
from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings, resolve
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import raise_if_any
from dfitool.files.paths import Files, PathLike
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.models.protocol import Model
from dfitool.operations.steps import provenance
from dfitool.operations.steps.closing import bias_problems, output_kind
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.legs.driver import Driver, Outcome
from dfitool.operations.steps.legs.model_choice import ModelChoice
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.output_plan import Donors, request_for
from dfitool.operations.steps.selection import select_fields, selective_fields
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes.catalogue import scheme_for
from dfitool.schemes.closing import GuessTerms, close
from dfitool.states.likeness import check_alike
from dfitool.states.output import OutputTime
from dfitool.states.series import State

log = logging.getLogger(__name__)


def run(
    initial: PathLike,
    output: PathLike,
    configuration: Configuration,
    *,
    model: str | Model | None = None,
    guess: PathLike | None = None,
    bias: PathLike | None = None,
    boundaries: Files = (),
    guess_boundaries: Files = (),
    dfi_boundaries: str = "hold",
    at: str | None = None,
    workdir: PathLike | None = None,
    timeout: float | None = None,
    options: Options | None = None,
) -> Result:
    """Run a whole scheme from a stored state, and write the initialised state.

    Parameters
    ----------
    initial : path
        The file with the state to start from.
    output : path
        The file to write.
    configuration : Configuration
        The namelists and overrides, from `configure`.
    model : str or Model, optional
        A command as for ``--model``, or a model object. The default is the built-in model.
    guess : path, optional
        The first guess g. With it the result is incremental: g + F(a) − F(g).
    bias : path, optional
        The output of an LBIAS run, which LINCR subtracts.
    boundaries, guess_boundaries : path or sequence of paths, optional
        The lateral boundaries of the run from `initial`, and of that from `guess`.
    dfi_boundaries : {"hold", "fixed", "extrapolate"}
        What the built-in model's boundaries do during the legs, as for ``--dfi-boundaries``.
    at : str, optional
        The time to start from, if `initial` holds several.
    workdir : path, optional
        A folder in which the legs are kept, so that a later call can use them again.
    timeout : float, optional
        The seconds that each leg may take.
    options : Options, optional
        The flags that all operations on files share.

    Returns
    -------
    Result
        The path, kind and time of the output, and the fields that were filtered.

    Examples
    --------
    >>> run("analysis.nc", "start.nc", configure("fort.4"), guess="guess.nc").kind
    'state'
    """
    options = options or Options()
    inputs = Inputs(configuration, options)
    settings = resolve(configuration)
    scheme = scheme_for(settings)
    stage = scheme.stage()
    weights = weights_for(settings, stage.sampling)
    choice = ModelChoice(model, boundaries, guess_boundaries, dfi_boundaries, workdir, timeout)
    _check_request(settings, choice, options, guess is not None, bias is not None)

    analysis = inputs.starting_state(initial, at)
    valid = analysis.instant + weights.valid_offset if scheme.is_valid_later else None
    given_bias = inputs.side_input(bias, "--bias", "bias") if bias and settings.enabled else None
    bias_headers = given_bias.series.headers if given_bias else []
    matching_bias = provenance.options_matching(options, bias_headers)
    fields = select_fields([analysis.header], matching_bias, bias_headers)
    request = request_for(output, [OutputTime(analysis)], fields, options)
    if not settings.enabled:
        inputs.paths += [Path(path) for path in (guess, bias) if path is not None]
        inputs.check_targets(output)
        log.warning("LDFI is off, so no model runs, and the output is the unfiltered state.")
        return write_sums({request: [Stored(analysis)]}, settings, options)

    first_guess = stored_bias = None
    if guess is not None:
        first_guess = inputs.side_input(guess, "--guess").at(analysis, analysis.instant)
    if given_bias is not None:
        instant = analysis.instant if valid is None else valid
        stored_bias = given_bias.at(analysis, instant)
        provenance.check_same_filter(stored_bias.header, provenance.settings_text(settings), fields)
    check_alike(analysis, filter(None, (first_guess, stored_bias)), fields)
    warn_if_weak(settings, weights)
    selective = selective_fields(analysis, fields, settings, options)
    driver = Driver(inputs, settings, fields, selective, choice)
    with driver.outcomes(analysis, first_guess, output) as (main, of_guess):
        result = _closed(settings, main, of_guess, stored_bias)
        request = replace(
            request,
            times=[OutputTime(analysis, valid)],
            kind=output_kind(settings, has_guess=of_guess is not None),
            stage=stage.name,
            donors=Donors(main.donor, main.centre, adds_variables=False),
        )
        formula = {request: [result]}
        return write_sums(formula, settings, options, selective=driver.selective, given=main.given)


def _closed(
    settings: Settings, of_analysis: Outcome, of_guess: Outcome | None, bias: State | None
) -> Expression:
    """Return the formula of the output, from the outcomes of the runs and any stored bias."""
    return close(
        settings,
        of_analysis.filtered,
        lambda: of_analysis.unfiltered,
        guess=None if of_guess is None else GuessTerms(of_guess.filtered, of_guess.unfiltered),
        stored_bias=None if bias is None else Stored(bias),
    )


def _check_request(
    settings: Settings, choice: ModelChoice, options: Options, has_guess: bool, has_bias: bool
) -> None:
    """Raise one error that lists all the arguments which do not go together."""
    problems = choice.problems(has_guess)
    if options.in_order:
        problems.append("in_order does not apply: a run needs an initial state with a time.")
    raise_if_any(problems + _closing_problems(settings, has_guess, has_bias, options))


def _closing_problems(
    settings: Settings, has_guess: bool, has_bias: bool, options: Options
) -> list[str]:
    """Return a sentence for any clash among --guess, --bias, LBIAS, LINCR and the filter."""
    if (has_guess or settings.write_bias) and settings.filter_name == QUICK_START:
        return ["LBIAS and --guess need a centred filter: quick-start is valid between two steps."]
    if not has_guess:
        return bias_problems(settings, has_bias, options)
    if has_bias:
        return ["--guess and --bias are two ways to the same result. Give one of them."]
    if settings.write_bias or settings.subtract_bias:
        log.info("With --guess the output is g + F(a) - F(g), whatever LBIAS and LINCR say.")
    return []
