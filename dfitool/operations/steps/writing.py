"""From formulas to finished files, with their provenance and their warnings."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.common.arrays import Shape
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Formula, Sliding, Stored
from dfitool.engine.summing import Formulas, Summation
from dfitool.errors import DfiError, listing
from dfitool.files import atomic
from dfitool.files.handles import Handles
from dfitool.files.paths import PathLike
from dfitool.formats.table import writer_for
from dfitool.operations.steps.options import Options, Result
from dfitool.operations.steps.provenance import (
    FIELDS_ATTRIBUTE,
    SETTINGS_ATTRIBUTE,
    STAGE_ATTRIBUTE,
    settings_text,
)
from dfitool.operations.steps.selection import clipped_fields, selective_fields
from dfitool.operations.steps.start_file import (
    in_start_file,
    report_departures,
    start_attributes,
    warn_of_absent,
)
from dfitool.states.format import Writer
from dfitool.states.header import Header
from dfitool.states.layouts import Scaled
from dfitool.states.output import Output, OutputTime
from dfitool.states.pieces import Tally
from dfitool.states.roles import Use
from dfitool.states.series import Readers, format_time

log = logging.getLogger(__name__)


def output_for(
    target: PathLike,
    records: Sequence[OutputTime],
    fields: Sequence[str],
    options: Options,
    **more: Any,
) -> Output:
    """`more` are further attributes of an `Output`."""
    clipped = clipped_fields(records[0].state.header, fields, options)
    if (donor := more.get("donor")) and donor.header.start_file_of:
        records, fields = [OutputTime(donor)], in_start_file(donor.header, fields, options)
        clipped = [name for name in clipped if name in fields]
        warn_of_absent(donor.header, fields, options)
    more |= {"history": options.history, "format": options.format, "deflate": options.deflate}
    return Output(target, records, fields, clipped=clipped, **more)


@contextmanager
def writers_for(
    outputs: Collection[Output], tiles: Mapping[str, Shape], overwrite: bool
) -> Iterator[list[Writer]]:
    """The files appear together at the end of the block, or not at all."""
    targets = [output.target for output in outputs]
    with atomic.replacing(*targets, overwrite=overwrite) as partials, ExitStack() as stack:
        yield [
            stack.enter_context(writer_for(partial, output, {n: tiles[n] for n in output.computed}))
            for partial, output in zip(partials, outputs, strict=True)
        ]


def write_sums(
    formulas: Mapping[Output, Formula],
    settings: Settings | None,
    options: Options,
    *,
    selective: Mapping[str, Scaled] | None = None,
    given: Mapping[str, Expression] | None = None,
    is_final: bool = True,
) -> Result:
    """Write outputs in one pass, each with one formula for its fields. The result is the first's.

    `given` are unfiltered fields that come from no file. Missing values are news only `is_final`.
    """
    first, formula = next(iter(formulas.items()))
    if selective is None:
        selective = selective_fields(first.base, first.fields, settings, options)
    if is_final and settings:
        report_departures(first, settings)
    outputs = dict(_completed(*pair, settings, given or {}) for pair in formulas.items())
    first = next(iter(outputs))
    summation = Summation(outputs, selective)
    tiles = {name: tiling.tile for name, tiling in summation.tilings.items()}
    with writers_for(outputs, tiles, options.overwrite) as writers:
        summation.write(writers, options.threads, options.scheduler)
        tallies = {name: writers[0].tallies[name] for name in first.fields}
        if is_final:
            _report(tallies, first, formula, options.refuse_missing)
    instants = [record.valid_instant for record in first.times if first.base.is_dated]
    return Result(
        output=Path(first.target),
        kind=first.kind,
        times=tuple(format_time(first.base.header, instant) for instant in instants),
        filtered=tuple(first.fields),
        missing={name: tally.missing for name, tally in tallies.items() if tally.missing},
        clipped={name: tallies[name].clipped for name in first.clipped},
        settings=settings.as_keys() if settings else {},
    )


def _completed(
    output: Output, formula: Formula, settings: Settings | None, given: Mapping[str, Expression]
) -> tuple[Output, Formulas]:
    """With its provenance, and with those unfiltered fields that cannot just be copied."""
    formulas, zeroed = dict.fromkeys(output.fields, formula), []
    grids = {output.base.header.state_dimensions(name)[-2:] for name in output.fields}
    for name in (name for name in output.names() if name not in output.computed):
        origin = output.origin(name)
        header, variable = origin.header, origin.header.variables[name]
        if not (variable.is_numeric and header.is_data(name)):
            continue
        stays_packed = header.roles[name].use is Use.HELD and len(output.times) == 1
        if output.kind != "state" and _is_field(header, name, grids):
            # F(X) = X for a field that is not filtered, so the difference is zero.
            if variable.is_real and header.roles[name].use not in (Use.AT_CENTRE, Use.AT_START):
                formulas[name] = [Stored(origin) - Stored(origin)]
            else:
                zeroed.append(name)
        elif name in given:
            formulas[name] = [given[name]]
        elif variable.is_packed and header.varies(name) and not stays_packed:
            states = [origin] if len(output.times) == 1 else [r.state for r in output.times]
            formulas[name] = [Stored(state) for state in states]
    attributes = {FIELDS_ATTRIBUTE: ",".join(output.fields)}
    attributes |= {SETTINGS_ATTRIBUTE: settings_text(settings)} if settings else {}
    unfiltered = {name: output.origin(name) for name in formulas if name not in output.computed}
    attributes |= {STAGE_ATTRIBUTE: output.stage} if output.stage else {}
    if output.donor:
        attributes |= start_attributes(output.donor.header)
    is_filtered = output.kind == "state" and (settings is None or settings.enabled)
    clipped = [
        n for n in output.clipped if is_filtered or not output.base.header.roles[n].is_clipped
    ]
    completed = replace(
        output, unfiltered=unfiltered, zeroed=zeroed, attributes=attributes, clipped=clipped
    )
    return completed, formulas


def _is_field(header: Header, name: str, grids: Collection[tuple[str, ...]]) -> bool:
    """Part of the model's state, as against a counter, a constant or a table of the mesh."""
    variable, dimensions = header.variables[name], header.state_dimensions(name)
    if variable.is_real and header.varies(name):
        return True
    is_on_grid = bool(dimensions) and dimensions[-2:] in grids
    return is_on_grid and (variable.is_real or header.time_axis(name) is not None)


