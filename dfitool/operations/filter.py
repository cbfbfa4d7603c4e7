"""`dfitool filter` does one stage of a scheme, on stored states."""

from collections.abc import Mapping

from dfitool.config.configuration import Configuration
from dfitool.errors import DfiError
from dfitool.files.paths import Files, PathLike, paths_of
from dfitool.operations.steps.closing import closing_formula, closing_inputs
from dfitool.operations.steps.inputs import Inputs, settings_for
from dfitool.operations.steps.later_boundaries import LaterBoundaries, check_later_boundaries
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.output_plan import Donors, request_for
from dfitool.operations.steps.sliding import filter_sliding
from dfitool.operations.steps.start_file import say_if_switched_off
from dfitool.operations.steps.window import find_window, stage_weights
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes.catalogue import INITIAL, scheme_for
from dfitool.states.likeness import check_donor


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
    boundaries: Files = (),
    shifted_boundaries: PathLike | None = None,
    options: Options | None = None,
) -> Result:
    """Filter one window of stored states, apply the scheme's formula, then LBIAS or LINCR.

    Parameters
    ----------
    files : path or list of paths
        The states of the window, as files, folders or globs.
    output : path
        The file to write.
    configuration : Configuration, optional
        The namelists, from `configure`. Without a step in them, that of the data is used.
    stage : str, optional
        The stage that the files belong to. By default it is the scheme's last.
    initial : path, optional
        The unfiltered state at the valid time. It gives what is not filtered, and scheme 3 and
        LBIAS need it.
    results : mapping of str to path, optional
        The outputs of earlier stages under the stages' names, for schemes 4 and 5.
    bias : path, optional
        What an LBIAS run wrote, for LINCR.
    at : str, optional
        The valid time in ISO 8601, if the files hold more than one window.
    running : bool
        Whether to write the plain filtered state at every time where the window fits.
    boundaries : path or sequence of paths, optional
        The model's boundary files, for `shifted_boundaries`.
    shifted_boundaries : path, optional
        Under NEDFI=6, a file to write with those boundaries from the result's time on.
    options : Options, optional
        The choice of fields, and how files are read and written.

    Returns
    -------
    Result
        What was written to `output`.

    Examples
    --------
    >>> configuration = dfitool.configure("fort.4")
    >>> result = dfitool.filter_files("forward.nc", "filtered.nc", configuration)
    """
    if running and (initial or results or bias or at):
        raise DfiError("--running takes no --initial, --result, --bias or --at.")
    if bool(boundaries) != (shifted_boundaries is not None) or (running and boundaries):
        raise DfiError("--boundaries and --shifted-boundaries go together, and without --running.")
    say_if_switched_off(configuration)
    inputs = Inputs(configuration, options or Options())
    series = inputs.series(files)
    settings = settings_for(inputs, series)
    scheme = scheme_for(settings)
    chosen_stage = scheme.stage(stage)
    weights = stage_weights(settings, chosen_stage)
    if running:
        return filter_sliding(inputs, series, output, settings, chosen_stage, weights)
    check_later_boundaries(settings, shifted_boundaries)
    boundary_files = paths_of(boundaries)
    inputs.paths += boundary_files
    sides = closing_inputs(inputs, settings, chosen_stage, initial, results or {}, bias)
    inputs.check_targets(output, shifted_boundaries)
    window = find_window(
        inputs, series, settings, chosen_stage, weights, at, sides.values(), sides.get(INITIAL)
    )
    if origin := window.origin_in(sides.get(INITIAL), scheme):
        check_donor(window.nearest, origin, window.fields)
        del sides[INITIAL]
    states = {name: side.at(window.nearest, window.instant) for name, side in sides.items()}
    expression, kind, time = closing_formula(settings, chosen_stage, window, states)
    initial_state = states.get(INITIAL)
    request = request_for(
        output,
        [time],
        window.fields,
        inputs.options,
        kind=kind,
        stage=chosen_stage.name,
        donors=Donors(origin or initial_state, centre=None if settings.enabled else initial_state),
    )
    later = LaterBoundaries(settings, boundary_files, shifted_boundaries, inputs.options.overwrite)
    with later.written_with(request):
        return write_sums({request: [expression]}, settings, inputs.options)
