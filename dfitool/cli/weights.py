"""This module declares the options of `dfitool weights`, and lays out its report as text."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from dfitool.cli import options
from dfitool.cli.session import Session, emit, log, with_session
from dfitool.cli.tables import bold, duration, table
from dfitool.errors import number

if TYPE_CHECKING:
    from dfitool.filters.weights import Weights
    from dfitool.operations.weights import WeightsReport


@click.command("weights", context_settings={"allow_extra_args": True})
@options.settings_options
@options.every_option
@click.option(
    "--format",
    "style",
    type=click.Choice(["table", "json", "csv", "list", "namelist"]),
    help="list is the forward weights on one line, for ncra -w.",
)
@click.option(
    "--ripple", type=float, metavar="R", help="Use the smallest NSTDFI that reaches this ripple."
)
@options.output_option("Write the weights as NetCDF.")
@options.plot_option
@options.common_options
@with_session
def command(session: Session, style: str | None, ripple: float | None, output: str | None) -> None:
    """Show the settings in force, the filter's ripple and damping, and its weights.

    \b
    Examples:
      dfitool weights --set TSTEP=600 --set NSTDFI=9
      dfitool weights -n fort.4 --ripple 0.05 --plot filter.png
    """
    from dfitool.config.formatting import as_namelist
    from dfitool.operations.weights import report_weights, write_weights

    if session.as_json and style not in (None, "json"):
        raise click.UsageError(f"--json and --format {style} ask for different things.")
    report = report_weights(session.configuration, ripple)
    session.check_targets(output)
    session.draw(report)
    if output is not None:
        write_weights(report, output, session.command_line, session.overwrite)
    match "json" if session.as_json else style:
        case "json":
            emit(json.dumps(report.as_json()))
        case "csv":
            emit(_csv(report))
        case "list":
            if report.settings.scale_selective:
                log.warning("Under RDFIS these are the weights of the largest scale only.")
            emit(",".join(map(repr, report.forward.values.tolist())))
        case "namelist":
            emit(as_namelist(report.settings))
        case _:
            emit("\n\n".join([_settings_table(report), *_filter_sections(report)]))


def _numbered(weights: "Weights") -> Iterator[tuple[int, float]]:
    """Pair each weight h_k with its k, which is 0 in the middle of the window."""
    return enumerate(weights.values.tolist(), start=-(len(weights.values) // 2))


def _csv(report: "WeightsReport") -> str:
    lines = ["direction,k,seconds,weight"]
    for direction, weights in report.distinct_filters().items():
        for k, weight in _numbered(weights):
            lines.append(f"{direction},{k},{number(k * weights.dt)},{weight!r}")
    return "\n".join(lines)


def _settings_table(report: "WeightsReport") -> str:
    """Lay out each setting and its origin, leaving out those of Jc that were not given."""
    from dfitool.config.formatting import fortran

    origins = report.settings.origins
    rows = [
        (name, "-" if value is None else fortran(value).removesuffix(".0"), str(origins[name]))
        for name, value in report.settings.as_keys().items()
        if not (name.startswith(("QNORM", "NOFFSET")) and origins[name].is_default)
    ]
    return table(("Setting", "Value", "From"), rows, "<><")


def _filter_sections(report: "WeightsReport") -> Iterator[str]:
    """Yield the description and the tables of each distinct filter."""
    filters = report.distinct_filters()
    for direction, weights in filters.items():
        title = f"{report.settings.filter_name} filter"
        if len(filters) > 1:
            title += f", {direction}"
        yield _description(title, weights, report.settings.stop_band_period)
        yield _responses_table(report, weights)
        if weights is report.forward and (aliases := report.aliased_periods()):
            yield _aliases_table(aliases)
        if weights is report.forward and (cutoffs := report.cutoff_periods()):
            yield _cutoffs_table(cutoffs, weights.dt)
        rows = [(k, number(k * weights.dt), f"{weight:z.9f}") for k, weight in _numbered(weights)]
        yield table(("k", "Time (s)", "Weight"), rows)


def _description(title: str, weights: "Weights", stop_band_period: float) -> str:
    """Describe a filter's span, any ripple, and its valid time if that is not the middle."""
    size = len(weights.values)
    lines = [
        f"{bold(title)}: {size} states, {number(weights.dt)} s apart, "
        f"a span of {duration((size - 1) * weights.dt)}"
    ]
    if weights.ripple is not None:
        lines.append(
            f"Ripple {weights.ripple:.4g}: the largest response at periods up to "
            f"{duration(stop_band_period)}"
        )
    if weights.valid_offset != size // 2 * weights.dt:
        lines.append(f"Valid {weights.valid_offset:.1f} s after the first state")
    return "\n".join(lines)


def _responses_table(report: "WeightsReport", weights: "Weights") -> str:
    rows = [
        (
            duration(period),
            f"{weights.response(period):.4f}",
            f"{1 - weights.response(period):.1%}",
            f"{report.scheme_response(period):.4f}",
        )
        for period in report.periods()
    ]
    headings = "Period", "Response", "Damping", f"Response of NEDFI={report.settings.scheme}"
    return table(headings, rows)


def _aliases_table(aliases: list[dict[str, float]]) -> str:
    """Lay out the fast periods that look slow when only every Nth state is filtered."""
    rows = [
        (duration(alias["period"]), duration(alias["shortest"]), duration(alias["longest"]))
        for alias in aliases
    ]
    heading = "Under --every these periods alias: they pass whole, and those nearby pass in part."
    return f"{heading}\n{table(('Aliased period', 'From', 'To'), rows)}"


def _cutoffs_table(cutoffs: dict[float, float], step: float) -> str:
    """Lay out the cut-off period at each wavelength. One of two steps removes nothing."""
    two_steps = 2 * step * (1 + 1e-9)
    rows = [
        (f"{metres / 1000:g} km", duration(period) if period > two_steps else "not filtered")
        for metres, period in cutoffs.items()
    ]
    return table(("Wavelength", "Cut-off period"), rows)