def _report(
    tallies: Mapping[str, Tally], output: Output, formula: Formula, refuse_missing: bool
) -> None:
    for name, tally in tallies.items():
        total = math.prod(output.base.header.state_shape(name)) * len(output.times)
        if tally.missing:
            message = (
                f"{name}: {tally.missing} of {total} values are missing in the output, being "
                "missing or not finite in at least one input "
                f"state.{_blank_states(formula, name, tally, total)}"
            )
            if refuse_missing:
                raise DfiError(f"{message} Nothing was written, because of --refuse-missing.")
            log.warning("%s", message)
        if tally.inputs_out_of_range:
            log.warning(
                "%s: %d input values lie outside its valid range, and were used as they are. "
                "If they stand for missing data, mark them with missing_value.",
                *(name, tally.inputs_out_of_range),
            )
        if tally.outputs_out_of_range:
            log.info("%s: the result leaves its valid range, so the output states no range.", name)
        if name in output.clipped:
            log.info("%s: %d negative values were set to zero.", name, tally.clipped)


def _blank_states(formula: Formula, name: str, tally: Tally, total: int) -> str:
    """Where a whole field is lost, name the states that caused it."""
    if tally.missing < total or isinstance(formula, Sliding):
        return ""
    readers, blank = Readers([name]), []
    with Handles() as handles:
        for state in dict.fromkeys(formula[0].states()):
            reader = readers(state, name)
            if not any(np.isfinite(reader.read(handles, box)).any() for box in reader.boxes()):
                blank.append(str(state))
    return f" It has no value at all, as if never written, in {listing(blank, 4)}." if blank else ""
