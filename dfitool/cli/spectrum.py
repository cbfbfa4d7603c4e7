"""This module declares the options of `dfitool spectrum`, and lays out its report as text."""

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
    """Lay out a row for each octave of wavelength that has any variance."""
    total = sum(report["variance"])
    # Bins are about evenly spaced in wavenumber, so an octave is 0, 1, 2 to 3, 4 to 7 and so on.
    bins = range(len(report["wavenumbers"]))
    octaves = [list(octave) for _, octave in itertools.groupby(bins, int.bit_length)]
    rows = [
        _octave_row(report, octave, total)
        for octave in octaves
        if any(report["variance"][index] for index in octave)
    ]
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


def _octave_row(report: dict[str, Any], octave: list[int], total: float) -> list[str | None]:
    """Return the cells for the bins in `octave`, where `total` is the variance of all bins."""
    wavenumbers = report["wavenumbers"]
    variance = sum(report["variance"][index] for index in octave)
    kept = sum(report["variance_kept"][index] for index in octave)
    # The first frequency is zero, which has no period.
    _, peak_frequency, peak_bin = max(
        (power[index], frequency, index)
        for frequency, power in zip(report["frequencies"][1:], report["power"][1:], strict=True)
        for index in octave
    )
    ends = wavenumbers[octave[0]], wavenumbers[octave[-1]]
    kilometres = [f"{2e-3 * math.pi / wavenumber:.0f}" for wavenumber in ends if wavenumber]
    if kilometres:
        wavelengths = " to ".join(dict.fromkeys(kilometres))
        speed = f"{2 * math.pi * peak_frequency / wavenumbers[peak_bin]:.0f}"
    else:
        wavelengths = "mean"
        speed = None
    return [
        wavelengths,
        f"{variance / total:.1%}",
        duration(1 / peak_frequency),
        speed,
        duration(report["cutoff"]["periods"][peak_bin]),
        f"{1 - kept / variance:z.0%}",
    ]
