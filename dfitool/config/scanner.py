"""The scanner cuts the groups out of a fort.4 or a job script, and finds assignments in them.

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

_LONE_SIGN = r"[&$](?![^\s!])"
_CLOSING = re.compile(f"/|{END}|{_LONE_SIGN}")
_OPAQUE = re.compile(f"({'|'.join(OPAQUE)})")
_NEXT_KEY = re.compile(rf"[\s,;]*+(?P<key>{NAME})\s*+=")
_NEXT_VALUE = re.compile(f"(?P<gap>{GAP})(?P<value>{VALUE})")
_NULLS = many(rf"\d++\*(?!{WORD}){GAP}")  # repeat counts with nothing to repeat, such as 3*

_NUMBER = r"[-+]?\.?\d[\d.EDQ+-]*"
_LOGICAL = r"\.[TF].*|T|F"
_MASKED_STRING = "'+|\"+"
_LITERAL = re.compile(rf"(?:\d+\*)?(?:{_NUMBER}|{_LOGICAL}|{_MASKED_STRING})")

# These are the ways in which a quote, a slash, an & or a $ can fail to end a group's body.
_STRAY_QUOTE = r"""['"`]"""
# A slash as in 3600/6 stays in its word, or we would silently take half a value.
_SLASH_IN_A_WORD = r"/(?<![\s,;]/)(?=[\w.({])"
_SIGN_IN_A_WORD = r"[&$](?<![\s,;].)(?!END\b)"
# This holds just after the first character of a value. A look behind must have a fixed width.
_AFTER_EQUALS = "|".join(rf"(?<==[ \t]{{{blanks}}}.)" for blanks in range(9))
_PLAIN_TEXT = r"""[^!'"`$&/]*+"""

_TAIL = 2**16  # characters searched first, which spares reading a million assignments to one key
_MOST_OVERLAP = 2**20  # characters that may be read again, for groups that open inside others
_MOST_PIECES = 50_000  # that are masked at once, so that they take little memory
_LONGEST_WORD = 200  # characters of a word or a subscript that are looked at


class Group(NamedTuple):
    """This is one namelist group: where it opens, its body, and how it ends.

    Positions count from the end of the group's name, in `text` and `masked` alike.
    """

    name: str
    line: int
    text: str
    masked: str  # in capitals, with each comment or string a row of its first character
    closed: bool
    key_after_end: str  # a sign that the slash came too early
    word_with_slash: str  # the first one outside quotes, where the model stops reading

    def line_at(self, position: int) -> int:
        """Return the number of the file's line that holds a position in the body."""
        return self.line + self.text.count("\n", 0, position)


class Assignment(NamedTuple):
    """This is one KEY= in a group, by the positions at which its key and its values start."""

    group: Group
    start: int
    subscript: str  # with its brackets, or empty
    values_start: int

    def words(self) -> Iterator[tuple[str, str]]:
        """Yield a pair for each value: the masked gap before it, and the value as written."""
        position = self.values_start
        while found := _NEXT_VALUE.match(self.group.masked, position):
            position = found.end()
            yield found["gap"], self.group.text[found.start("value") : position]


def scan(text: str, capitals: str, names: Collection[str], source: str) -> Iterator[Group]:
    """Yield the groups called `names`, with their first few repeats, in the order of the text.

    `capitals` is `text` after `syntax.folded`, and `source` names it in messages.
    """
    line = 1
    previous_start = farthest_read = read_twice = 0
    for name, start in find_openings(text, capitals, names, source):
        line += text.count("\n", previous_start, start)
        previous_start = start
        body_start = start + 1 + len(name)
        masked = _masked_body(capitals, body_start, sign=text[start])
        read_twice += min(len(masked), max(0, farthest_read - start))
        if read_twice > _MOST_OVERLAP:
            raise DfiError(
                f"{source}, line {line}: {name} opens inside a string of another group. "
                "Is a quote missing?"
            )
        farthest_read = max(farthest_read, start + len(masked))
        yield _group(name, line, text, capitals, body_start, masked)


def _masked_body(capitals: str, position: int, sign: str) -> str:
    """Return the masked text from `position` to the group's end, or to the next opening."""
    if capitals.startswith("/", position):
        return ""
    pattern = _stretch_of_body(sign)
    stretches = []
    while (found := pattern.match(capitals, position)) and found[0]:
        pieces = _OPAQUE.split(found[0])  # every second piece is opaque
        pieces[1::2] = [piece[0] * len(piece) for piece in pieces[1::2]]
        stretches.append("".join(pieces))
        position = found.end()
    return "".join(stretches)


def _stretch_of_body(sign: str) -> re.Pattern[str]:
    """Return a pattern for the next stretch of a group that was opened by `sign`, & or $."""
    # Within an & group, $NAME is a shell variable and opens nothing.
    opens_a_group = f"(?<=[&{sign}])[A-Z]"
    sign_without_effect = rf"[&$](?!END\b|{opens_a_group})(?=[^\s!])"
    # Straight after an =, /path is a value, and in an & group so is $END.
    variable = r"\$" if sign == "&" else rf"(?!{END})\$"
    path_or_variable = rf"(?:/|{variable})(?=\w)(?:{_AFTER_EQUALS})"
    specials = [
        *OPAQUE,
        _STRAY_QUOTE,
        _SLASH_IN_A_WORD,
        _SIGN_IN_A_WORD,
        sign_without_effect,
        path_or_variable,
    ]
    pieces = [special + _PLAIN_TEXT for special in specials]
    return re.compile(_PLAIN_TEXT + many(*pieces, most=_MOST_PIECES))


def _group(name: str, line: int, text: str, capitals: str, start: int, masked: str) -> Group:
    """Return the group whose `masked` body begins at `start`, having worked out how it ends."""
    key_after_end = word_with_slash = ""
    closing = _CLOSING.match(capitals, start + len(masked))
    closed = closing is not None
    if closing:
        if following := _NEXT_KEY.match(capitals, closing.end()):
            key_after_end = following["key"]
        ends_in_a_word = re.match(r"[^\s!,;=]", masked[-1:])
        if closing[0] != "/" and ends_in_a_word:
            masked += closing[0]  # gfortran drops a value that &END touches, so it must not pass
    if (slash := masked.find("/")) >= 0:
        before_slash = _word_before(masked, slash)
        word_end = slash + len(_word_from(masked, slash))
        if "$" not in before_slash:  # or else it is a path that the shell will fill in
            word_with_slash = text[start + slash - len(before_slash) : start + word_end]
        if _LITERAL.fullmatch(before_slash):  # sound Fortran, and no path: the group does end here
            masked = masked[:word_end]
            closed = True
            key_after_end = ""
    body = text[start : start + len(masked)]
    return Group(name, line, body, masked, closed, key_after_end, word_with_slash)


def first_assignments(group: Group, key: str, most: int) -> list[Assignment]:
    """Return the first `most` assignments to `key`, whether or not they have a value."""
    return [_assignment(group, found) for found in islice(_find(group, key, 0), most)]


def last_assignments(group: Group, key: str, most: int, unless: str = "") -> list[Assignment]:
    """Return the last `most` assignments that give `key` a value, in the order of the text.

    Those in which the pattern `unless` matches straight after the key are left out.
    """
    after_key = f"(?!{unless})" if unless else ""
    has_a_value = f"(?={GAP}{_NULLS}{VALUE})"
    last = deque(_find(group, key, len(group.masked) - _TAIL, after_key, has_a_value), most)
    if len(last) < most and len(group.masked) > _TAIL:
        last = deque(_find(group, key, 0, after_key, has_a_value), most)
    return [_assignment(group, found) for found in last]


def joined_to_a_number(group: Group, key: str) -> int | None:
    """Return the position at which `key` first runs on from a number, or None.

    In N=1KEY=2, gfortran takes KEY for a key.
    """
    if key not in group.masked:
        return None
    part_of_a_number = r"[\d.*+-]"
    found = re.search(f"{key}(?<={part_of_a_number}{key}){EQUALS}", group.masked)
    number_as_a_word = rf"{part_of_a_number}[\d.*+EDQ-]*"
    if found and re.fullmatch(number_as_a_word, _word_before(group.masked, found.start())):
        return found.start()
    return None


def _word_before(masked: str, position: int) -> str:
    """Return the text between the last separator or = and `position`."""
    return re.split(r"[\s!,;=]", masked[max(0, position - _LONGEST_WORD) : position])[-1]


def _word_from(masked: str, position: int) -> str:
    """Return the text between `position` and the next separator."""
    return re.split(r"[\s!,;]", masked[position : position + _LONGEST_WORD])[0]


def _find(
    group: Group, key: str, start: int, after_key: str = "", after_equals: str = ""
) -> Iterator[re.Match[str]]:
    """Find each KEY= from `start` on, where the patterns after the key and after its = match."""
    if key not in group.masked:
        return iter(())
    # The key comes first, and the look at what precedes it second: that makes the search fast.
    whole_key = rf"{key}(?<![^\s!,;=]{key})"
    pattern = f"{whole_key}{after_key}{GAP}(?:(?P<subscript>{SUBSCRIPT}){GAP})?={after_equals}"
    return re.compile(pattern).finditer(group.masked, max(0, start))


def _assignment(group: Group, found: re.Match[str]) -> Assignment:
    """Return the assignment that `_find` matched, with no comments or runs of blanks in it."""
    subscript = (found["subscript"] or "")[:_LONGEST_WORD].replace("!", "")
    return Assignment(group, found.start(), " ".join(subscript.split()), found.end())
