"""This module finds the fields that a model needs together, so that none is filtered alone."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from dfitool.states.conventions import KnownConventions, Partners, partners
from dfitool.states.variables import ALIAS, LEVEL_OF, Variable, group_of

#: Two components go together if their names end alike, as u10 and v10 do.
_ENDING = r"(as?|\d+m?|_.+|wnd|wind|grd\w*|vel|bar|comp|o)?"
_USUAL_PARTNERS = (
    partners(
        rf"(?i)u{_ENDING}|(.*)(?:eastward|zonal)_(.*)|(.*_)?x_(wind|velocity)",
        rf"(?i)v{_ENDING}|(.*)(?:northward|meridional)_(.*)|(.*_)?y_(wind|velocity)",
    ),
    partners("(?i)u|eastward_wind|x_wind", "(?i)v|northward_wind|y_wind"),
    partners(
        r"(?i)s?vo|vort?|zeta|(?:atmosphere_)?(?:upward_)?(?:relative_|absolute_)?vorticity",
        r"(?i)s?d|divg?|divergence(?:_of_wind)?",
    ),
    partners(
        r"(?i)psi|strf|sf|stream|(?:atmosphere_horizontal_)?stream_?function",
        r"(?i)chi|vp|velopot|(?:atmosphere_horizontal_)?velocity_?potential",
    ),
    partners(
        r"(?i)s?t|ta|te?mp|theta|(?:air_)?(?:potential_|virtual_)?temperature",
        r"(?i)ps|sp|aps|pressfc|l(?:n|og)?_?(?:sp|ps)|(?:log_)?surface_(?:air_)?pressure",
    ),
)
#: These temperatures are diagnosed near the ground, but have the standard name of the model's.
_SCREEN_TEMPERATURES = re.compile(r"(?i)tas(min|max)?|2t|(t|te?mp)_?2m?|trefht")


class Half(NamedTuple):
    """A half is a set of fields that are filtered, with those that belong to them and are not."""

    filtered: list[str]
    left: list[str]
    #: If they are the levels of one field, this is its name. Otherwise it is empty.
    levels_of: str = ""


def halves(
    variables: Sequence[Variable], filtered: Collection[str], conventions: KnownConventions
) -> list[Half]:
    """Return each way in which filtering only some of `variables` parts what belongs together.

    `filtered` has the names of those that are filtered.
    """
    found = list(_parted_levels(variables, filtered))
    known = (group for system in conventions for group in system.needed_together)
    reported: set[str] = set()
    for group in (*_USUAL_PARTNERS, *known):
        for half in _parted_partners(group, variables, filtered):
            if not reported.issuperset(half.left):
                reported.update(half.left)
                found.append(half)
    return found


def _parted_levels(variables: Iterable[Variable], filtered: Collection[str]) -> Iterator[Half]:
    levels = defaultdict(list)
    for variable in variables:
        if field := variable.text(LEVEL_OF):
            levels[field].append(variable.name)
    for field, names in levels.items():
        left = [name for name in names if name not in filtered]
        if 0 < len(left) < len(names):
            yield Half([name for name in names if name in filtered], left, field)


def _parted_partners(
    group: Partners, variables: Iterable[Variable], filtered: Collection[str]
) -> Iterator[Half]:
    """Yield a half wherever one quantity of a `group` is filtered, and another is not at all."""
    for quantities in _occurrences(group, variables):
        done = [name for names in quantities for name in names if name in filtered]
        untouched = [names for names in quantities if not any(name in filtered for name in names)]
        left = [name for names in untouched for name in names]
        if done and left:
            yield Half(done, left)


def _occurrences(group: Partners, variables: Iterable[Variable]) -> Iterable[list[list[str]]]:
    """Return the names that stand for each quantity of a `group`, wherever the group occurs.

    It occurs once for each of a file's groups, and for each text that its patterns capture.
    """
    found: dict[tuple[str, str], list[list[str]]] = defaultdict(lambda: [[] for _ in group])
    for variable in variables:
        labels = _labels(variable)
        for index, pattern in enumerate(group):
            matches = filter(None, map(pattern.fullmatch, labels))
            for captured in dict.fromkeys("".join(match.groups("")).lower() for match in matches):
                found[group_of(variable.name), captured][index].append(variable.name)
    return found.values()


def _labels(variable: Variable) -> list[str]:
    """Return the names by which a variable's quantity may be known."""
    if _SCREEN_TEMPERATURES.fullmatch(variable.short_name):
        return []
    labels = (variable.short_name, variable.text(ALIAS), variable.text("standard_name"))
    return [label for label in labels if label]
