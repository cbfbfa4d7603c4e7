"""The header of an FA file shows each field as a variable, under the name of its article."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp, real_path
from dfitool.formats.fa import dates
from dfitool.formats.fa.container import Article, Container, damaged, parts_of, read_container
from dfitool.formats.fa.fields import HEAD_BYTES, SPECTRAL, FieldArticle, field_kind
from dfitool.formats.fa.frame import ARTICLES as FRAME_ARTICLES
from dfitool.formats.fa.frame import Frame, read_frame
from dfitool.formats.fa.frame_words import BadFrameError
from dfitool.formats.fa.provenance import PROVENANCE, text_within
from dfitool.formats.levels.header import FILL, TIME, LevelsHeader, PackedLevels, time_axis_at
from dfitool.formats.levels.output_file import provenance_in
from dfitool.states.conventions import KnownConventions, role_of_field
from dfitool.states.roles import GRID_ROLE, TIME_ROLE, Role
from dfitool.states.variables import FA_KIND, LEVEL_OF, Variable

log = logging.getLogger(__name__)

_LONGEST_SMALL_ARTICLE = 2**22  # bytes, of a frame, a date or the provenance
_MODEL_LEVEL = re.compile(r"S\d{3}(?P<quantity>.+)")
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
    """This is the header of one FA file, whole or in parts."""

    container: Container
    frame: Frame
    date: tuple[bytes, bytes | None]  # the article DATE, and DATX if the file has it
    spectral_names: frozenset[str]

    def levels_of(self, name: str) -> PackedLevels:
        """Return the one packed level that makes up the field of this name."""
        shape = self.variables[name].shape[1:]
        return PackedLevels([self.field_article(name)], leading=(1,), level=shape)

    def field_article(self, name: str) -> FieldArticle:
        """Return the article of the field of this name, with what the frame expects of it."""
        frame, article = self.frame, self.container.articles[name]
        if name in self.spectral_names:
            return FieldArticle(*article, name, frame.truncation, frame.truncation.size())
        north_first_rows = frame.grid.dimensions["y"] if frame.is_latitude_longitude else 0
        return FieldArticle(*article, name, None, frame.points, north_first_rows)


def fa_headers(paths: Sequence[Path], conventions: KnownConventions) -> Iterator[list[FaHeader]]:
    """Yield a list for each path: its header, or nothing if the file is passed over.

    A glob such as ICMSHFCST+* also catches the parts of other files, and the surface files of
    SURFEX. Parts are always passed over, and surface files unless there are no others.
    """
    parts = {real_path(part) for path in paths for part in parts_of(path)}
    containers = {
        path: read_container(path) for path in paths if not parts or real_path(path) not in parts
    }
    surface_paths = [
        path
        for path, container in containers.items()
        if "SFX.VERSION" in container.articles or path.suffix == ".sfx"
    ]
    if 0 < len(surface_paths) < len(containers):
        log.info("SURFEX's files are passed over: %s.", listing(map(printable, surface_paths), 4))
        for path in surface_paths:
            del containers[path]
    for path in paths:
        if path not in containers:
            yield []
            continue
        with Handles() as handles:
            yield [_read_header(path, containers[path], handles, conventions)]


def _read_header(
    path: Path, container: Container, handles: Handles, conventions: KnownConventions
) -> FaHeader:
    articles = container.articles
    if absent := [name for name in (*FRAME_ARTICLES, dates.DATE) if name not in articles]:
        raise DfiError(f"{printable(path)} is an LFI file, but no FA file: it lacks {absent[0]}.")

    date = _read_article(articles[dates.DATE], handles)
    datx = _read_article(articles[dates.DATX], handles) if dates.DATX in articles else None
    try:
        base, lead = dates.base_and_lead(date, datx)
    except (ValueError, OverflowError) as problem:
        raise damaged(path, printable(str(problem))) from None
    try:
        frame = read_frame(*(_read_article(articles[name], handles) for name in FRAME_ARTICLES))
    except BadFrameError as problem:
        raise damaged(path, f"its frame is impossible, since {problem}") from None
    if list(articles)[-1] == FRAME_ARTICLES[-1]:
        raise damaged(path, "no identifier follows its frame")

    fields = _find_fields(articles, frame, handles)
    variables, roles = _variables_and_roles(frame, fields, conventions)
    provenance = _read_provenance(path, articles.get(PROVENANCE), frame, handles)
    coordinate_sources = {variable.name: source for variable, source in frame.coordinates}
    return FaHeader(
        path=path,
        stamps={file: file_stamp(file) for file in (path, *parts_of(path))},
        format="fa",
        dimensions={"time": 1},
        variables=variables,
        attributes={"Conventions": "CF-1.8", **frame.attributes, **provenance},
        time=time_axis_at(base + lead),
        roles=roles,
        # Frames are cached, so files with equal frames share one object.
        digests=dict.fromkeys(coordinate_sources, id(frame)),
        domain=frame.declared,
        conventions=conventions,
        coordinate_sources=coordinate_sources,
        container=container,
        frame=frame,
        date=(date, datx),
        spectral_names=frozenset(name for name, kind in fields if kind == SPECTRAL),
    )


def _read_provenance(
    path: Path, article: Article | None, frame: Frame, handles: Handles
) -> dict[str, Any]:
    """Return the attributes that say how dfitool made the file, or none for any other file."""
    if article is None:
        return {}
    text = text_within(article, _read_article(article, handles, HEAD_BYTES), frame)
    return provenance_in(_read_article(text, handles), printable(path)) if text else {}


def _read_article(article: Article, handles: Handles, limit: int = _LONGEST_SMALL_ARTICLE) -> bytes:
    """Return the bytes of an article, or its first `limit` bytes if it has more."""
    data = np.empty(min(article.size, limit), np.uint8)
    if article.size:
        handles.read_at(article.path, article.offset, data)
    return data.tobytes()


def _find_fields(
    articles: Mapping[str, Article], frame: Frame, handles: Handles
) -> tuple[tuple[str, str], ...]:
    """Return the name of each article that is a field, and whether it is spectral or grid-point."""
    fields = []
    for name, article in articles.items():
        if name.startswith(("CADRE-", "DAT", PROVENANCE)):  # "DAT" begins both dates
            continue
        head = _read_article(article, handles, HEAD_BYTES)
        if kind := field_kind(name, article.size, head, frame):
            fields.append((name, kind))
    return tuple(fields)


@lru_cache(maxsize=4)
def _variables_and_roles(
    frame: Frame, fields: tuple[tuple[str, str], ...], conventions: KnownConventions
) -> tuple[dict[str, Variable], dict[str, Role]]:
    """Return the variables of a file and their roles, which the files of one run share."""
    variables = {TIME.name: TIME}
    roles = {TIME.name: TIME_ROLE}
    for variable, _ in frame.coordinates:
        variables[variable.name] = variable
        roles[variable.name] = GRID_ROLE
    for name, kind in fields:
        variables[name] = _field_variable(name, kind, frame)
        roles[name] = role_of_field(variables[name], conventions)
    return variables, roles


def _field_variable(name: str, kind: str, frame: Frame) -> Variable:
    dimensions, layout_attributes = frame.spectral if kind == SPECTRAL else frame.grid
    attributes = dict(layout_attributes)
    if kind != SPECTRAL:
        attributes["_FillValue"] = FILL
    attributes[FA_KIND] = kind
    if match := _MODEL_LEVEL.fullmatch(name):
        quantity = match["quantity"]
        attributes[LEVEL_OF] = f"S???{quantity}"
        if quantity in _UNITS:
            attributes["units"] = _UNITS[quantity]
    shape = (1, *dimensions.values())
    return Variable(name, ("time", *dimensions), shape, np.dtype("f8"), attributes)
