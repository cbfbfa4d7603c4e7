"""A session gives every command its settings, and handles its messages, progress and errors."""

import functools
import json
import logging
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from dfitool.cli import preloading
from dfitool.errors import DfiError, listing, printable
from dfitool.runtime import progress

if TYPE_CHECKING:
    from dfitool.config.configuration import Configuration
    from dfitool.families.family import Family
    from dfitool.operations.steps.inputs import Inputs
    from dfitool.operations.steps.options import Options, Result

log = logging.getLogger("dfitool")

#: These options go to the session, and not to the command's function.
_SHARED_OPTIONS = (
    "namelist",
    "overrides",
    "filter_name",
    "domain",
    "every",
    "overwrite",
    "as_json",
    "quiet",
    "plot",
    "variables",
    "exclude",
    "non_negative",
    "refuse_missing",
    "selective_on_grids",
    "in_order",
    "time_variable",
    "format",
    "deflate",
    "threads",
    "scheduler",
)


class Session:
    """A session holds the values `given` for the shared options, and acts on them.

    `words` are those of the command line, which goes into the history of what is written.
    """

    def __init__(self, given: Mapping[str, Any], words: list[str]) -> None:
        self.given = given
        self.command_line = shlex.join(words)
        self.as_json: bool = given["as_json"]
        self.overwrite: bool = given["overwrite"]
        self.plot: str | None = given.get("plot")

    @functools.cached_property
    def configuration(self) -> "Configuration":
        """Return the namelists and overrides that the user gave, which are read on first use."""
        return self.configuration_awaiting(None)

    def configuration_awaiting(self, family: "Family | None") -> "Configuration":
        """Read the namelists and overrides, to which the namelist of `family` may yet be added."""
        from dfitool.config.configuration import read_configuration
        from dfitool.families.table import FAMILIES

        overrides = {key.strip().upper(): value for key, value in self.given["overrides"]}
        return read_configuration(
            self.given["namelist"],
            overrides,
            self.given["filter_name"],
            self.given["domain"],
            FAMILIES,
            awaited=family,
            every=self.given.get("every", 1),
        )

    @property
    def options(self) -> "Options":
        """Return the flags that govern how files are read, summed and written."""
        from dfitool.operations.steps.options import Options

        known = {
            field.name: self.given[field.name]
            for field in fields(Options)
            if field.name in self.given
        }
        return Options(**known, history=self.command_line)

    @functools.cached_property
    def inputs(self) -> "Inputs":
        """Return the one object that opens the command's files and remembers them."""
        from dfitool.operations.steps.inputs import Inputs

        return Inputs(self.configuration, self.options)

    def check_targets(self, *targets: str | None) -> None:
        """Refuse `targets` or a ``--plot`` that may not be written. A target of None is skipped.

        Call it before the work, to fail early, and after it, when all inputs are known.
        """
        if self.plot is not None:
            import_module("dfitool.cli.plots.figure").check(self.plot)
        if given := [target for target in (*targets, self.plot) if target is not None]:
            from dfitool.config.configuration import namelist_paths
            from dfitool.files import atomic

            has_opened_inputs = "inputs" in vars(self)  # The cached property is there once used.
            inputs = self.inputs.paths if has_opened_inputs else namelist_paths(self.configuration)
            atomic.check_targets(given, self.overwrite, inputs)

    def draw(self, report: object) -> None:
        """Draw `report` for any ``--plot``, with the module of the command's name in `plots`."""
        if self.plot is not None:
            plots = import_module(f"dfitool.cli.plots.{click.get_current_context().command.name}")
            plots.draw(report, self.plot, self.overwrite)

    def report(
        self,
        report: Mapping[str, Any],
        text: Callable[[], str],
        output: str | None = None,
        drawn: object = None,
    ) -> None:
        """Print a `report` as JSON if that was asked for, and otherwise what `text` returns.

        The JSON is also written to any `output`. A picture shows `drawn`, or else the report.
        """
        self.check_targets(output)
        self.draw(report if drawn is None else drawn)
        if output is not None:
            from dfitool.files import atomic

            atomic.write_bytes(output, f"{json.dumps(report)}\n".encode(), self.overwrite)
        emit(json.dumps(report) if self.as_json else text())

    def summarise(self, result: "Result") -> None:
        """Say what an operation wrote, a line for each file, and under ``--json`` print it."""
        if self.as_json:
            emit(json.dumps(_as_json(result), default=os.fspath))
        for written in (result, *result.nests):
            self._say_what_was_written(written)

    def _say_what_was_written(self, result: "Result") -> None:
        times = result.times
        summary = f"{'series' if len(times) > 1 else result.kind} {printable(result.output)}"
        if len(times) > 1:
            summary += f", {len(times)} times from {times[0]} to {times[-1]}"
        elif times:
            summary += f", valid at {times[0]}"
        if result.filtered and result.settings.get("LDFI", True):
            summary += f"; filtered {listing(result.filtered)}"
        log.info("Wrote the %s.", summary)


