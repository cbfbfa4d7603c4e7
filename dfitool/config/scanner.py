"""Cut the groups out of a fort.4 or a job script, and find assignments in them.

A library such as f90nml cannot do this: junk in any group derails it, ``TSTEP=$DT`` makes it drop
the rest of a group, and it keeps no line numbers. The tests compare us with gfortran instead.
"""

import re
from collections import deque
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from dfitool.config.openings import find_openings
from dfitool.config.syntax import END, EQUALS, GAP, NAME, OPAQUE, SUBSCRIPT, VALUE, WORD, many
from dfitool.errors import DfiError

_CLOSING = re.compile(rf"/|{END}|[&$](?![^\s!])")
_OPAQUE = re.compile(f"({'|'.join(OPAQUE)})")
_NEXT_KEY = re.compile(rf"[\s,;]*+({NAME})\s*+=")
_NEXT_VALUE = re.compile(rf"({GAP})({VALUE})")
_NULLS = many(rf"\d++\*(?!{WORD}){GAP}")
_LITERAL = re.compile(r"""(?:\d+\*)?(?:[-+]?\.?\d[\d.EDQ+-]*|\.[TF].*|T|F|'+|"+)""")
_AFTER_EQUALS = "|".join(rf"(?<==[ \t]{{{blanks}}}.)" for blanks in range(9))
_TAIL = 2**16  # searched first, which spares reading a million assignments to one key
_MOST_OVERLAP = 2**20


class Group(NamedTuple):
    """Positions count from the end of the group's name, in `text` and `masked` alike."""

    name: str
    line: int
    text: str
    masked: str  # in capitals, with each comment or string a row of its first character
    closed: bool
    key_after_end: str  # a sign that the slash came too early
    word_with_slash: str  # the first one outside quotes, where the model stops reading

    def line_at(self, position: int) -> int:
        return self.line + self.text.count("\n", 0, position)


class Assignment(NamedTuple):
    group: Group
    start: int
    subscript: str
    values_start: int

    def words(self) -> Iterator[tuple[str, str]]:
        """Each value as it is written, after the masked gap that precedes it."""
        position = self.values_start
        while found := _NEXT_VALUE.match(self.group.masked, position):
            position = found.end()
            yield found[1], self.group.text[found.start(2) : position]


def scan(text: str, capitals: str, names: Collection[str], source: str) -> Iterator[Group]:
    """Yield the groups called `names`, with their first few repeats, in the order of the text."""
    line, counted, reached, overlap = 1, 0, 0, 0
    for name, start in find_openings(text, capitals, names, source):
        line, counted = line + text.count("\n", counted, start), start
        masked = _masked_body(capitals, start + 1 + len(name), sign=text[start])
        overlap += min(len(masked), max(0, reached - start))  # text that is read twice
        if overlap > _MOST_OVERLAP:
            raise DfiError(
                f"{source}, line {line}: {name} opens inside a string of another group. "
                "Is a quote missing?"
            )
        reached = max(reached, start + len(masked))
        yield _group(name, line, text, capitals, start + 1 + len(name), masked)


def _masked_body(capitals: str, position: int, sign: str) -> str:
    """What stands between a group's name and its end, or the next opening."""
    if capitals.startswith("/", position):
        return ""
    variable = r"\$" if sign == "&" else rf"(?!{END})\$"
    specials = [
        *OPAQUE,
        r"""['"`]""",
        # A slash as in 3600/6 stays in its word, or we would silently take half a value.
        r"/(?<![\s,;]/)(?=[\w.({])",
        r"[&$](?<![\s,;].)(?!END\b)",
        # Within an & group, $NAME is a shell variable and opens nothing.
        rf"[&$](?!END\b|(?<=[&{sign}])[A-Z])(?=[^\s!])",
        rf"(?:/|{variable})(?=\w)(?:{_AFTER_EQUALS})",  # here /path or $END is a value
    ]
    plain = r"""[^!'"`$&/]*+"""
    # Stretch by stretch, so that the pieces take little memory.
    pattern = re.compile(plain + many(*(special + plain for special in specials), most=50_000))
    stretches = []
    while (found := pattern.match(capitals, position)) and found[0]:
        pieces = _OPAQUE.split(found[0])
        pieces[1::2] = [piece[0] * len(piece) for piece in pieces[1::2]]
        stretches.append("".join(pieces))
        position = found.end()
    return "".join(stretches)


def _group(name: str, line: int, text: str, capitals: str, start: int, masked: str) -> Group:
    """The group whose body begins at `start`, with how it ends."""
    closing = _CLOSING.match(capitals, start + len(masked))
    following = closing and _NEXT_KEY.match(capitals, closing.end())
    closed, word = bool(closing), ""
    if closing and closing[0] != "/" and re.match(r"[^\s!,;=]", masked[-1:]):
        masked += closing[0]  # gfortran drops a value that &END touches, so it must not pass
    if (slash := masked.find("/")) >= 0:
        left = _word_before(masked, slash)
        end = slash + len(re.split(r"[\s!,;]", masked[slash : slash + 200])[0])
        word = "" if "$" in left else text[start + slash - len(left) : start + end]
        if _LITERAL.fullmatch(left):  # sound Fortran, and no path: the group does end here
            masked, closed, following = masked[:end], True, None
    body = text[start : start + len(masked)]
    return Group(name, line, body, masked, closed, following[1] if following else "", word)


def first_assignments(group: Group, key: str, most: int) -> list[Assignment]:
    return [_assignment(group, found) for found in islice(_find(group, key, 0), most)]


def last_assignments(group: Group, key: str, most: int, unless: str = "") -> list[Assignment]:
    """The last that have a value, leaving out those where `unless` matches after the key."""
    conditions = f"(?!{unless})" if unless else "", rf"(?={GAP}{_NULLS}{VALUE})"
    last = deque(_find(group, key, len(group.masked) - _TAIL, *conditions), most)
    if len(last) < most and len(group.masked) > _TAIL:
        last = deque(_find(group, key, 0, *conditions), most)
    return [_assignment(group, found) for found in last]


def joined_to_a_number(group: Group, key: str) -> int | None:
    """Where a key first runs on from a number, as in N=1KEY=2, which gfortran takes for a key."""
    found = key in group.masked and re.search(rf"{key}(?<=[\d.*+-]{key}){EQUALS}", group.masked)
    if found and re.fullmatch(r"[\d.*+-][\d.*+EDQ-]*", _word_before(group.masked, found.start())):
        return found.start()
    return None


def _word_before(masked: str, position: int) -> str:
    return re.split(r"[\s!,;=]", masked[max(0, position - 200) : position])[-1]


def _find(
    group: Group, key: str, start: int, before: str = "", after: str = ""
) -> Iterator[re.Match[str]]:
    if key not in group.masked:
        return iter(())
    # The key comes first, and the look at what precedes it second: that makes the search fast.
    pattern = rf"{key}(?<![^\s!,;=]{key}){before}{GAP}(?:({SUBSCRIPT}){GAP})?={after}"
    return re.compile(pattern).finditer(group.masked, max(0, start))


def _assignment(group: Group, found: re.Match[str]) -> Assignment:
    subscript = " ".join((found[1] or "")[:200].replace("!", "").split())
    return Assignment(group, found.start(), subscript, found.end())
