"""A value must arrive whole in a shell's script, whatever quotes surround its placeholder."""

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress

_SHELL = re.compile(r"(ba|da|a|k|mk|z|c|tc)?sh")
_OPTIONS_UP_TO_SCRIPT = re.compile(r"([-+]\S*[oO] \w+ |[-+]\S+ )*-[a-zA-Z]*c[a-zA-Z]*( -\S+)*")
#: An escaped character, `$(`, `<<<`, the announcement of a here-document, or any one character.
_PIECE = re.compile(r"""(?s)\\.|\$\(|<<<|<<-?[ \t]*(?P<ending>[\\'"]?[A-Za-z_][\w'"-]*)|.""")
#: What closes each quote, bracket or comment.
_CLOSING = {"'": "'", '"': '"', "`": "`", "(": ")", "$(": ")", "#": "\n"}


def script_follows(words: Sequence[str]) -> bool:
    """Return whether these words end in the likes of ``sh -c`` or ``bash -o pipefail -ec``."""
    return any(
        _SHELL.fullmatch(os.path.basename(word))
        and _OPTIONS_UP_TO_SCRIPT.fullmatch(" ".join(words[index + 1 :]))
        for index, word in enumerate(words)
    )


def quoted(value: str, before: str) -> str:
    """Return `value` as it must be written in a script, where it follows the text `before`."""
    if not value or shlex.quote(value) == value:
        return value
    opened = _still_open(before)
    innermost = opened[-1] if opened else ""
    if innermost.startswith("<<"):  # a here-document, which is literal if its ending is quoted
        is_literal = any(mark in innermost for mark in "\\'\"")
        return value if is_literal else _escaped(value)
    quote = innermost if innermost in ("'", '"') else ""
    with suppress(ValueError):
        *earlier, word = shlex.split(re.sub(r"[;&|(]", " ", before) + quote) or [""]
        if quote and script_follows(earlier):  # a shell within the shell reads it a second time
            value = quoted(value, word)
    value = quote + shlex.quote(value) + quote
    return _escaped(value) if "`" in opened else value


def _escaped(value: str) -> str:
    """Return `value` with a backslash before what a here-document or backticks expand."""
    return re.sub(r"[\\$`]", r"\\\g<0>", value)


def _still_open(script: str) -> list[str]:
    """Return the quotes, brackets, comment or here-document that `script` ends in.

    Each is given by the text that opened it, the outermost first.
    """
    opened: list[str] = []
    announced: list[str] = []  # the endings of the here-documents that begin on the next line
    position = 0
    while match := _PIECE.match(script, position):
        position = _take_piece(match, opened, announced)
        while match[0] == "\n" and announced:
            ending = announced.pop(0)
            last_line = re.compile(r"(?m)^\t*" + re.sub(r"""[\\'"]""", "", ending) + r"\n")
            if not (end := last_line.search(script, position)):
                return [f"<<{ending}"]
            position = end.end()
    return opened


def _take_piece(match: re.Match[str], opened: list[str], announced: list[str]) -> int:
    """Update the two lists for one piece of a script, and return where the next piece begins."""
    piece = match[0]
    innermost = opened[-1] if opened else ""
    if piece == _CLOSING.get(innermost):
        opened.pop()
    elif innermost in ("'", "#"):
        return match.start() + 1  # here even a backslash means nothing
    elif innermost == '"':
        if piece in ("`", "$("):
            opened.append(piece)
    elif match["ending"]:
        announced.append(match["ending"])
    elif piece in _CLOSING and (piece != "#" or _begins_a_word(match)):
        opened.append(piece)
    return match.end()


def _begins_a_word(match: re.Match[str]) -> bool:
    return match.start() == 0 or match.string[match.start() - 1] in " \t\n;&|("
