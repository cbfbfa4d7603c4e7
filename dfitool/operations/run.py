"""`dfitool run` runs a whole scheme from a stored state, with the model's legs included."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from dfitool.config.configuration import Configuration
from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings, resolve
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, raise_if_any
from dfitool.files.paths import Files, PathLike
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.models.protocol import Model
from dfitool.operations.steps.closing import bias_problems, output_kind
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.later_boundaries import LaterBoundaries, check_later_boundaries
from dfitool.operations.steps.legs.driver import Driver, Outcome
from dfitool.operations.steps.legs.jobs import Job, RunFiles, files_by_domain, open_job
from dfitool.operations.steps.legs.model_choice import ModelChoice
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.output_plan import Donors
from dfitool.operations.steps.start_file import say_if_switched_off
from dfitool.operations.steps.writing import SumJob, write_together
from dfitool.schemes.catalogue import scheme_for
from dfitool.schemes.closing import GuessTerms, close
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
    dfi_boundaries: str | None = None,
    shifted_boundaries: PathLike | None = None,
    at: str | None = None,
    workdir: PathLike | None = None,
    timeout: float | None = None,
    launcher: str | None = None,
    depends: Files = (),
    options: Options | None = None,
) -> Result:
    """Run a whole scheme from a stored state, and write the initialised state.

    Parameters
    ----------
    initial : path
        The file with the state to start from. For a model with nests, ``{domain}`` stands for d01,
        d02 and so on, here and in `output`, `guess` and `bias`.
    output : path
        The file to write.
    configuration : Configuration
        The namelists and overrides, from `configure`.
    model : str or Model, optional
        A command or ``wrf:FOLDER`` as for ``--model``, or a model object. The default is the
        built-in model.
    guess : path, optional
        The first guess g. With it the result is incremental: g + F(a) − F(g).
    bias : path, optional
        The output of an LBIAS run, which LINCR subtracts.
    boundaries, guess_boundaries : path or sequence of paths, optional
        The lateral boundaries of the run from `initial`, and of that from `guess`.
    dfi_boundaries : {"hold", "fixed", "extrapolate"}, optional
        What the boundaries do during the legs, as for ``--dfi-boundaries``.
    shifted_boundaries : path, optional
        Under NEDFI=6, a file to write with the boundaries from the result's time on.
    at : str, optional
        The time to start from, if `initial` holds several.
    workdir : path, optional
        A folder in which the legs are kept, so that a later call can use them again.
    timeout : float, optional
        The seconds that each leg may take.
    launcher : str, optional
        The words that go before the program in ``wrf:FOLDER``, such as ``mpirun -n 64``.
    depends : path or sequence of paths, optional
        Further files or folders. A kept leg is run again if one of them changes.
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
    choice = ModelChoice(
        model, boundaries, guess_boundaries, dfi_boundaries, workdir, timeout, launcher, depends
    )
    if (folder := choice.run_folder) is not None:
        configuration = folder.runner.configuration_for(configuration, folder.path)
    say_if_switched_off(configuration)
    inputs = Inputs(configuration, options)
    settings = resolve(configuration)
    weights = weights_for(settings, scheme_for(settings).stage().sampling)
    _check_request(settings, choice, options, guess is not None, bias is not None)
    check_later_boundaries(settings, shifted_boundaries)

    by_domain = files_by_domain(RunFiles(initial, output, guess, bias), choice, configuration)
    jobs = [open_job(inputs, settings, files, at) for files in by_domain]
    if not settings.enabled:
        inputs.check_targets(*(job.request.target for job in jobs))
        log.warning("LDFI is off, so no model runs, and the output is the unfiltered state.")
        return _write([_copy_of(job) for job in jobs], options)

    warn_if_weak(settings, weights)
    guesses = [job.guess for job in jobs if job.guess] or None
    driver = Driver(inputs, choice, [job.domain for job in jobs], guesses)
    later = LaterBoundaries(settings, driver.boundary_files, shifted_boundaries, options.overwrite)
    if shifted_boundaries is not None and not later.sources:
        raise DfiError("--shifted-boundaries needs the boundaries to shift: give --boundaries.")
    targets = [job.request.target for job in jobs]
    targets += [] if shifted_boundaries is None else [shifted_boundaries]
    with driver.outcomes(targets) as (of_analysis, of_guess):
        sums = [
            _result_of(job, of_analysis[index], of_guess[index] if of_guess else None)
            for index, job in enumerate(jobs)
        ]
        with later.written_with(next(iter(sums[0].formulas))):
            return _write(sums, options)


def _copy_of(job: Job) -> SumJob:
    """Return the sums that write a domain's initial state as it is."""
    domain = job.domain
    return SumJob({job.request: [Stored(domain.initial)]}, domain.settings, None, {})


def _result_of(job: Job, of_analysis: Outcome, of_guess: Outcome | None) -> SumJob:
    """Return the sums that write a domain's output, from the outcomes of its runs."""
    settings = job.domain.settings
    request = replace(
        job.request,
        times=[OutputTime(job.domain.initial, job.later_instant)],
        kind=output_kind(settings, has_guess=of_guess is not None),
        stage=scheme_for(settings).stage().name,
        donors=Donors(of_analysis.donor, of_analysis.centre, adds_variables=False),
    )
    formula = _closed(settings, of_analysis, of_guess, job.bias)
    return SumJob({request: [formula]}, settings, job.domain.selective, of_analysis.given)


def _write(sums: Sequence[SumJob], options: Options) -> Result:
    outermost, *nests = write_together(sums, options)
    return replace(outermost, nests=tuple(nests))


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
