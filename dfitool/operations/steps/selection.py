"""Which fields are filtered, and which of them scale-selectively."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from dfitool.config.settings import Settings
from dfitool.errors import DfiError, did_you_mean, listing, number, printable, raise_if_any
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.unfiltered import report_unfiltered
from dfitool.states.header import Header
from dfitool.states.layouts import Scaled, SpectralField, is_spectral, spectral_field
from dfitool.states.roles import Use
from dfitool.states.series import State
from dfitool.states.variables import ALIAS, KIND_OF_FIELD, LEVEL_OF, Variable, short

log = logging.getLogger(__name__)


def resolve_names(
    asked: Iterable[str],
    known: Mapping[str, Variable],
    flag: str,
    source: str,
    fits: Callable[[str], bool] = lambda name: True,
) -> list[str]:
    """Full names. A bare name that the root lacks stands for that variable in every group.

    S???TEMPERATURE stands for that field's levels, though as a pattern it would take in
    SURFTEMPERATURE. Anything else is a shell pattern, for the matches that the flag `fits`.
    """
    names, problems = [], []
    for name in (name.lstrip("/") for name in asked):
        found = (
            [name]
            if name in known
            else [n for n, v in known.items() if name in (short(n), v.text(LEVEL_OF))]
        )
        found += [n for n, v in known.items() if v.text(ALIAS) == name and v.text(KIND_OF_FIELD)]
        if not found:
            matches = [n for n in known if fnmatchcase(n, name) or fnmatchcase(short(n), name)]
            found = list(filter(fits, matches)) or matches[:1]
        names += found
        if not found:
            problems.append(
                f"{flag}: {source} has no variable {printable(name)}."
                + (did_you_mean(name, known) or f" It has: {listing(known)}.")
            )
    raise_if_any(problems)
    return list(dict.fromkeys(names))


def select_fields(
    headers: Sequence[Header],
    options: Options,
    others: Sequence[Header] = (),
    fate: str = "copied",
    when: str = "",
) -> list[str]:
    """The fields of the first header to filter. `others` may hold what `-x` names.

    `when` is the time of that header, if it is the centre of a window.
    """
    header = headers[0]
    chosen, excluded = asked_fields(headers, options, others)
    if not options.variables:
        check_none_lacking(headers, others, excluded, when)
        report_unfiltered(headers, excluded, fate)
    if not chosen:
        why = "it has no real field that varies with time"
        if excluded:
            why = "-x excludes every field"
        elif header.start_file_of:
            why = f"it has none of the fields that {header.start_file_of} filters"
        raise DfiError(f"There is nothing to filter in {header.name}: {why}.")
    return chosen


def asked_fields(
    headers: Sequence[Header], options: Options, others: Sequence[Header] = ()
) -> tuple[list[str], list[str]]:
    """What `-v` and `-x` leave to be filtered, and what `-x` names."""
    header, fields = headers[0], headers[0].field_names()
    distinct = {id(h.variables): h.variables for h in (*headers, *others)}.values()
    known = {name: variable for variables in distinct for name, variable in variables.items()}

    def is_field(name: str) -> bool:
        return header.roles[name].use in (Use.FIELD, Use.HELD, Use.AT_CENTRE, Use.AT_START)

    excluded = resolve_names(options.exclude, known, "-x", header.name)
    asked = resolve_names(options.variables, header.variables, "-v", header.name, is_field)
    raise_if_any(
        [
            f"-v: {name} in {header.name} {role.reason}. The fields are: {listing(fields)}."
            for name in asked
            if (role := header.roles[name]).use is not Use.FIELD
            and not (role.on_request and header.variables[name].is_real)
        ]
    )
    return [name for name in asked or fields if name not in excluded], excluded


def check_none_lacking(
    headers: Sequence[Header], others: Sequence[Header], excluded: Sequence[str], when: str
) -> None:
    """A field that the first header lacks, or holds as constant, must not silently go unfiltered.

    If that is a window's centre, at `when`, it or the `others` must have the copied fields too.
    """
    header, *rest = headers
    distinct = {id(other.variables): other for other in rest}.values()
    settled = {*header.names_for(Use.FIELD, Use.HELD, Use.GRID, Use.TIME), *excluded}
    for other in distinct:
        for name in other.field_names():
            # Under a scalar time constants pass for fields, so only their absence is telling.
            if name not in settled and (
                name not in header.variables or other.time_axis(name) is not None
            ):
                lacks = f"has no real field {name} that varies with time"
                raise _lacking(header, lacks, other, name, when)
    if when:
        _check_copied(header, distinct, others, excluded, when)


def _check_copied(
    centre: Header,
    distinct: Collection[Header],
    others: Sequence[Header],
    excluded: Sequence[str],
    when: str,
) -> None:
    copied = Use.HELD, Use.AT_CENTRE, Use.AT_START
    lost = {
        name: header
        for header in distinct
        for name in header.names_for(*copied)
        if name not in excluded and not any(name in h.variables for h in (centre, *others))
    }
    for name, header in lost.items():
        if all(name in own.variables for own in distinct):
            raise _lacking(centre, f"has no {name}", header, name, when)
    if lost:  # such as those that a model writes only on the hour
        log.warning("The window's centre lacks %s, and so does the output.", listing(lost))


def _lacking(header: Header, lacks: str, other: Header, name: str, when: str) -> DfiError:
    there = f" In the first it {header.roles[name].reason}." if name in header.roles else ""
    return DfiError(
        f"{header.name} {lacks}, but {other.holder(name, 0)[0].name} has.{there} Add it at "
        f"{when or 'that time'}, or do without it, with -x {name}."
    )


def clipped_fields(header: Header, fields: Sequence[str], options: Options) -> list[str]:
    def can_be_clipped(name: str) -> bool:
        return name in fields and not is_spectral(header, name)

    flag = "--non-negative"
    names = resolve_names(options.non_negative, header.variables, flag, header.name, can_be_clipped)
    held = [] if options.variables else header.names_for(Use.HELD, Use.AT_START)
    if copied := [name for name in names if name in held]:
        log.warning("--non-negative: %s is copied, and so not clipped.", listing(copied, 4))
    names, problems = [name for name in names if name not in held], []
    for name in names:
        if is_spectral(header, name):
            problems.append(
                f"--non-negative: {name} in {header.name} is spectral, and the sign of a "
                "coefficient says nothing of the field's. Only grid-point fields can be clipped."
            )
        elif header.variables[name].is_complex:
            problems.append(
                f"--non-negative: {name} in {header.name} is complex, so it has no sign."
            )
    if unfiltered := [name for name in names if name not in fields]:
        problems.append(
            f"--non-negative: {listing(unfiltered, 4)} is not among the filtered fields, "
            f"{listing(fields)}."
        )
    raise_if_any(problems)
    return list(dict.fromkeys([*names, *(n for n in fields if header.roles[n].is_clipped)]))


def selective_fields(
    state: State, fields: Sequence[str], settings: Settings | None, options: Options
) -> dict[str, Scaled]:
    """The fields that RDFIS applies to."""
    if settings is None or not settings.scale_selective or not settings.enabled:
        if options.selective_on_grids and not (settings and settings.scale_selective):
            log.warning(
                "--selective-on-grids has no effect without RDFIS and a filter that takes it."
            )
        return {}
    layouts: dict[str, Scaled | None] = {name: spectral_field(state, name) for name in fields}
    if options.selective_on_grids:
        from dfitool.diagnostics.grid_finder import cosine_fields

        layouts |= cosine_fields(state, [name for name in fields if not layouts[name]])
    scaled = {name: layout for name, layout in layouts.items() if layout}
    if not scaled:
        raise DfiError(
            f"RDFIS={number(settings.selective_speed)} needs spectral fields, but of those "
            f"filtered in {state.header.name} none has grid_type or CDI_grid_type "
            '"spectral" or "bifourier". Give spectral files, --selective-on-grids, or '
            "--set RDFIS=0."
        )
    for layout in (layout for layout in scaled.values() if isinstance(layout, SpectralField)):
        layout.wavenumbers()  # fails now, and not in the middle of the work, if lengths are missing
    if plain := [name for name in fields if name not in scaled]:
        log.info("Grid-point fields take the weights of the largest scale: %s.", listing(plain))
    return scaled
