"""Find where groups open, in a fort.4 or a job script.

Fortran takes the first &NAME that no ! precedes on its line, even from inside a string. So do we,
unless it stands in a sentence or a shell command, which the model is never given.
"""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator

from dfitool.config.syntax import END, NAME, SUBSCRIPT, many

log = logging.getLogger(__name__)

_ANY_GROUP = re.compile(r"^[^\S\n]*+([&$])[A-Za-z]", re.MULTILINE)
_PROSE = r"(?:[ \t]++[a-z][a-z',.:;]*+(?![\w=])){3}[^=\n]*+(?![^\n])"
_SEPARATED = r"(?![^\s,;/!])"
_BLANKS = many(r"[\s,;]++", r"![^\n]*+")
_ON_ONE_LINE = many(r"""[^'"`!#]++|'[^']*+'|"[^"]*+"|`[^`]*+`""")
_AFTER_A_GROUP = re.compile(rf"(?=.*(?:/|{END})[\s,;]*+$){_ON_ONE_LINE}")
_FORTRAN = many(r"""[^'"!/&$#`]++|(?<=\w)['"]|'[^']*+'|"[^"]*+"|![^\n]*+""")
_IN_A_NAMELIST = re.compile(
    many(rf"[&$]{NAME}{_FORTRAN}(?:/|{END}){_BLANKS}")
    + rf"""(?:[&$]{NAME}{_FORTRAN}(?P<string>'[^']*+|"[^"]*+)?)?"""
)
_SETS_A_KEY = re.compile(rf"{_BLANKS}{NAME}{_BLANKS}(?:{SUBSCRIPT}{_BLANKS})?=")
_WHOLE_GROUP = re.compile(rf"(?:{_SETS_A_KEY.pattern}{_FORTRAN}|{_BLANKS})(?:/|{END})")

_SIGHT = 10_000  # characters on either side of a name that may decide what it is
_MOST_REPEATS = 50
_MOST_MENTIONS = 200


def has_any_group(text: str) -> bool:
    return _ANY_GROUP.search(text) is not None


def find_openings(
    text: str, capitals: str, names: Collection[str], source: str
) -> Iterator[tuple[str, int]]:
    """The name and the position of each opening, up to the first few repeats of a name."""
    found: Counter[str] = Counter()
    remarked: set[str] = set()
    position = mentions = 0
    while wanted := "|".join(name for name in sorted(names) if found[name] < _MOST_REPEATS):
        name = f"(?:{wanted}){_SEPARATED}"
        if mentions < _MOST_MENTIONS:
            others = many(r"[^!&$]++", r"![^\n]*+", rf"[&$]++(?!{name})", r"[&$]+(?=[&$])")
            match = re.compile(rf"{others}[&$]({name})").match(capitals, position)
        else:
            line = re.compile(rf"^[^\S\n]*+[&$]((?ai:{name}))(?!{_PROSE})", re.MULTILINE)
            match = line.search(text, position)
        if not match:
            return
        group, start, position = match[1].upper(), match.start(1) - 1, match.end()
        opens, remark = _judge(text, capitals, start, position, first=not found[group])
        if remark and group not in remarked:
            remarked.add(group)
            line_number = text.count("\n", 0, start) + 1
            log.warning("%s, line %d: &%s %s", source, line_number, group, remark)
        if opens:
            found[group] += 1
            yield group, start
        elif (mentions := mentions + 1) == _MOST_MENTIONS:
            log.warning("%s names groups so often that only those that begin a line count.", source)


def _judge(text: str, capitals: str, start: int, end: int, *, first: bool) -> tuple[bool, str]:
    """Does the name from `start` to `end` open a group, and what should the user be told?"""
    before, ahead = capitals[max(0, start - _SIGHT) : start], capitals[end : end + _SIGHT]
    left, right = before.rpartition("\n")[2], text[end : end + _SIGHT].partition("\n")[0]
    if re.match(_PROSE, right) or left.endswith(("&", "$")):
        return False, ""
    if not left.strip() or _follows_a_group(left, text[start:end] + right):
        return True, ""
    if namelist := first and _namelist_at_end_of(before):
        if not namelist["string"] and (text[start] == "&" or _SETS_A_KEY.match(ahead)):
            return True, ""
        if namelist["string"] and _WHOLE_GROUP.match(ahead):
            return True, "stands inside a string, but the model reads it there, so it counts."
    if first and (_SETS_A_KEY.match(ahead) or re.match(r"\s+/(?![\w.$])", ahead)):
        return False, (
            "does not begin its line, so it is passed over. The model would read it, if given "
            "this very file: there, only ! begins a comment."
        )
    return False, ""


def _namelist_at_end_of(before: str) -> re.Match[str] | None:
    """Sound Fortran that runs from one of the last few openings to the end of `before`."""
    starts = [opening.start(1) for opening in _ANY_GROUP.finditer(before)][-5:]
    return next(filter(None, (_IN_A_NAMELIST.fullmatch(before, start) for start in starts)), None)


def _follows_a_group(left: str, right: str) -> bool:
    if right.startswith("$") and left.endswith("/"):
        return False  # a shell variable in a path
    if any(quote in left and (left + right).count(quote) % 2 for quote in "'\""):
        return False  # with a stray quote on the line, there is no telling what is in a string
    return _AFTER_A_GROUP.fullmatch(left) is not None
