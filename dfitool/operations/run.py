"""`dfitool run`: a whole scheme, legs included."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings, resolve
from dfitool.engine.expressions import Expression, InMemory, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.models.command import Command
from dfitool.models.protocol import Model, Program
from dfitool.models.workdir import opened_workdir
from dfitool.operations import bias as biases
from dfitool.operations.delivery import Order, deliver
from dfitool.operations.file_run import FileRun
from dfitool.operations.inputs import Inputs, is_centred
from dfitool.operations.memory_run import MemoryRun
from dfitool.operations.options import Options, Result
from dfitool.operations.provenance import check_same_filter, settings_text
from dfitool.operations.selection import clipped_fields, select_fields, selective_fields
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import scheme_for
from dfitool.storage.atomic import check_target
from dfitool.storage.blueprint import Record
from dfitool.storage.consistency import check_alike
from dfitool.storage.layouts import SpectralField
from dfitool.storage.paths import Files, PathLike
from dfitool.storage.readers import load_fields
from dfitool.storage.series import State, format_time

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Outcome:
    filtered: Expression
    unfiltered: Expression
    #: Where the fields that are not filtered come from, if not from the initial state.
    donor: State | None = None
    given: Mapping[str, Expression] = field(default_factory=dict)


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
    scheme = scheme_for(settings)
    stage = scheme.stage()
    weights = weights_for(settings, stage.sampling)
    raise_if_any(_request_problems(settings, options, model, guess, bias, boundaries, workdir))
    if (guess or settings.write_bias) and not is_centred(weights):
        raise DfiError(
            "LBIAS and --guess need a centred filter: quick-start is valid between two steps."
        )

    analysis = inputs.starting_state(initial, at)
    valid = analysis.instant + (weights.valid_offset if scheme.number == 6 else 0.0)
    fields = select_fields([analysis.header], options)
    first_guess = inputs.extra(guess, "--guess").at(analysis, analysis.instant) if guess else None
    stored_bias = (
        inputs.extra(bias, "--bias", "bias").at(analysis, valid)
        if bias and settings.enabled
        else None
    )
    check_alike(analysis, filter(None, (first_guess, stored_bias)), fields)
    if stored_bias:
        check_same_filter(stored_bias.header, settings_text(settings), fields)
    selective = selective_fields(analysis, fields, settings)
    order = Order(
        output,
        [Record(analysis)],
        [Stored(analysis)],
        dict.fromkeys(fields, analysis),
        stage=stage.name,
        adopt_from_donor=False,
        clipped=clipped_fields(analysis.header, fields, options),
    )
    if not settings.enabled:
        check_target(output, options.overwrite, [*inputs.paths, *([Path(bias)] if bias else [])])
        log.warning("LDFI is off, so no model runs, and the output is the unfiltered state.")
        return deliver([order], settings, options)

    warn_if_weak(settings, weights)
    runner: Model | Program
    if model is None:
        from dfitool.operations.forecast import builtin_for_scheme

        runner = builtin_for_scheme(
            inputs, analysis, scheme, boundaries, timeout, keeps_legs=workdir is not None
        )
    else:
        runner = Command(model, timeout) if isinstance(model, str) else model
    uses_files = isinstance(model, str) or workdir is not None
    check_target(output, options.overwrite, inputs.paths)
    starts = {"analysis-": analysis, "guess-": first_guess} if first_guess else {"": analysis}

    with ExitStack() as stack:
        if uses_files:
            folder = stack.enter_context(
                opened_workdir(workdir, output, [*inputs.paths, Path(output)])
            )
            runs = (
                FileRun(
                    cast(Program, runner),
                    folder,
                    settings,
                    options,
                    state,
                    fields,
                    selective,
                    prefix,
                )
                for prefix, state in starts.items()
            )
            outcomes = [_Outcome(f, Stored(x), donor=x) for f, x in map(FileRun.evaluate, runs)]
        else:
            outcomes = [
                _in_memory(cast(Model, runner), settings, state, fields, selective, timeout, prefix)
                for prefix, state in starts.items()
            ]
        main, kind = outcomes[0], "state"
        if first_guess:
            expression = formulas.incremental(
                outcomes[1].unfiltered, main.filtered, outcomes[1].filtered
            )
        else:
            expression, kind = biases.closed(
                main.filtered, settings, lambda: main.unfiltered, stored_bias
            )
        records = [Record(analysis, valid if scheme.number == 6 else None)]
        order = replace(
            order,
            records=records,
            recipe=[expression],
            kind=kind,
            donor=main.donor,
            given=main.given,
        )
        return deliver([order], settings, options, selective)


def _in_memory(
    model: Model,
    settings: Settings,
    state: State,
    fields: Sequence[str],
    selective: Mapping[str, SpectralField],
    timeout: float | None,
    prefix: str,
) -> _Outcome:
    header = state.header
    names = [
        name
        for name, v in header.variables.items()
        if v.is_numeric and name not in header.time.names
    ]
    wavenumbers = {name: layout.wavenumbers() for name, layout in selective.items()}

    def date(offset: float) -> str:
        return format_time(header, state.instant + offset)

    run = MemoryRun(model, settings, fields, wavenumbers, date, timeout, prefix)
    filtered, unfiltered = map(InMemory, run.evaluate(load_fields(state, names)))
    moved_on = [name for name in header.field_names() if settings.scheme == 6]
    return _Outcome(filtered, unfiltered, given=dict.fromkeys(moved_on, unfiltered))


def _request_problems(
    settings: Settings,
    options: Options,
    model: str | Model | None,
    guess: PathLike | None,
    bias: PathLike | None,
    boundaries: Files,
    workdir: PathLike | None,
) -> list[str]:
    problems = []
    if guess is None:
        problems += biases.request_problems(settings, bias is not None, options)
    elif bias is not None:
        problems.append("--guess and --bias are two ways to the same result. Give one of them.")
    elif settings.write_bias or settings.subtract_bias:
        log.info("With --guess the output is g + F(a) - F(g), whatever LBIAS and LINCR say.")
    if boundaries and model is not None:
        problems.append(
            "--boundaries is for the built-in model. Name them in the --model command instead."
        )
    if workdir is not None and not isinstance(model, str | None):
        problems.append("A model object's states are never stored, so it has no use for workdir.")
    if options.in_order:
        problems.append(
            "A run needs an initial state that tells its time, so in_order does not apply."
        )
    return problems
