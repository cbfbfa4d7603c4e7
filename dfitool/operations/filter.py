"""`dfitool filter`: one stage of a scheme, on stored states."""

from collections.abc import Mapping

from dfitool.config.configuration import Configuration
from dfitool.errors import DfiError
from dfitool.files.paths import Files, PathLike
from dfitool.operations.steps.closing import closing_formula, closing_inputs
from dfitool.operations.steps.inputs import Inputs, settings_for
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.sliding import filter_sliding
from dfitool.operations.steps.window import find_window, stage_weights
from dfitool.operations.steps.writing import output_for, write_sums
from dfitool.schemes.catalogue import INITIAL, scheme_for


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
    if running and (initial or results or bias or at):
        raise DfiError("--running takes no --initial, --result, --bias or --at.")
    inputs = Inputs(configuration, options or Options())
    series = inputs.series(files)
    settings = settings_for(inputs, series)
    chosen = scheme_for(settings).stage(stage)
    weights = stage_weights(settings, chosen)
    if running:
        return filter_sliding(inputs, series, output, settings, chosen, weights)
    extras = closing_inputs(inputs, settings, chosen, initial, results or {}, bias)
    inputs.check_targets(output)
    window = find_window(inputs, series, settings, chosen, weights, at, extras.values())
    states = {name: extra.at(window.nearest, window.instant) for name, extra in extras.items()}
    expression, kind, record = closing_formula(settings, chosen, window, states)
    details = {"kind": kind, "stage": chosen.name, "donor": states.get(INITIAL)}
    details |= {} if settings.enabled else {"centre": states.get(INITIAL)}
    described = output_for(output, [record], window.fields, inputs.options, **details)
    return write_sums({described: [expression]}, settings, inputs.options)
