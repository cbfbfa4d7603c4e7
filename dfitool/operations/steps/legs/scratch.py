"""The scratch folder holds what a scheme still needs of a leg, so that the leg's files can go."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dfitool.engine.expressions import Expression
from dfitool.formats.table import format_named
from dfitool.operations.steps.inputs import headers_of
from dfitool.operations.steps.legs.domain import Domain
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.output_plan import plan_output, request_for
from dfitool.operations.steps.writing import write_sums, writers_for
from dfitool.states.output import OutputTime, Storage
from dfitool.states.series import State, dated_series

#: Sums are kept in double precision, so that storing them changes no bit of the result.
_EXACT = Storage(format="netcdf4", deflate=0, is_exact=True)


class Scratch:
    """This writes sums and single states into `folder`, each under a name of its own."""

    def __init__(self, folder: Path, options: Options) -> None:
        self._folder = folder
        self._options = replace(options, non_negative=(), format=None, deflate=None)
        self._numbers = itertools.count()

    def summed(self, domain: Domain, formula: Expression) -> tuple[State, Mapping[str, int]]:
        """Evaluate the fields of a domain, and return them with the counts of missing values."""
        header = domain.initial.header
        target = self._new_file(".nc")
        unfiltered = set(filter(header.is_data, header.variables)).difference(domain.fields)
        times = [OutputTime(domain.initial)]
        request = request_for(target, times, domain.fields, self._options, omitted=unfiltered)
        result = write_sums(
            {replace(request, storage=_EXACT, clipped=()): [formula]},
            domain.settings,
            self._options,
            selective=domain.selective,
            is_final=False,
        )
        return self._read(target, domain), result.missing

    def copied(self, domain: Domain, state: State) -> State:
        """Return a copy of a stored state, in its own format and with its values as stored."""
        target = self._new_file(format_named(state.header.format).ENDINGS[0])
        request = request_for(target, [OutputTime(state)], [], self._options)
        request = replace(request, storage=Storage(format=state.header.format))
        with writers_for({plan_output(request).output: {}}, overwrite=False):
            pass  # A writer copies all that is not computed.
        return self._read(target, domain)._replace(instant=state.instant)

    def _new_file(self, ending: str) -> Path:
        return self._folder / f"{next(self._numbers)}{ending}"

    def _read(self, path: Path, domain: Domain) -> State:
        headers = headers_of(path, self._options.time_variable, [domain.initial.header])
        return dated_series(headers).first
