"""These steps open and check the files of `dfitool run`, for each domain, before a model runs."""

import logging
from pathlib import Path
from typing import NamedTuple

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.errors import raise_if_any
from dfitool.files.paths import PathLike
from dfitool.filters.weights import weights_for
from dfitool.operations.steps import provenance
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.legs.domain import PLACEHOLDER, Domain, for_domain, names_all_domains
from dfitool.operations.steps.legs.model_choice import ModelChoice
from dfitool.operations.steps.output_plan import OutputRequest, request_for
from dfitool.operations.steps.selection import select_fields, selective_fields
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.likeness import check_alike
from dfitool.states.output import OutputTime
from dfitool.states.series import State

log = logging.getLogger(__name__)


class RunFiles(NamedTuple):
    """These are the files that the user named for one domain, with its place among the domains."""

    initial: PathLike
    output: PathLike
    guess: PathLike | None
    bias: PathLike | None
    number: int = 1
    ratio: int = 1  # It makes so many steps for one of the outermost domain's.


class Job(NamedTuple):
    """A job has all that goes into one domain's output, but for the model's legs."""

    domain: Domain
    request: OutputRequest
    guess: State | None = None
    bias: State | None = None
    later_instant: float | None = None  # The result is valid then, if not at the initial time.


def files_by_domain(
    named: RunFiles, choice: ModelChoice, configuration: Configuration
) -> list[RunFiles]:
    """Return the files of each domain that is to run, with the placeholder for it filled in."""
    if choice.run_folder is None:
        return [named]
    ratios = choice.run_folder.runner.step_ratios(configuration)
    if len(ratios) > 1 and not names_all_domains(named.initial):
        log.warning(
            "The namelist has %d domains, but only the outermost is filtered. To filter all, put "
            "%s in the names of the files, for d01, d02 and so on.",
            len(ratios),
            PLACEHOLDER,
        )
        ratios = ratios[:1]
    by_flag = {"-o": named.output, "--guess": named.guess, "--bias": named.bias}
    raise_if_any(
        [
            f"{flag} needs {PLACEHOLDER} in its name too, since each domain has a file of its own."
            for flag, path in by_flag.items()
            if len(ratios) > 1 and path is not None and not names_all_domains(path)
        ]
    )
    return [
        RunFiles(
            initial=for_domain(named.initial, number),
            output=for_domain(named.output, number),
            guess=None if named.guess is None else for_domain(named.guess, number),
            bias=None if named.bias is None else for_domain(named.bias, number),
            number=number,
            ratio=ratio,
        )
        for number, ratio in enumerate(ratios, start=1)
    ]


def open_job(inputs: Inputs, outermost: Settings, files: RunFiles, at: str | None) -> Job:
    """Open one domain's files, choose its fields, and check that its states fit together.

    `outermost` has the settings of the outermost domain, and `at` is the user's ``--at``.
    """
    settings = outermost.for_nest(files.ratio)
    options = inputs.options
    analysis = inputs.starting_state(files.initial, at)
    given_bias = None
    if files.bias and settings.enabled:
        given_bias = inputs.side_input(files.bias, "--bias", "bias")
    bias_headers = given_bias.series.headers if given_bias else []
    matching_bias = provenance.options_matching(options, bias_headers)
    fields = select_fields([analysis.header], matching_bias, bias_headers)
    request = request_for(files.output, [OutputTime(analysis)], fields, options)
    domain = Domain(analysis, settings, fields, {}, files.number, files.ratio)
    if not settings.enabled:
        inputs.paths += [Path(path) for path in (files.guess, files.bias) if path is not None]
        return Job(domain, request)

    later = guess = bias = None
    if scheme_for(settings).is_valid_later:
        later = analysis.instant + weights_for(settings, settings.forward).valid_offset
    if files.guess is not None:
        guess = inputs.side_input(files.guess, "--guess").at(analysis, analysis.instant)
    if given_bias is not None:
        bias = given_bias.at(analysis, analysis.instant if later is None else later)
        provenance.check_same_filter(bias.header, provenance.settings_text(settings), fields)
    check_alike(analysis, filter(None, (guess, bias)), fields)
    selective = selective_fields(analysis, fields, settings, options)
    return Job(domain._replace(selective=selective), request, guess, bias, later)
