"""`dfitool weights`."""

import json
from typing import TYPE_CHECKING

import click

from dfitool.cli import options
from dfitool.cli.session import Session, emit, log, with_session
from dfitool.cli.tables import bold, duration, table
from dfitool.errors import number

if TYPE_CHECKING:
    from dfitool.operations.weights import WeightsReport


@click.command("weights", context_settings={"allow_extra_args": True})
@options.settings_options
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
            emit("\n\n".join([_settings(report), *_filters(report)]))


def _csv(report: "WeightsReport") -> str:
    lines = ["direction,k,seconds,weight"]
    for direction, weights in report.distinct().items():
        for k, weight in enumerate(weights.values.tolist(), start=-(len(weights.values) // 2)):
            lines.append(f"{direction},{k},{number(k * weights.dt)},{weight!r}")
    return "\n".join(lines)


def _settings(report: "WeightsReport") -> str:
    from dfitool.config.formatting import fortran

    origins = report.settings.origins
    rows = [
        (name, "-" if value is None else fortran(value).removesuffix(".0"), str(origins[name]))
        for name, value in report.settings.as_keys().items()
        if not (name.startswith(("QNORM", "NOFFSET")) and origins[name].is_default)
    ]
    return table(("Setting", "Value", "From"), rows, "<><")


def _filters(report: "WeightsReport") -> list[str]:
    settings, parts = report.settings, []
    for direction, weights in report.distinct().items():
        size, half_steps = len(weights.values), len(weights.values) // 2
        title = f"{settings.filter_name} filter" + (
            f", {direction}" if len(report.distinct()) > 1 else ""
        )
        lines = [
            f"{bold(title)}: {size} states, {number(weights.dt)} s apart, "
            f"a span of {duration((size - 1) * weights.dt)}"
        ]
        if weights.ripple is not None:
            lines.append(
                f"Ripple {weights.ripple:.4g}: the largest response at periods up to "
                f"{duration(settings.stop_band_period)}"
            )
        if weights.valid_offset != half_steps * weights.dt:
            lines.append(f"Valid {weights.valid_offset:.1f} s after the first state")
        rows = [
            (
                duration(p),
                f"{weights.response(p):.4f}",
                f"{1 - weights.response(p):.1%}",
                f"{report.whole_response(p):.4f}",
            )
            for p in report.periods()
        ]
        headings = "Period", "Response", "Damping", f"Response of NEDFI={settings.scheme}"
        parts += ["\n".join(lines), table(headings, rows)]
        if direction == "forward" and (cutoffs := report.cutoff_periods()):
            at_limit = 2 * weights.dt * (1 + 1e-9)
            scales = [
                (f"{metres / 1000:g} km", duration(p) if p > at_limit else "not filtered")
                for metres, p in cutoffs.items()
            ]
            parts.append(table(("Wavelength", "Cut-off period"), scales))
        numbered = enumerate(weights.values.tolist(), start=-half_steps)
        parts.append(
            table(
                ("k", "Time (s)", "Weight"),
                ((k, number(k * weights.dt), f"{h:z.9f}") for k, h in numbered),
            )
        )
    return parts
