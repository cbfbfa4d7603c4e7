"""What follows the filter: the scheme's correction, then LBIAS or LINCR."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.files.paths import PathLike
from dfitool.operations.steps import provenance
from dfitool.operations.steps.inputs import Inputs, SideInput
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.window import Window
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import INITIAL, Scheme, Stage, scheme_for
from dfitool.states.likeness import check_alike, check_donor
from dfitool.states.output import OutputTime
from dfitool.states.series import State

log = logging.getLogger(__name__)


def closing_inputs(
    inputs: Inputs,
    settings: Settings,
    stage: Stage,
    initial: PathLike | None,
    results: Mapping[str, PathLike],
    bias: PathLike | None,
) -> dict[str, SideInput]:
    """Check that what the stage's formula needs was given, and open it."""
    scheme, made = scheme_for(settings), {}
    if _closes(settings, stage):
        problems = _lacking(scheme, settings, initial is not None, results)
        raise_if_any(problems + bias_problems(settings, bias is not None, inputs.options))
        made = {name: _earlier_result(inputs, name, file) for name, file in results.items()}
        made |= {"bias": inputs.side_input(bias, "--bias", "bias")} if bias is not None else {}
    elif settings.enabled and (results or bias or settings.write_bias or settings.subtract_bias):
        log.info(
            "Stage %s is not the last: LBIAS, LINCR, --bias and --result do not apply.", stage.name
        )
    inputs.paths += [Path(path) for path in (*results.values(), bias) if path is not None]
    inputs.options = provenance.without_lacking(
        inputs.options, [e.series.first.header for e in made.values()]
    )
    return (
        {INITIAL: inputs.side_input(initial, "--initial")} if initial is not None else {}
    ) | made


def closing_formula(
    settings: Settings, stage: Stage, window: Window, states: Mapping[str, State]
) -> tuple[Expression, str, OutputTime]:
    """What is written for a stage, the kind of file that it makes, and its time."""
    initial, record = states.get(INITIAL), window.record
    check_donor(window.nearest, initial, window.fields)
    expression: Expression = window.filtered
    kind = "state"
    if not settings.enabled:
        source = initial or window.nearest
        log.warning("LDFI is off, so the output is the unfiltered state, %s.", source)
        expression, record = Stored(source), record if initial else OutputTime(source)
    elif _closes(settings, stage):
        for earlier in (state for name, state in states.items() if name != INITIAL):
            provenance.check_same_filter(
                earlier.header, provenance.settings_text(settings), window.fields
            )
        expression, kind = with_bias(
            window.scheme_result(scheme_for(settings), states),
            settings,
            lambda: Stored(initial or window.unfiltered("--initial")),
            states.get("bias"),
        )
    checked = set(window.filtered.window)
    check_alike(window.nearest, (s for s in expression.states() if s not in checked), window.fields)
    return expression, kind, record


def _closes(settings: Settings, stage: Stage) -> bool:
    return settings.enabled and stage == scheme_for(settings).stages[-1]


def bias_problems(settings: Settings, has_bias: bool, options: Options) -> list[str]:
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


def with_bias(
    filtered: Expression,
    settings: Settings,
    unfiltered: Callable[[], Expression],
    bias: State | None,
) -> tuple[Expression, str]:
    """What is written for F(X), and the kind of file that it makes."""
    if settings.write_bias:
        return formulas.bias(filtered, unfiltered()), "bias"
    if settings.subtract_bias and bias is not None:
        return formulas.debiased(filtered, Stored(bias)), "state"
    return filtered, "state"


def _lacking(
    scheme: Scheme, settings: Settings, has_initial: bool, results: Mapping[str, PathLike]
) -> list[str]:
    said = f"NEDFI={scheme.number}"
    problems = [
        f"{said} needs the filtered state of its stage {name}: give --result {name}=FILE, the "
        f"output of `dfitool filter --stage {name}`."
        for name in scheme.earlier_results
        if name not in results
    ]
    takes = " and ".join(scheme.earlier_results) or "none"
    problems += [
        f"--result {name}: {said} has no use for it. The results that it takes: {takes}."
        for name in results
        if name not in scheme.earlier_results
    ]
    if not has_initial and scheme.corrects_with_initial:
        problems.append(f"{said} corrects with the initial state: give it with --initial FILE.")
    elif not has_initial and settings.write_bias and not scheme.window_holds_unfiltered:
        problems.append(
            f"LBIAS needs the unfiltered state: give it with --initial FILE. In {said} the centre "
            "of the window is not that state, but a model run's way back to its time."
        )
    return problems


def _earlier_result(inputs: Inputs, stage: str, file: PathLike) -> SideInput:
    extra = inputs.side_input(file, f"--result {stage}")
    made_as = extra.series.first.header.attributes.get(provenance.STAGE_ATTRIBUTE, stage)
    if made_as != stage:
        raise DfiError(f"--result {stage}: {extra.series.label} is the output of stage {made_as}.")
    return extra