def _as_json(result: "Result") -> dict[str, Any]:
    """Return a result's attributes, with the key for nests only if there are any."""
    report = {key: value for key, value in vars(result).items() if key != "nests"}
    if result.nests:
        report["nests"] = [_as_json(nest) for nest in result.nests]
    return report


def emit(text: str) -> None:
    """Print a result. If its reader has gone, carry on quietly."""
    try:
        click.echo(text)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise DfiError(f"Cannot write to standard output: {error.strerror}.") from error


def _say(label: str, colour: str, message: str) -> None:
    """Print a message on standard error, after a `label` in the given `colour`."""
    if label and not os.environ.get("NO_COLOR"):
        label = click.style(label, fg=colour, bold=True)
    with suppress(OSError):  # A lost message must not lose the result.
        click.echo(label + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


class _Messages(logging.Handler):
    """This handler prints each message only once, though files may be opened several times."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a logged message, unless it has been printed before."""
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            _say("Warning: " if record.levelno >= logging.WARNING else "", "yellow", message)


@contextmanager
def _listening(quiet: bool) -> Iterator[None]:
    """Show dfitool's messages and progress inside the block, or only its warnings if `quiet`."""
    handler = _Messages()
    former_level = log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    token = None
    if not quiet and sys.stderr and sys.stderr.isatty():
        from dfitool.cli.progress_bar import progress_bar

        token = progress.display.set(progress_bar)
    try:
        yield
    finally:
        if token:
            progress.display.reset(token)
        log.removeHandler(handler)
        log.setLevel(former_level)


def _warn_of_repeats(context: click.Context) -> None:
    """Warn of an option that takes one file and was given several times.

    That is an easy mistake with a state that is in two files.
    """
    flags = [word.partition("=")[0] for word in context.obj]
    for option in context.command.params:
        if not isinstance(option, click.Option) or option.multiple:
            continue
        if isinstance(option.type, click.Path) and sum(map(flags.count, option.opts)) > 1:
            log.warning(
                "Of several %s only the last counts. A state in several files takes a quoted glob.",
                option.opts[0],
            )


def _check_usage(context: click.Context, parameters: Mapping[str, Any]) -> None:
    """Refuse a command line that names standard input twice, or has an argument too many."""
    values: list[Any] = []
    for value in parameters.values():
        values += value if isinstance(value, tuple) else [value]
    if values.count("-") > 1:
        raise click.UsageError("Standard input can be read only once, but - was given twice.")
    if context.args:
        name = printable(context.args[0])
        raise click.UsageError(f"Unexpected argument {name}. For a namelist, write -n {name}")


def with_session(function: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command's function, so that it gets a `Session` in place of the shared options.

    Bad input then ends the command with a message and exit status 1.
    """

    @functools.wraps(function)
    def command(**parameters: Any) -> None:
        context = click.get_current_context()
        _check_usage(context, parameters)
        shared = {name: parameters.pop(name) for name in _SHARED_OPTIONS if name in parameters}
        session = Session(shared, context.obj)
        try:
            with _listening(session.given["quiet"]):
                _warn_of_repeats(context)
                preloading.prepare()
                function(session, **parameters)
            return
        except DfiError as error:
            message = str(error)
        except MemoryError:
            message = "There is not enough memory. Try fewer --threads, or fewer fields with -v."
        except OSError as error:
            message = f"{error.filename or 'A system call failed'}: {error.strerror or error}."
        _say("Error: ", "red", message)
        context.exit(1)

    return command
