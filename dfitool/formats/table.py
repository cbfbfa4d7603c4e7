"""Which format a file has, and which an output gets."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from dfitool import progress
from dfitool.arrays import Shape
from dfitool.errors import DfiError, printable
from dfitool.files import paths
from dfitool.files.paths import Files
from dfitool.formats import netcdf
from dfitool.formats.foreign import foreign_format
from dfitool.states.format import Format, Writer
from dfitool.states.header import Header
from dfitool.states.output import Output

FORMATS: tuple[Format, ...] = (netcdf,)


def format_of(path: Path) -> Format | None:
    head = paths.first_bytes(path)
    return next((format for format in FORMATS if format.recognises(path, head)), None)


def read_headers(files: Files, time_variable: str | None = None) -> list[Header]:
    names, headers = paths.expand(files, _states_among), list[Header]()
    reader_for = cache(lambda index: FORMATS[index].header_reader(time_variable))
    with progress.track("Reading headers", len(names)) as advance:
        for path in names:
            if (format := format_of(path)) is None:
                is_short = len(paths.first_bytes(path)) < 8
                problem = "is empty or cut short" if is_short else "is not a NetCDF file"
                raise DfiError(foreign_format(path) or f"{printable(path)} {problem}.")
            headers += reader_for(FORMATS.index(format))(path)
            advance(1)
    return headers


def _states_among(folder: Path, files: list[Path]) -> list[Path]:
    """Those in a known format, and those named as such: a damaged one must not be passed over."""

    def is_state(path: Path) -> bool:
        with suppress(DfiError):
            return path.suffix.lower() in netcdf.ENDINGS or format_of(path) is not None
        return False

    if not (found := list(filter(is_state, files))):
        advice = next(filter(None, map(foreign_format, files[:20])), "")
        raise DfiError(f"The directory {printable(folder)} holds no NetCDF file. {advice}".strip())
    return found


def writer_for(partial: Path, output: Output, tiles: Mapping[str, Shape]) -> Writer:
    """That of the format asked for, or else of the state that the output takes after."""
    name = output.format or output.base.header.format
    return next(f for f in FORMATS if name in f.NAMES).writer(partial, output, tiles)
