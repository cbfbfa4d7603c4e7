"""What every command needs around its own work: settings, messages, progress and errors."""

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
    from dfitool.operations.steps.inputs import Inputs
    from dfitool.operations.steps.options import Options, Result

log = logging.getLogger("dfitool")

_SHARED = (
    *("namelist", "overrides", "filter_name", "overwrite", "as_json", "quiet"),
    *("variables", "exclude", "non_negative", "refuse_missing", "in_order", "time_variable"),
    *("format", "deflate", "threads", "scheduler", "plot", "domain", "selective_on_grids"),
)


class Session:
    """The values of the shared options."""

    def __init__(self, given: Mapping[str, Any], words: list[str]) -> None:
        self.given = given
        self.command_line = shlex.join(words)
        self.as_json: bool = given["as_json"]
        self.overwrite: bool = given["overwrite"]
        self.plot: str | None = given.get("plot")

    @functools.cached_property
    def configuration(self) -> "Configuration":
        from dfitool.operations.configure import configure

        overrides = {key.strip().upper(): value for key, value in self.given["overrides"]}
        return configure(
            *self.given["namelist"],
            overrides=overrides,
            filter_name=self.given["filter_name"],
            domain=self.given["domain"],
        )

    @property
    def options(self) -> "Options":
        from dfitool.operations.steps.options import Options

        known = {
            field.name: self.given[field.name]
            for field in fields(Options)
            if field.name in self.given
        }
        return Options(**known, history=self.command_line)

    @functools.cached_property
    def inputs(self) -> "Inputs":
        from dfitool.operations.steps.inputs import Inputs

        return Inputs(self.configuration, self.options)

    def check_targets(self, *targets: str | None) -> None:
        """Call it before the work, to fail early, and after it, when all inputs are known."""
        if self.plot is not None:
            import_module("dfitool.cli.plots.figure").check(self.plot)
        if given := [target for target in (*targets, self.plot) if target is not None]:
            from dfitool.config.configuration import namelist_paths
            from dfitool.files import atomic

            inputs = (
                self.inputs.paths if "inputs" in vars(self) else namelist_paths(self.configuration)
            )
            atomic.check_targets(given, self.overwrite, inputs)

    def draw(self, report: object) -> None:
        """Each command's picture is in the module of its name in `plots`."""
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
        self.check_targets(output)
        self.draw(report if drawn is None else drawn)
        if output is not None:
            from dfitool.files import atomic

            atomic.write_bytes(output, f"{json.dumps(report)}\n".encode(), self.overwrite)
        emit(json.dumps(report) if self.as_json else text())

    def summarise(self, result: "Result") -> None:
        if self.as_json:
            emit(json.dumps(vars(result), default=os.fspath))
        times = result.times
        when = f", {len(times)} times from {times[0]} to {times[-1]}" if len(times) > 1 else ""
        when = f", valid at {times[0]}" if len(times) == 1 else when
        what = (
            f"; filtered {listing(result.filtered)}"
            if result.filtered and result.settings.get("LDFI", True)
            else ""
        )
        log.info(
            "Wrote the %s %s%s%s.",
            "series" if len(times) > 1 else result.kind,
            printable(result.output),
            when,
            what,
        )


def emit(text: str) -> None:
    """Print a result. If its reader has gone, carry on quietly."""
    try:
        click.echo(text)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise DfiError(f"Cannot write to standard output: {error.strerror}.") from error


def _say(label: str, colour: str, message: str) -> None:
    styled = (
        label
        if os.environ.get("NO_COLOR") or not label
        else click.style(label, fg=colour, bold=True)
    )
    with suppress(OSError):  # a lost message must not lose the result
        click.echo(styled + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


class _Messages(logging.Handler):
    """Each is said once, though settings may be resolved and files opened several times."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            _say("Warning: " if record.levelno >= logging.WARNING else "", "yellow", message)


@contextmanager
def _listening(quiet: bool) -> Iterator[None]:
    handler, level = _Messages(), log.level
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
        log.setLevel(level)


def _warn_of_repeats(context: click.Context) -> None:
    """Two files of one state, such as ICMSH and ICMGG, are easily given with the flag twice."""
    flags = [word.partition("=")[0] for word in context.obj]
    for option in context.command.params:
        is_one_file = isinstance(option.type, click.Path) and not option.multiple
        if is_one_file and sum(map(flags.count, option.opts)) > 1 and option.opts[0][0] == "-":
            log.warning(
                "Of several %s only the last counts. A state in several files takes a quoted glob.",
                option.opts[0],
            )


def with_session(function: Callable[..., None]) -> Callable[..., None]:
    """Gather the shared options into a Session, and turn bad input into exit status 1."""

    @functools.wraps(function)
    def command(**parameters: Any) -> None:
        values = [
            v
            for value in parameters.values()
            for v in (value if isinstance(value, tuple) else [value])
        ]
        if values.count("-") > 1:
            raise click.UsageError("Standard input can be read only once, but - was given twice.")
        context = click.get_current_context()
        if context.args:
            name = printable(context.args[0])
            raise click.UsageError(f"Unexpected argument {name}. For a namelist, write -n {name}")
        session = Session(
            {name: parameters.pop(name) for name in _SHARED if name in parameters}, context.obj
        )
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
