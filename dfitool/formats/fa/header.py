"""Reading the header of an FA file: each field is a variable under its article's name."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp, real_path
from dfitool.formats.fa import dates
from dfitool.formats.fa import frame as frames
from dfitool.formats.fa.container import Container, damaged, parts_of, read_container
from dfitool.formats.fa.fields import HEAD_BYTES, FieldArticle, is_spectral_field
from dfitool.formats.fa.frame import Frame
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import FILL, TIME, LevelsHeader, PackedLevels, time_axis_at
from dfitool.formats.levels.output_file import provenance_in
from dfitool.states.conventions import KnownConventions, role_of_field
from dfitool.states.roles import GRID_ROLE, TIME_ROLE, Role
from dfitool.states.variables import FA_KIND, LEVEL_OF, Variable

log = logging.getLogger(__name__)


#: The article with dfitool's record of an output. The library reads articles only by name.
PROVENANCE = "DFITOOL-RECORD"

_LONGEST_SMALL_ARTICLE = 2**22
_UNITS = {
    "TEMPERATURE": "K",
    "WIND.U.PHYS": "m s-1",
    "WIND.V.PHYS": "m s-1",
    "FONC.COURANT": "m2 s-1",
    "POT.VITESSE": "m2 s-1",
    "HUMI.SPECIFI": "kg kg-1",
}


@plain_class
class FaHeader(LevelsHeader):
    container: Container
    frame: Frame
    date: tuple[bytes, bytes | None]
    spectral: frozenset[str]

    def truncation_of(self, name: str) -> Truncation | None:
        return self.frame.truncation if name in self.spectral else None

    def levels_of(self, name: str) -> PackedLevels:
        level = self.variables[name].shape[1:]
        article = self.container.articles[name]
        return PackedLevels(
            [FieldArticle(*article, name, self.truncation_of(name), math.prod(level))], (1,), level
        )


def fa_headers(paths: Sequence[Path], conventions: KnownConventions) -> Iterator[list[FaHeader]]:
    """A glob such as ICMSHFCST+* also catches the parts of files, and SURFEX's files."""
    parts = {real_path(part) for path in paths for part in parts_of(path)}
    whole = {
        path: read_container(path) for path in paths if not parts or real_path(path) not in parts
    }
    surface = [
        path
        for path, container in whole.items()
        if "SFX.VERSION" in container.articles or path.suffix == ".sfx"
    ]
    if 0 < len(surface) < len(whole):
        log.info("SURFEX's files are passed over: %s.", listing(map(printable, surface), 4))
        whole = {path: container for path, container in whole.items() if path not in surface}
    for path in paths:
        with Handles() as handles:
            yield [_header(path, whole[path], handles, conventions)] if path in whole else []


def _header(
    path: Path, container: Container, handles: Handles, conventions: KnownConventions
) -> FaHeader:
    articles = container.articles

    def read(name: str, most: int = _LONGEST_SMALL_ARTICLE) -> bytes:
        where, offset, size = articles[name]
        data = np.empty(min(size, most), np.uint8)
        if size:
            handles.read_at(where, offset, data)
        return data.tobytes()

    if absent := [name for name in (*frames.ARTICLES, dates.DATE) if name not in articles]:
        raise DfiError(f"{printable(path)} is an LFI file, but no FA file: it lacks {absent[0]}.")
    date = read(dates.DATE), read(dates.DATX) if dates.DATX in articles else None
    try:
        instant = sum(dates.base_and_lead(*date))
    except (ValueError, OverflowError) as problem:
        raise damaged(path, printable(str(problem))) from None
    try:
        frame = frames.read_frame(*map(read, frames.ARTICLES))
    except (ValueError, IndexError, OverflowError):
        raise damaged(path, "its frame is impossible") from None
    kinds = (
        (name, is_spectral_field(name, article.size, read(name, HEAD_BYTES), frame))
        for name, article in articles.items()
        if not name.startswith(("CADRE-", "DAT"))
    )
    fields = tuple((name, is_spectral) for name, is_spectral in kinds if is_spectral is not None)
    variables, roles = _variables(frame, fields, conventions)
    made = provenance_in(read(PROVENANCE), printable(path)) if PROVENANCE in articles else {}
    known = {variable.name: source for variable, source in frame.descriptions}
    return FaHeader(
        path=path,
        stamps={file: file_stamp(file) for file in (path, *parts_of(path))},
        format="fa",
        dimensions={"time": 1},
        variables=variables,
        attributes={"Conventions": "CF-1.8", **frame.attributes, **made},
        time=time_axis_at(instant),
        roles=roles,
        digests=dict.fromkeys(known, id(frame)),
        domain=frame.declared,
        conventions=conventions,
        known=known,
        container=container,
        frame=frame,
        date=date,
        spectral=frozenset(name for name, is_spectral in fields if is_spectral),
    )


@lru_cache(maxsize=4)
def _variables(
    frame: Frame, fields: tuple[tuple[str, bool], ...], conventions: KnownConventions
) -> tuple[dict[str, Variable], dict[str, Role]]:
    """The files of a run share them."""
    variables = {TIME.name: TIME} | {variable.name: variable for variable, _ in frame.descriptions}
    roles = {name: TIME_ROLE if name == TIME.name else GRID_ROLE for name in variables}
    for name, is_spectral in fields:
        dimensions, layout = frame.spectral if is_spectral else frame.grid
        attributes = dict(layout) if is_spectral else {**layout, "_FillValue": FILL}
        attributes[FA_KIND] = "spectral" if is_spectral else "grid-point"
        if level := re.fullmatch(r"S\d{3}(.+)", name):
            attributes[LEVEL_OF] = f"S???{level[1]}"
            attributes |= {"units": _UNITS[level[1]]} if level[1] in _UNITS else {}
        variables[name] = Variable(
            name, ("time", *dimensions), (1, *dimensions.values()), np.dtype("f8"), attributes
        )
        roles[name] = role_of_field(variables[name], conventions)
    return variables, roles
