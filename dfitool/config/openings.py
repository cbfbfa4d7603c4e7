"""This module finds where groups open, in a fort.4 or a job script.

Fortran takes the first &NAME that no ! precedes on its line, even from inside a string. So do we,
unless it stands in a sentence or a shell command, which the model is never given.
"""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from dfitool.config.syntax import COMMENT, END, NAME, SUBSCRIPT, many

log = logging.getLogger(__name__)

_INDENT = r"^[^\S\n]*+"
_ANY_GROUP = re.compile(rf"{_INDENT}(?P<sign>[&$])[A-Za-z]", re.MULTILINE)
_BEFORE_SEPARATOR = r"(?![^\s,;/!])"

# A name stands in a sentence if three words in lower case follow it, and no = on their line.
_WORD_OF_PROSE = r"[ \t]++[a-z][a-z',.:;]*+(?![\w=])"
_REST_OF_LINE_WITHOUT_EQUALS = r"[^=\n]*+(?![^\n])"
_PROSE = f"(?:{_WORD_OF_PROSE}){{3}}{_REST_OF_LINE_WITHOUT_EQUALS}"

_BLANKS = many(r"[\s,;]++", COMMENT)
_OPENING = f"[&$]{NAME}"
_CLOSING = f"(?:/|{END})"
_STRING = r"'[^']*+'" + r'|"[^"]*+"'
_UNCLOSED_STRING = r"""'[^']*+|"[^"]*+"""

# This matches the start of a line that closes a group, outside any string or comment.
_ENDS_WITH_CLOSING = rf"(?=.*{_CLOSING}[\s,;]*+$)"
_NO_COMMENT_OR_OPEN_QUOTE = many(r"""[^'"`!#]++""", _STRING, r"`[^`]*+`")
_AFTER_A_GROUP = re.compile(_ENDS_WITH_CLOSING + _NO_COMMENT_OR_OPEN_QUOTE)

# A body of sound Fortran has no sign of the shell, such as $, # or `, outside its strings.
_QUOTE_IN_A_WORD = r"""(?<=\w)['"]"""
_BODY = many(r"""[^'"!/&$#`]++""", _QUOTE_IN_A_WORD, _STRING, COMMENT)
_CLOSED_GROUPS = many(f"{_OPENING}{_BODY}{_CLOSING}{_BLANKS}")
_UNCLOSED_GROUP = f"{_OPENING}{_BODY}(?P<string>{_UNCLOSED_STRING})?"
_IN_A_NAMELIST = re.compile(f"{_CLOSED_GROUPS}(?:{_UNCLOSED_GROUP})?")

# These match what follows a group's name.
_SETS_A_KEY = re.compile(f"{_BLANKS}{NAME}{_BLANKS}(?:{SUBSCRIPT}{_BLANKS})?=")
_WHOLE_GROUP = re.compile(f"(?:{_SETS_A_KEY.pattern}{_BODY}|{_BLANKS}){_CLOSING}")
_EMPTY_GROUP = r"\s+/(?![\w.$])"  # its slash begins no path

_SIGHT = 10_000  # characters on either side of a name that may decide what it is
_MOST_REPEATS = 50  # openings of one name that are reported
_MOST_MENTIONS = 200  # names that open nothing, after which only the starts of lines are searched
_MOST_EARLIER_OPENINGS = 5  # from which sound Fortran may lead up to a name


class _Verdict(NamedTuple):
    """This says whether a name opens a group. A `remark` completes the warning "&NAME ..."."""

    opens: bool
    remark: str = ""


_OPENS = _Verdict(opens=True)
_OPENS_IN_A_STRING = _Verdict(
    opens=True, remark="stands inside a string, but the model reads it there, so it counts."
)
_MERE_MENTION = _Verdict(opens=False)
_PASSED_OVER = _Verdict(
    opens=False,
    remark="does not begin its line, so it is passed over. The model would read it, if given "
    "this very file: there, only ! begins a comment.",
)


def has_any_group(text: str) -> bool:
    """Return whether any line begins with the opening of a group, whatever its name."""
    return _ANY_GROUP.search(text) is not None


