"""`dfitool run`: a whole scheme, legs included."""

import logging
from dataclasses import replace
from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings, resolve
from dfitool.engine.expressions import Stored
from dfitool.errors import raise_if_any
from dfitool.files.paths import Files, PathLike
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.models.protocol import Model
from dfitool.operations.steps import provenance
from dfitool.operations.steps.closing import bias_problems, with_bias
from dfitool.operations.steps.driver import Driver, ModelChoice
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.selection import select_fields, selective_fields
from dfitool.operations.steps.writing import output_for, write_sums
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.likeness import check_alike
from dfitool.states.output import OutputTime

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
    """Run a whole scheme from the state in `initial`.

    `model` is a command as for ``--model``, a model object, or None for the built-in model. The
    other keywords are the flags of ``dfitool run``.
    """
    options = options or Options()
    inputs, settings = Inputs(configuration, options), resolve(configuration)
    stage = scheme_for(settings).stage()
    weights = weights_for(settings, stage.sampling)
    choice = ModelChoice(model, boundaries, guess_boundaries, dfi_boundaries, workdir, timeout)
    problems = choice.problems(guess is not None)
    if options.in_order:
        problems.append("in_order does not apply: a run needs an initial state with a time.")
    raise_if_any(
        problems + _formula_problems(settings, guess is not None, bias is not None, options)
    )

    analysis = inputs.starting_state(initial, at)
    valid = analysis.instant + weights.valid_offset if scheme_for(settings).is_valid_later else None
    given_bias = inputs.side_input(bias, "--bias", "bias") if bias and settings.enabled else None
    made = given_bias.series.headers if given_bias else []
    fields = select_fields([analysis.header], provenance.without_lacking(options, made), made)
    described = output_for(output, [OutputTime(analysis)], fields, options)
    if not settings.enabled:
        inputs.paths += [Path(path) for path in (guess, bias) if path is not None]
        inputs.check_targets(output)
        log.warning("LDFI is off, so no model runs, and the output is the unfiltered state.")
        return write_sums({described: [Stored(analysis)]}, settings, options)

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
    described = replace(described, stage=stage.name, adopt_from_donor=False)
    with driver.outcomes(analysis, first_guess, output) as (main, *of_guess):
        if of_guess:
            f_g, g, *_ = of_guess[0]
            result, kind = formulas.incremental(g, main.filtered, f_g), "state"
        else:
            result, kind = with_bias(main.filtered, settings, lambda: main.unfiltered, stored_bias)
        output_time = [OutputTime(analysis, valid)]
        described = replace(
            described, times=output_time, kind=kind, donor=main.donor, centre=main.centre
        )
        formula = {described: [result]}
        return write_sums(formula, settings, options, selective=driver.selective, given=main.given)


def _formula_problems(
    settings: Settings, has_guess: bool, has_bias: bool, options: Options
) -> list[str]:
    if (has_guess or settings.write_bias) and settings.filter_name == QUICK_START:
        return ["LBIAS and --guess need a centred filter: quick-start is valid between two steps."]
    if not has_guess:
        return bias_problems(settings, has_bias, options)
    if has_bias:
        return ["--guess and --bias are two ways to the same result. Give one of them."]
    if settings.write_bias or settings.subtract_bias:
        log.info("With --guess the output is g + F(a) - F(g), whatever LBIAS and LINCR say.")
    return []
