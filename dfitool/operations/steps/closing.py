"""These steps close a scheme on stored states: with its correction, then LBIAS or LINCR."""

import logging
from collections.abc import Mapping
from pathlib import Path

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.files.paths import PathLike
from dfitool.operations.steps import provenance
from dfitool.operations.steps.inputs import Inputs, SideInput
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.window import Window
from dfitool.schemes.catalogue import INITIAL, Scheme, Stage, scheme_for
from dfitool.schemes.closing import close, gives_bias
from dfitool.states.likeness import check_alike, check_donor
from dfitool.states.output import OutputTime
from dfitool.states.series import State

log = logging.getLogger(__name__)

_BIAS = "bias"  # the name of --bias among the side inputs


def closing_inputs(
    inputs: Inputs,
    settings: Settings,
    stage: Stage,
    initial: PathLike | None,
    results: Mapping[str, PathLike],
    bias: PathLike | None,
) -> dict[str, SideInput]:
    """Check that what the stage's formula needs was given, and open it.

    `initial`, `results` and `bias` are the files of --initial, --result and --bias. They come back
    under the names by which `closing_formula` knows them.
    """
    products: dict[str, SideInput] = {}  # what dfitool itself has made before
    if _is_closing_stage(settings, stage):
        problems = _term_problems(scheme_for(settings), settings, initial is not None, results)
        raise_if_any(problems + bias_problems(settings, bias is not None, inputs.options))
        products = {name: _earlier_result(inputs, name, file) for name, file in results.items()}
        if bias is not None:
            products[_BIAS] = inputs.side_input(bias, "--bias", "bias")
    elif settings.enabled and (results or bias or settings.write_bias or settings.subtract_bias):
        log.info(
            "Stage %s is not the last: LBIAS, LINCR, --bias and --result do not apply.", stage.name
        )
    inputs.paths += [Path(path) for path in (*results.values(), bias) if path is not None]
    headers = [product.series.first.header for product in products.values()]
    inputs.options = provenance.options_matching(inputs.options, headers)
    if initial is None:
        return products
    return {INITIAL: inputs.side_input(initial, "--initial"), **products}


def closing_formula(
    settings: Settings, stage: Stage, window: Window, states: Mapping[str, State]
) -> tuple[Expression, str, OutputTime]:
    """Return what is written for a stage, the kind of file that it makes, and its time.

    `states` has a state from each file that `closing_inputs` opened, under the same name.
    """
    initial = states.get(INITIAL)
    output_time = window.output_time
    check_donor(window.nearest, initial, window.fields)
    expression: Expression = window.filtered
    kind = "state"
    if not settings.enabled:
        source = initial or window.nearest
        log.warning("LDFI is off, so the output is the unfiltered state, %s.", source)
        expression = Stored(source)
        if initial is None:
            output_time = OutputTime(source)
    elif _is_closing_stage(settings, stage):
        expression = _closed(settings, window, states)
        kind = output_kind(settings, has_guess=False)
    in_window = set(window.filtered.window)  # these have been checked already
    unchecked = (state for state in expression.states() if state not in in_window)
    check_alike(window.nearest, unchecked, window.fields)
    return expression, kind, output_time


def _closed(settings: Settings, window: Window, states: Mapping[str, State]) -> Expression:
    """Return the scheme's formula on its last window, with LBIAS or LINCR applied."""
    settings_text = provenance.settings_text(settings)
    for name, state in states.items():
        if name != INITIAL:
            provenance.check_same_filter(state.header, settings_text, window.fields)
    return close(
        settings,
        window.scheme_result(scheme_for(settings), states),
        lambda: Stored(states.get(INITIAL) or window.unfiltered("--initial")),
        stored_bias=Stored(states[_BIAS]) if _BIAS in states else None,
    )


def _is_closing_stage(settings: Settings, stage: Stage) -> bool:
    return settings.enabled and stage == scheme_for(settings).stages[-1]


def output_kind(settings: Settings, has_guess: bool) -> str:
    """Return the kind of file that a whole scheme writes: "bias" or "state"."""
    return "bias" if gives_bias(settings, has_guess) else "state"


def bias_problems(settings: Settings, has_bias: bool, options: Options) -> list[str]:
    """Return a sentence for any way in which LBIAS or LINCR does not go with the other options."""
    if settings.subtract_bias and not has_bias:
        return ["LINCR is on, so --bias FILE is needed: the output of an LBIAS run on the guess."]
    if has_bias and settings.enabled and not settings.subtract_bias:
        return [
            "--bias was given, but LINCR is off. Add --set LINCR=true --set LBIAS=false, "
            "or leave it out."
        ]
    if settings.write_bias and options.non_negative:
        return ["--non-negative would spoil a bias, which has both signs. Use it in the LINCR run."]
    return []


def _term_problems(
    scheme: Scheme, settings: Settings, has_initial: bool, results: Mapping[str, PathLike]
) -> list[str]:
    """Return a sentence for each state that the formula lacks, or that it has no use for."""
    nedfi = f"NEDFI={scheme.number}"
    problems = [
        f"{nedfi} needs the filtered state of its stage {name}: give --result {name}=FILE, the "
        f"output of `dfitool filter --stage {name}`."
        for name in scheme.earlier_results
        if name not in results
    ]
    takes = " and ".join(scheme.earlier_results) or "none"
    problems += [
        f"--result {name}: {nedfi} has no use for it. The results that it takes: {takes}."
        for name in results
        if name not in scheme.earlier_results
    ]
    if not has_initial and scheme.corrects_with_initial:
        problems.append(f"{nedfi} corrects with the initial state: give it with --initial FILE.")
    elif not has_initial and settings.write_bias and not scheme.window_holds_unfiltered:
        problems.append(
            f"LBIAS needs the unfiltered state: give it with --initial FILE. In {nedfi} the centre "
            "of the window is not that state, but a model run's way back to its time."
        )
    return problems


def _earlier_result(inputs: Inputs, stage: str, file: PathLike) -> SideInput:
    """Open the filtered state of an earlier `stage`, and refuse one that another stage made."""
    result = inputs.side_input(file, f"--result {stage}")
    made_as = result.series.first.header.attributes.get(provenance.STAGE_ATTRIBUTE, stage)
    if made_as != stage:
        raise DfiError(f"--result {stage}: {result.series.label} is the output of stage {made_as}.")
    return result
