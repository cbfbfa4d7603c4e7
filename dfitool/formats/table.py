"""Which format a file has, and which an output gets."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from dfitool.common.arrays import Shape
from dfitool.errors import DfiError, printable
from dfitool.files import paths
from dfitool.files.paths import Files
from dfitool.formats import fa, grib, netcdf
from dfitool.formats.archives import archive_advice
from dfitool.runtime import progress
from dfitool.states.format import Format, ReadingContext, Writer
from dfitool.states.header import Header
from dfitool.states.output import Output

log = logging.getLogger(__name__)

FORMATS: tuple[Format, ...] = (fa, grib, netcdf)


def format_of(path: Path) -> Format | None:
    head = paths.first_bytes(path)
    return next((format for format in FORMATS if format.recognises(path, head)), None)


def read_headers(files: Files, context: ReadingContext) -> list[Header]:
    """Read the headers of the files that the user named, each in its own format."""
    names = paths.expand(files, _states_among)
    formats = list(map(_known_format, names))
    readers = {
        format: format.read_headers(
            [name for name, own in zip(names, formats, strict=True) if own is format],
            context,
        )
        for format in set(formats)
    }
    headers: list[Header] = []
    with progress.track("Reading headers", len(names)) as advance:
        for format in formats:
            headers += next(readers[format])
            advance(1)
    return headers


def _known_format(path: Path) -> Format:
    if (format := format_of(path)) is None:
        is_short = len(paths.first_bytes(path)) < 8
        problem = "is empty or cut short" if is_short else "is not a NetCDF file, FA or GRIB"
        raise DfiError(archive_advice(path) or f"{printable(path)} {problem}.")
    return format


def _states_among(folder: Path, files: list[Path]) -> list[Path]:
    """Those in a known format, and those named as such: a damaged one must not be passed over."""

    def is_state(path: Path) -> bool:
        with suppress(DfiError):
            return (
                any(path.suffix.lower() in f.ENDINGS for f in FORMATS)
                or format_of(path) is not None
            )
        return False

    if not (found := list(filter(is_state, files))):
        advice = next(filter(None, map(archive_advice, files[:20])), "")
        raise DfiError(
            f"The directory {printable(folder)} holds no NetCDF, FA or GRIB file. {advice}".strip()
        )
    return found


def format_named(name: str) -> Format:
    return next(format for format in FORMATS if name in format.NAMES)


def writer_for(partial: Path, output: Output, tiles: Mapping[str, Shape]) -> Writer:
    """That of the format asked for, or else of the state that the output takes after."""
    is_netcdf = (
        output.is_series or output.deflate or Path(output.target).suffix.lower() in netcdf.ENDINGS
    )
    name = output.format or (netcdf.NAMES[0] if is_netcdf else output.base.header.format)
    if Path(output.target).suffix.lower() in (*fa.ENDINGS, *grib.ENDINGS) and name in netcdf.NAMES:
        log.warning("%s is written as NetCDF, whatever its name.", printable(output.target))
    return format_named(name).writer(partial, output, tiles)
