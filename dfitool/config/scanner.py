"""Find groups in a fort.4 or a job script, and cut them into assignments.

f90nml cannot be given the whole text: junk in any group derails it, ``TSTEP=$DT`` makes it drop
the rest of a group, and it keeps no line numbers. So this scanner finds the words, and f90nml
reads only those that are Fortran literals.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dfitool.classes import plain_class


class Word(NamedTuple):
    text: str
    line: int


@plain_class
class Assignment:
    key: str
    subscript: str
    line: int
    words: list[Word] = field(default_factory=list)


@dataclass
class Group:
    name: str
    line: int
    assignments: list[Assignment] = field(default_factory=list)
    stray: list[Word] = field(default_factory=list)  # words before the first key
    closed: bool = False
    key_after_end: str = ""  # a sign that the slash came too early


_NAME = r"[A-Za-z][\w%]{0,62}+"
_QUOTED = r"""'[^'\n]*+'|"[^"\n]*+"|`[^`\n]*+`"""
_SHELL = r"\$\{[^}\n]{0,200}+\}|\$\(\([^\n]{0,200}?\)\)|\$\([^)\n]{0,200}+\)"
_END = r"[&$](?i:end)(?!\w)"
# A slash inside a word, as in 3600/6 or a/b, stays in it: Fortran would end the group there
# and silently take half a value.
_WORD = rf"(?:{_QUOTED}|{_SHELL}|(?!{_END})[^\s,/!]|/(?=[\w.({{]))++"
_TOKEN = re.compile(
    rf"""
      (?P<skip>[\s,]++|![^\n]*+)
    | (?P<key>{_NAME})\s*+(?P<subscript>\([^)\n]{{0,40}}\)[\w%()]*+)?\s*+=
    | (?P<end>/|{_END}|[&$](?![^\s!]))
    | (?P<opening>[&$]{_NAME})
    | (?P<word>{_WORD})
    """,
    re.VERBOSE,
)
_VALUE = re.compile(r"[ \t]*+([$&/]\w(?:[^\s,/!]|/(?=\w))*+)")
_AFTER_ANOTHER_GROUP = re.compile(rf"\s*+(?:(?:{_QUOTED}|[^'\"`!#])*(?:/|{_END})[\s,]*+)?")
_PROSE = re.compile(r"(?:[ \t]++[a-z][a-z',.:;]*+(?![\w=])){3}[^=\n]*+$", re.MULTILINE)
_NEXT_KEY = re.compile(rf"[\s,]*+({_NAME})\s*+=")
_ANY_GROUP = re.compile(r"^[^\S\n]*+[&$][A-Za-z]", re.MULTILINE)
_LONGEST_PREFIX = 2000
_MOST_REPEATS = 50


def has_any_group(text: str) -> bool:
    return _ANY_GROUP.search(text) is not None


def scan(text: str, names: Collection[str]) -> Iterator[Group]:
    """Yield the groups called `names`, with their first few repeats, in the order of the text."""
    opening = re.compile(rf"[&$]((?ai:{'|'.join(names)}))(?![^\s,/!&$])")
    line, counted, found = 1, 0, dict.fromkeys(names, 0)
    for match in opening.finditer(text):
        if found[match[1].upper()] < _MOST_REPEATS and _opens_group(text, match):
            found[match[1].upper()] += 1
            line += text.count("\n", counted, match.start())
            counted = match.start()
            yield _read_group(text, match, line)


def _opens_group(text: str, match: re.Match[str]) -> bool:
    """Tell a group's opening from a mention of it in a comment, a string or a sentence."""
    before = text[max(0, match.start() - _LONGEST_PREFIX) : match.start()].rpartition("\n")[2]
    if not before.rstrip(" \t,").lower().endswith(("/", "end")) and before.strip():
        return False
    if match[0].startswith("$") and before.endswith("/"):
        return False  # a shell variable in a path
    after = text[match.end() : match.end() + _LONGEST_PREFIX].partition("\n")[0]
    if any(quote in before and (before + after).count(quote) % 2 for quote in "'\""):
        return False  # with a stray quote on the line, there is no telling what is in a string
    return bool(_AFTER_ANOTHER_GROUP.fullmatch(before)) and not _PROSE.match(after)


def _read_group(text: str, opening: re.Match[str], line: int) -> Group:
    group = Group(opening[1].upper(), line)
    sign = opening[0][0]  # within an & group, $NAME is a shell variable and opens nothing
    position = opening.end()
    words = group.stray
    while token := _TOKEN.match(text, position):
        position = token.end()
        if token["key"]:
            # Straight after the equals sign, $END or /path is a value and ends nothing.
            value = _VALUE.match(text, position)
            words = [Word(value[1], line)] if value else []
            position = value.end() if value else position
            subscript = "".join((token["subscript"] or "").split())
            group.assignments.append(Assignment(token["key"].upper(), subscript, line, words))
        elif token["end"]:
            following = _NEXT_KEY.match(text, position)
            group.key_after_end = following[1].upper() if following else ""
            group.closed = True
            break
        elif token["opening"] and token[0].startswith(("&", sign)):
            break
        elif not token["skip"]:
            words.append(Word(token[0], line))
        line += token[0].count("\n")
    return group
