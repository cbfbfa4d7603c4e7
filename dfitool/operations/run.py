"""`dfitool run`: a whole scheme, legs included."""

import logging
from dataclasses import replace
from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings, resolve
from dfitool.engine.expressions import Stored
from dfitool.errors import raise_if_any
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.models.protocol import Model
from dfitool.operations import bias as biases
from dfitool.operations.delivery import Order, deliver
from dfitool.operations.inputs import Inputs
from dfitool.operations.options import Options, Result
from dfitool.operations.provenance import check_same_filter, settings_text, without_lacking
from dfitool.operations.runners import RunSetup
from dfitool.operations.selection import clipped_fields, select_fields, selective_fields
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import scheme_for
from dfitool.storage.atomic import check_target
from dfitool.storage.blueprint import Record
from dfitool.storage.consistency import check_alike
from dfitool.storage.paths import Files, PathLike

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
    problems = _model_problems(model, boundaries, workdir, timeout, options)
    raise_if_any(
        problems + _formula_problems(settings, guess is not None, bias is not None, options)
    )

    analysis = inputs.starting_state(initial, at)
    valid = analysis.instant + weights.valid_offset if settings.scheme == 6 else None
    given_bias = inputs.extra(bias, "--bias", "bias") if bias and settings.enabled else None
    made = given_bias.series.headers if given_bias else []
    fields = select_fields([analysis.header], without_lacking(options, made), made)
    clipped = clipped_fields(analysis.header, fields, options)
    defined = dict.fromkeys(fields, analysis)
    order = Order(output, [Record(analysis)], [Stored(analysis)], defined, clipped=clipped)
    if not settings.enabled:
        unused = [Path(path) for path in (guess, bias) if path is not None]
        check_target(output, options.overwrite, inputs.paths + unused)
        log.warning("LDFI is off, so no model runs, and the output is the unfiltered state.")
        return deliver([order], settings, options)

    first_guess = stored_bias = None
    if guess is not None:
        first_guess = inputs.extra(guess, "--guess").at(analysis, analysis.instant)
    if given_bias is not None:
        instant = analysis.instant if valid is None else valid
        stored_bias = given_bias.at(analysis, instant)
        check_same_filter(stored_bias.header, settings_text(settings), fields)
    check_alike(analysis, filter(None, (first_guess, stored_bias)), fields)
    warn_if_weak(settings, weights)
    setup = RunSetup(
        inputs, settings, fields, selective_fields(analysis, fields, settings), timeout
    )
    chosen = setup.chosen_model(model, analysis, boundaries, keeps_legs=workdir is not None)
    check_target(output, options.overwrite, inputs.paths)

    with setup.runner(chosen, workdir, output) as evaluate:
        main = evaluate(analysis, "analysis-" if first_guess else "")
        if first_guess:
            f_g, g, *_ = evaluate(first_guess, "guess-")
            result, kind = formulas.incremental(g, main.filtered, f_g), "state"
        else:
            result, kind = biases.closed(
                main.filtered, settings, lambda: main.unfiltered, stored_bias
            )
        order = replace(
            order, records=[Record(analysis, valid)], recipe=[result], kind=kind, stage=stage.name
        )
        order = replace(order, donor=main.donor, adopt_from_donor=False, given=main.given)
        return deliver([order], settings, options, setup.selective)


def _formula_problems(
    settings: Settings, has_guess: bool, has_bias: bool, options: Options
) -> list[str]:
    if (has_guess or settings.write_bias) and settings.filter_name == QUICK_START:
        return ["LBIAS and --guess need a centred filter: quick-start is valid between two steps."]
    if not has_guess:
        return biases.request_problems(settings, has_bias, options)
    if has_bias:
        return ["--guess and --bias are two ways to the same result. Give one of them."]
    if settings.write_bias or settings.subtract_bias:
        log.info("With --guess the output is g + F(a) - F(g), whatever LBIAS and LINCR say.")
    return []


def _model_problems(
    model: str | Model | None,
    boundaries: Files,
    workdir: PathLike | None,
    timeout: float | None,
    options: Options,
) -> list[str]:
    problems = []
    if boundaries and model is not None:
        problems.append("--boundaries is for the built-in model. Name them in --model instead.")
    if workdir is not None and not isinstance(model, str | None):
        problems.append("A model object's states are never stored, so it has no use for workdir.")
    if timeout is not None and not timeout > 0:
        problems.append(f"--timeout must be a positive number of seconds, not {timeout}.")
    if options.in_order:
        problems.append("in_order does not apply: a run needs an initial state with a time.")
    return problems
