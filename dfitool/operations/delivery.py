"""From an expression to a finished file, with its provenance and its warnings."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.classes import plain_class
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.engine.fields import Output, Sliding
from dfitool.engine.writing import Engine
from dfitool.errors import DfiError, listing
from dfitool.operations.options import Options, Result
from dfitool.operations.provenance import (
    FIELDS_ATTRIBUTE,
    SETTINGS_ATTRIBUTE,
    STAGE_ATTRIBUTE,
    settings_text,
)
from dfitool.storage.blueprint import Blueprint, Record
from dfitool.storage.handles import Handles
from dfitool.storage.header import KIND_ATTRIBUTE, Header
from dfitool.storage.layouts import SpectralField
from dfitool.storage.paths import PathLike
from dfitool.storage.pieces import Tally
from dfitool.storage.readers import Readers
from dfitool.storage.roles import Use
from dfitool.storage.series import State, format_time

log = logging.getLogger(__name__)


@plain_class
class Order:
    """One output file."""

    target: PathLike
    records: Sequence[Record]
    recipe: Sequence[Expression] | Sliding  # of every filtered field
    fields: Mapping[str, State]  # the filtered fields, each with a state that defines it
    kind: str = "state"  # any other kind is a difference of states
    stage: str | None = None
    donor: State | None = None
    adopt_from_donor: bool = True
    is_final: bool = True  # False for a leg's input, whose missing values are no news
    clipped: Sequence[str] = ()
    #: Unfiltered fields that come from no file.
    given: Mapping[str, Expression] = field(default_factory=dict)


def deliver(
    orders: Sequence[Order],
    settings: Settings | None,
    options: Options,
    selective: Mapping[str, SpectralField] | None = None,
) -> Result:
    """Write the orders in one pass. The result describes the first."""
    outputs = [_output(order, settings, options) for order in orders]
    first = orders[0]

    def inspect(tallies: Mapping[str, Tally]) -> None:
        if first.is_final:
            _report({name: tallies[name] for name in first.fields}, first, options.refuse_missing)

    engine = Engine(options.threads, options.scheduler, options.overwrite, selective or {})
    tallies = engine.write(outputs, inspect)
    header = first.records[0].state.header
    instants = [state.instant if instant is None else instant for state, instant in first.records]
    return Result(
        output=Path(first.target),
        kind=first.kind,
        times=tuple(format_time(header, t) for t in instants if header.time.instants is not None),
        filtered=tuple(first.fields),
        missing={name: tallies[name].missing for name in first.fields if tallies[name].missing},
        clipped={name: tallies[name].clipped for name in first.clipped},
        settings=settings.as_keys() if settings else {},
    )


def _output(order: Order, settings: Settings | None, options: Options) -> Output:
    attributes: dict[str, Any] = {
        KIND_ATTRIBUTE: order.kind,
        FIELDS_ATTRIBUTE: ",".join(order.fields),
    }
    if settings:
        attributes[SETTINGS_ATTRIBUTE] = settings_text(settings)
    if order.stage:
        attributes[STAGE_ATTRIBUTE] = order.stage
    computed, zeroed = dict(order.fields), list[str]()
    recipes: dict[str, Sequence[Expression] | Sliding] = dict.fromkeys(order.fields, order.recipe)
    blueprint = Blueprint(
        order.records,
        computed,
        order.donor,
        order.adopt_from_donor,
        zeroed,
        dropped_attributes=dict.fromkeys(order.fields, ("flag_",)),  # an average is no flag
        attributes=attributes,
        history=options.history,
        format=options.format,
        deflate=options.deflate,
    )
    for name in blueprint.names():
        if name in computed:
            continue
        origin = blueprint.origin(name)
        variable = origin.header.variables[name]
        if not (variable.is_numeric and origin.header.is_data(name)):
            continue
        stays_packed = origin.header.roles[name].use is Use.HELD and len(order.records) == 1
        if order.kind != "state" and _is_field(origin.header, name, order.fields):
            # F(X) = X for a field that is not filtered, so the difference is zero.
            if variable.is_real:
                computed[name], recipes[name] = origin, [Stored(origin) - Stored(origin)]
            else:
                zeroed.append(name)
        elif name in order.given:
            computed[name], recipes[name] = origin, [order.given[name]]
        elif variable.is_packed and origin.header.varies(name) and not stays_packed:
            states = [origin] if len(order.records) == 1 else [state for state, _ in order.records]
            computed[name], recipes[name] = origin, [Stored(state) for state in states]
    return Output(order.target, blueprint, recipes, order.clipped)


def _is_field(header: Header, name: str, filtered: Mapping[str, State]) -> bool:
    """Part of the model's state, as against a counter, a constant or a table of the mesh."""
    variable, dimensions = header.variables[name], header.state_dimensions(name)
    if variable.is_real and header.varies(name):
        return True
    grids = {state.header.state_dimensions(other)[-2:] for other, state in filtered.items()}
    is_on_grid = bool(dimensions) and dimensions[-2:] in grids
    return is_on_grid and (variable.is_real or header.time_axis(name) is not None)


def _report(tallies: Mapping[str, Tally], order: Order, refuse_missing: bool) -> None:
    for name, tally in tallies.items():
        total = math.prod(order.fields[name].header.state_shape(name)) * len(order.records)
        if tally.missing:
            message = (
                f"{name}: {tally.missing} of {total} values are missing in the output, being "
                "missing or not finite in at least one input "
                f"state.{_blank_states(order, name, tally, total)}"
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
        if name in order.clipped:
            log.info("%s: %d negative values were set to zero.", name, tally.clipped)


def _blank_states(order: Order, name: str, tally: Tally, total: int) -> str:
    """Where a whole field is lost, name the states that caused it."""
    if tally.missing < total or isinstance(order.recipe, Sliding):
        return ""
    readers, blank = Readers([name]), []
    with Handles() as handles:
        for state in dict.fromkeys(order.recipe[0].states()):
            reader = readers(state, name)
            if not any(np.isfinite(reader.read(handles, box)).any() for box in reader.blocks()):
                blank.append(str(state))
    return f" It has no value at all, as if never written, in {listing(blank, 4)}." if blank else ""
