"""`dfitool spectrum`."""

import itertools
import math
from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, duration, table


@click.command("spectrum", epilog=options.FILES_HELP)
@options.files_argument
@options.names_option("-v", "--variables", help="The one field to analyse.")
@options.plot_option
@options.report_option
@options.series_options
@with_session
def command(session: Session, files: tuple[str, ...], output: str | None) -> None:
    """Show a field's power against period and wavelength, and what the filter would remove.

    Weather beyond the cut-off is lost with the noise. RDFIS should exceed its speed.

    \b
    Example:
      dfitool spectrum -n fort.4 forecast.nc -v z --plot spectrum.png
    """
    from dfitool.operations.spectrum import spectrum

    session.check_targets(output)
    report = spectrum(session.inputs, files)
    session.report(report, lambda: _text(report), output)


def _text(report: dict[str, Any]) -> str:
    """A row for each octave of wavelength."""
    wavenumbers, total, rows = report["wavenumbers"], sum(report["variance"]), []
    for _, members in itertools.groupby(range(len(wavenumbers)), lambda index: index.bit_length()):
        band = list(members)
        variance = sum(report["variance"][index] for index in band)
        if not variance:
            continue
        kept = sum(report["variance_kept"][index] for index in band)
        _, frequency, strongest = max(
            (row[index], frequency, index)
            for frequency, row in zip(report["frequencies"][1:], report["power"][1:], strict=True)
            for index in band
        )
        ends = dict.fromkeys(
            f"{2e-3 * math.pi / wavenumbers[i]:.0f}" for i in (band[0], band[-1]) if wavenumbers[i]
        )
        speed = 2 * math.pi * frequency / wavenumbers[strongest] if ends else None
        cutoff = duration(report["cutoff"]["periods"][strongest])
        rows.append(
            (
                " to ".join(ends) or "mean",
                f"{variance / total:.1%}",
                duration(1 / frequency),
                speed and f"{speed:.0f}",
                cutoff,
                f"{1 - kept / variance:z.0%}",
            )
        )
    title = bold(f"Variance of {report['variable']} in time: {total:.4g}")
    headings = (
        "Wavelength (km)",
        "Share",
        "Peak period",
        "Speed (m/s)",
        f"Cut-off ({report['cutoff']['key']})",
        "Removed",
    )
    return f"{title}\n{table(headings, rows)}"
