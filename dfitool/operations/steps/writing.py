"""These steps write the outputs that a command asks for, and report on their values."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Shape
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Formula, Sliding
from dfitool.engine.summing import Summation
from dfitool.errors import DfiError, listing
from dfitool.files import atomic
from dfitool.files.handles import Handles
from dfitool.formats.table import writer_for
from dfitool.operations.steps.categories import warn_of_categories
from dfitool.operations.steps.completeness import warn_of_halves, warn_of_lost, without_gappy_copies
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.output_plan import OutputRequest, Sums, plan_output
from dfitool.operations.steps.selection import selective_fields
from dfitool.operations.steps.start_file import report_departures
from dfitool.states.format import Writer
from dfitool.states.layouts import Scaled
from dfitool.states.output import Output
from dfitool.states.pieces import Tally
from dfitool.states.series import Readers, State, format_time

log = logging.getLogger(__name__)


@contextmanager
def writers_for(
    outputs: Mapping[Output, Mapping[str, Shape]], overwrite: bool
) -> Iterator[list[Writer]]:
    """Yield a writer for each output. The files appear together after the block, or not at all.

    `outputs` gives, for each output, the shape of the pieces in which each computed variable will
    come. An existing file is replaced only with `overwrite`.
    """
    targets = [output.target for output in outputs]
    with atomic.replacing(*targets, overwrite=overwrite) as partials, ExitStack() as stack:
        yield [
            stack.enter_context(writer_for(partial, output, tiles))
            for partial, (output, tiles) in zip(partials, outputs.items(), strict=True)
        ]


def write_sums(
    formulas: Mapping[OutputRequest, Formula],
    settings: Settings | None,
    options: Options,
    *,
    selective: Mapping[str, Scaled] | None = None,
    given: Mapping[str, Expression] | None = None,
    is_final: bool = True,
) -> Result:
    """Write the requested outputs in one pass over the inputs, and return the result of the first.

    `formulas` gives each request the one formula of its fields. `selective` has the layouts of the
    fields to which RDFIS applies, if they are known already. `given` has the unfiltered variables
    that come from no file. Without `is_final`, the output only feeds a model run, so nothing is
    said of its time or its missing values.
    """
    job = SumJob(formulas, settings, selective, given or {})
    (result,) = write_together([job], options, is_final=is_final)
    return result


class SumJob(NamedTuple):
    """A job is the outputs on one grid. Its parts are the arguments of `write_sums`."""

    formulas: Mapping[OutputRequest, Formula]
    settings: Settings | None
    selective: Mapping[str, Scaled] | None
    given: Mapping[str, Expression]


def write_together(
    jobs: Sequence[SumJob], options: Options, *, is_final: bool = True
) -> list[Result]:
    """Write the outputs of several jobs, so that all appear or none, and return the results."""
    planned = [_PlannedJob(job, options, is_final) for job in jobs]
    tiles = {output: job.summation.tiles_of(output) for job in planned for output in job.outputs}
    with writers_for(tiles, options.overwrite) as writers:
        writer_of = dict(zip(tiles, writers, strict=True))
        return [job.write([writer_of[output] for output in job.outputs]) for job in planned]


class _PlannedJob:
    """This holds a job whose outputs are planned. What it reports is of the first of them."""

    def __init__(self, job: SumJob, options: Options, is_final: bool) -> None:
        self._settings = job.settings
        self._options = options
        self._is_final = is_final
        formulas = {without_gappy_copies(request): sums for request, sums in job.formulas.items()}
        self._request, self._formula = next(iter(formulas.items()))
        self._summed = _states_in(self._formula)
        selective = job.selective
        if selective is None:
            base, fields = self._request.base, self._request.fields
            selective = selective_fields(base, fields, job.settings, options)
        plans = [
            plan_output(request, job.settings, Sums(formula, job.given))
            for request, formula in formulas.items()
        ]
        self.outputs = [plan.output for plan in plans]
        if is_final and job.settings:
            report_departures(self.outputs[0], self._request.stage, job.settings)
        if is_final:
            warn_of_lost(self._request, self.outputs[0], self._summed)
        if is_final and (job.settings is None or job.settings.enabled):
            warn_of_halves(self.outputs[0], self._summed, options)
        self.summation = Summation({plan.output: plan.formulas for plan in plans}, selective)

    def write(self, writers: Sequence[Writer]) -> Result:
        """Evaluate the sums into a writer for each output, and return the result."""
        options, output = self._options, self.outputs[0]
        self.summation.write(writers, options.threads, options.scheduler)
        tallies = {name: writers[0].tallies[name] for name in output.fields}
        if self._is_final or self._request.storage.is_exact:  # An exact sum feeds a final one.
            _warn_of_inputs_out_of_range(tallies)
        if self._is_final:
            _report_tallies(tallies, output, self._formula, options.refuse_missing)
        warn_of_categories(output.base.header, tallies, self._summed)
        instants = [time.valid_instant for time in output.times] if output.base.is_dated else []
        clipped = [name for name in self._request.clipped if output.variables[name].is_clipped]
        return Result(
            output=Path(output.target),
            kind=output.provenance.kind,
            times=tuple(format_time(output.base.header, instant) for instant in instants),
            filtered=tuple(output.fields),
            missing={name: tally.missing for name, tally in tallies.items() if tally.missing},
            clipped={name: tallies[name].clipped for name in clipped},
            settings=self._settings.as_keys() if self._settings else {},
        )


def _states_in(formula: Formula) -> list[State]:
    """Return the stored states that a formula reads."""
    if isinstance(formula, Sliding):
        return [state for span in formula.spans for state in span]
    return [state for expression in formula for state in expression.states()]


def _warn_of_inputs_out_of_range(tallies: Mapping[str, Tally]) -> None:
    for name, tally in tallies.items():
        if tally.inputs_out_of_range:
            log.warning(
                "%s: %d input values lie outside its valid range, and were used as they are. "
                "If they stand for missing data, mark them with missing_value.",
                name,
                tally.inputs_out_of_range,
            )


def _report_tallies(
    tallies: Mapping[str, Tally], output: Output, formula: Formula, refuse_missing: bool
) -> None:
    """Tell the user of each field's values that are missing, out of range or clipped."""
    for name, tally in tallies.items():
        if tally.missing:
            message = _missing_message(output, formula, name, tally.missing)
            if refuse_missing:
                raise DfiError(f"{message} Nothing was written, because of --refuse-missing.")
            log.warning("%s", message)
        if tally.outputs_out_of_range:
            log.info("%s: the result leaves its valid range, so the output states no range.", name)
        if output.variables[name].is_clipped:
            log.info("%s: %d negative values were set to zero.", name, tally.clipped)


def _missing_message(output: Output, formula: Formula, name: str, missing: int) -> str:
    """Return a message on a field's missing values. If all are lost, it names the cause."""
    total = math.prod(output.base.header.state_shape(name)) * len(output.times)
    message = (
        f"{name}: {missing} of {total} values are missing in the output, being "
        "missing or not finite in at least one input state."
    )
    if missing < total or isinstance(formula, Sliding):
        return message
    if blank := _blank_states(formula[0], name):
        message += f" It has no value at all, as if never written, in {listing(blank, 4)}."
    return message


def _blank_states(expression: Expression, name: str) -> list[str]:
    """Return the names of those states of an expression in which a field has no value at all."""
    readers = Readers([name])
    blank = []
    with Handles() as handles:
        for state in dict.fromkeys(expression.states()):
            reader = readers(state, name)
            if not any(np.isfinite(reader.read(handles, box)).any() for box in reader.boxes()):
                blank.append(str(state))
    return blank
