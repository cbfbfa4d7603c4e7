"""`dfitool filter`: one stage of a scheme, on stored states."""

import logging
from collections.abc import Mapping
from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.operations import bias as biases
from dfitool.operations.delivery import Order, deliver
from dfitool.operations.inputs import Extra, Inputs, settings_for
from dfitool.operations.options import Options, Result
from dfitool.operations.provenance import (
    STAGE_ATTRIBUTE,
    check_same_filter,
    settings_text,
    without_lacking,
)
from dfitool.operations.running import filter_running
from dfitool.operations.selection import clipped_fields, selective_fields
from dfitool.operations.window import StageWindow, find_window
from dfitool.schemes.catalogue import INITIAL, Scheme, scheme_for
from dfitool.storage.atomic import check_target
from dfitool.storage.blueprint import Record
from dfitool.storage.consistency import check_alike, check_donor
from dfitool.storage.paths import Files, PathLike
from dfitool.storage.series import State

log = logging.getLogger(__name__)


def filter_files(
    files: Files,
    output: PathLike,
    configuration: Configuration | None = None,
    *,
    stage: str | None = None,
    initial: PathLike | None = None,
    results: Mapping[str, PathLike] | None = None,
    bias: PathLike | None = None,
    at: str | None = None,
    running: bool = False,
    options: Options | None = None,
) -> Result:
    """Filter one window of stored states, apply the scheme's formula, then LBIAS or LINCR.

    The keywords are the flags of ``dfitool filter``.
    """
    options, results = options or Options(), results or {}
    if running and (initial or results or bias or at):
        raise DfiError(
            "--running gives plain filtered states, and takes no --initial, --result, "
            "--bias or --at."
        )
    inputs = Inputs(configuration, options)
    headers = inputs.headers(files)
    settings = settings_for(inputs, headers)
    scheme = scheme_for(settings)
    chosen = scheme.stage(stage)
    weights = weights_for(settings, chosen.sampling)
    if settings.enabled:
        warn_if_weak(settings, weights)
    if running:
        check_target(output, options.overwrite, inputs.paths)
        return filter_running(inputs, headers, output, settings, chosen, weights)

    closes = chosen is scheme.stages[-1] and settings.enabled
    if closes:
        problems = _lacking(scheme, settings, initial is not None, results)
        raise_if_any(problems + biases.request_problems(settings, bias is not None, options))
    elif settings.enabled and (results or bias or settings.write_bias or settings.subtract_bias):
        log.info(
            "Stage %s is not the last: LBIAS, LINCR, --bias and --result do not apply.", chosen.name
        )
    extras = {INITIAL: inputs.extra(initial, "--initial")} if initial is not None else {}
    if closes:
        extras |= {name: _earlier_result(inputs, name, file) for name, file in results.items()}
        extras |= {"bias": inputs.extra(bias, "--bias", "bias")} if bias is not None else {}
    unused = [path for path in (*results.values(), bias) if path is not None]
    check_target(output, options.overwrite, [*inputs.paths, *map(Path, unused)])

    anchor = next(filter(None, (extra.only_state for extra in extras.values())), None)
    companions = [extra.series.first.header for extra in extras.values()]
    made = [extra.series.first.header for name, extra in extras.items() if name != INITIAL]
    inputs.options = without_lacking(options, made)
    window = find_window(
        inputs, headers, settings, chosen, weights, at=at, anchor=anchor, companions=companions
    )
    states = {name: extra.at(window.nearest, window.instant) for name, extra in extras.items()}
    fields, record, donor = window.fields, window.record, states.get(INITIAL)
    check_donor(window.nearest, donor, fields)

    expression: Expression = window.filtered
    kind = "state"
    if not settings.enabled:
        source = donor or window.nearest
        log.warning("LDFI is off, so the output is the unfiltered state, %s.", source)
        expression, record = Stored(source), record if donor else Record(source)
    elif closes:
        expression, kind = _closing_formula(scheme, settings, window, states)
    checked = set(window.filtered.window)
    check_alike(window.nearest, (s for s in expression.states() if s not in checked), fields)
    clipped = clipped_fields(window.nearest.header, fields, options)
    defined = dict.fromkeys(fields, window.nearest)
    order = Order(
        output, [record], [expression], defined, kind, chosen.name, donor, clipped=clipped
    )
    return deliver([order], settings, options, selective_fields(window.nearest, fields, settings))


def _closing_formula(
    scheme: Scheme, settings: Settings, window: StageWindow, states: Mapping[str, State]
) -> tuple[Expression, str]:
    def unfiltered() -> Expression:
        return Stored(states.get(INITIAL) or window.unfiltered("--initial"))

    for name, earlier in states.items():
        if name != INITIAL:
            check_same_filter(earlier.header, settings_text(settings), window.fields)
    result = window.scheme_result(scheme, states)
    return biases.closed(result, settings, unfiltered, states.get("bias"))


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
    if not has_initial and INITIAL in scheme.terms:
        problems.append(f"{said} corrects with the initial state: give it with --initial FILE.")
    elif not has_initial and settings.write_bias and not scheme.window_holds_unfiltered:
        problems.append(
            f"LBIAS needs the unfiltered state: give it with --initial FILE. In {said} the centre "
            "of the window is not that state, but a model run's way back to its time."
        )
    return problems


def _earlier_result(inputs: Inputs, stage: str, file: PathLike) -> Extra:
    extra = inputs.extra(file, f"--result {stage}")
    made_as = extra.series.first.header.attributes.get(STAGE_ATTRIBUTE, stage)
    if made_as != stage:
        raise DfiError(f"--result {stage}: {extra.series.label} is the output of stage {made_as}.")
    return extra