def find_openings(
    text: str, capitals: str, names: Collection[str], source: str
) -> Iterator[tuple[str, int]]:
    """Yield each opening of a group in `names`, as its name and the position of its & or $.

    Only the first few repeats of a name are yielded. `capitals` is `text` after `syntax.folded`,
    and `source` names it in warnings.
    """
    found: Counter[str] = Counter()
    remarked: set[str] = set()
    position = mentions = 0
    while wanted := "|".join(name for name in sorted(names) if found[name] < _MOST_REPEATS):
        name_pattern = f"(?:{wanted}){_BEFORE_SEPARATOR}"
        if mentions < _MOST_MENTIONS:
            match = _next_outside_comments(name_pattern, capitals, position)
        else:
            match = _next_that_begins_a_line(name_pattern, text, position)
        if not match:
            return
        group = match["name"].upper()
        start, position = match.start("name") - 1, match.end()
        verdict = _judge(text, capitals, start, position, is_first=not found[group])
        if verdict.remark and group not in remarked:
            remarked.add(group)
            line_number = text.count("\n", 0, start) + 1
            log.warning("%s, line %d: &%s %s", source, line_number, group, verdict.remark)
        if verdict.opens:
            found[group] += 1
            yield group, start
            continue
        mentions += 1
        if mentions == _MOST_MENTIONS:
            log.warning("%s names groups so often that only those that begin a line count.", source)


def _next_outside_comments(name_pattern: str, capitals: str, position: int) -> re.Match[str] | None:
    """Find the next name after an & or a $ that no ! precedes on its line."""
    plain_text = r"[^!&$]++"
    signs_of_other_names = rf"[&$]++(?!{name_pattern})"
    all_signs_but_the_last = r"[&$]+(?=[&$])"
    skipped = many(plain_text, COMMENT, signs_of_other_names, all_signs_but_the_last)
    return re.compile(f"{skipped}[&$](?P<name>{name_pattern})").match(capitals, position)


def _next_that_begins_a_line(name_pattern: str, text: str, position: int) -> re.Match[str] | None:
    """Find the next name, in either case, whose & or $ begins a line that is not prose."""
    pattern = f"{_INDENT}[&$](?P<name>(?ai:{name_pattern}))(?!{_PROSE})"
    return re.compile(pattern, re.MULTILINE).search(text, position)


def _judge(text: str, capitals: str, start: int, end: int, *, is_first: bool) -> _Verdict:
    """Decide whether the &NAME from `start` to `end` opens a group, and what to tell the user.

    `is_first` says that no group of this name has opened yet, so the model would read this one.
    """
    before = capitals[max(0, start - _SIGHT) : start]
    line_before = before.rpartition("\n")[2]
    line_after = text[end : end + _SIGHT].partition("\n")[0]
    if re.match(_PROSE, line_after) or line_before.endswith(("&", "$")):
        return _MERE_MENTION
    if not line_before.strip() or _follows_a_group(line_before, text[start:end] + line_after):
        return _OPENS
    if not is_first:
        return _MERE_MENTION
    return _judge_within_a_line(before, text[start], capitals[end : end + _SIGHT])


def _judge_within_a_line(before: str, sign: str, after: str) -> _Verdict:
    """Judge a name in the middle of a line, by the text before its `sign` and after its end."""
    if namelist := _namelist_at_end_of(before):
        is_in_a_string = bool(namelist["string"])
        if is_in_a_string and _WHOLE_GROUP.match(after):
            return _OPENS_IN_A_STRING
        # A $NAME that sets no key is more likely a shell variable.
        if not is_in_a_string and (sign == "&" or _SETS_A_KEY.match(after)):
            return _OPENS
    if _SETS_A_KEY.match(after) or re.match(_EMPTY_GROUP, after):
        return _PASSED_OVER
    return _MERE_MENTION


def _namelist_at_end_of(before: str) -> re.Match[str] | None:
    """Match sound Fortran that runs from one of the last few openings to the end of `before`."""
    starts = [opening.start("sign") for opening in _ANY_GROUP.finditer(before)]
    for start in starts[-_MOST_EARLIER_OPENINGS:]:
        if namelist := _IN_A_NAMELIST.fullmatch(before, start):
            return namelist
    return None


def _follows_a_group(left: str, right: str) -> bool:
    """Return whether a line's `left` part closes a group, just before the name in its `right`."""
    if right.startswith("$") and left.endswith("/"):
        return False  # a shell variable in a path
    if any(quote in left and (left + right).count(quote) % 2 for quote in "'\""):
        return False  # with a stray quote on the line, there is no telling what is in a string
    return _AFTER_A_GROUP.fullmatch(left) is not None
