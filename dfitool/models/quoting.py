"""Putting a value into a shell's script so that it arrives whole, whatever quotes surround it."""

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress

_SHELL = re.compile(r"(ba|da|a|k|mk|z|c|tc)?sh")
_OPTIONS_UP_TO_SCRIPT = re.compile(r"([-+]\S*[oO] \w+ |[-+]\S+ )*-[a-zA-Z]*c[a-zA-Z]*( -\S+)*")
_PIECE = re.compile(r"""(?s)\\.|\$\(|<<<|<<-?[ \t]*(?P<ending>[\\'"]?[A-Za-z_][\w'"-]*)|.""")
_CLOSING = {"'": "'", '"': '"', "`": "`", "(": ")", "$(": ")", "#": "\n"}


def script_follows(words: Sequence[str]) -> bool:
    """Whether these words end in the likes of ``sh -c`` or ``bash -o pipefail -ec``."""
    return any(
        _SHELL.fullmatch(os.path.basename(word))
        and _OPTIONS_UP_TO_SCRIPT.fullmatch(" ".join(words[index + 1 :]))
        for index, word in enumerate(words)
    )


def quoted(value: str, before: str) -> str:
    """`value` as it must be written in a script, after the text `before`."""
    if not value or shlex.quote(value) == value:
        return value
    opened = _still_open(before)
    innermost = opened[-1] if opened else ""
    if innermost.startswith("<<"):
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
    return re.sub(r"[\\$`]", r"\\\g<0>", value)


def _still_open(script: str) -> list[str]:
    """The quotes, brackets, comment or here-document that `script` ends in, outermost first."""
    opened: list[str] = []
    documents: list[str] = []  # announced on this line, and beginning on the next
    position = 0
    while match := _PIECE.match(script, position):
        piece, position = match[0], match.end()
        innermost = opened[-1] if opened else ""
        if innermost in ("'", "#") and piece != _CLOSING[innermost]:
            position = match.start() + 1  # here even a backslash means nothing
        elif piece == _CLOSING.get(innermost):
            opened.pop()
        elif innermost == '"':
            opened += [piece] if piece in ("`", "$(") else []
        elif match["ending"]:
            documents.append(match["ending"])
        elif piece in _CLOSING and (piece != "#" or script[: position - 1][-1:] in " \t\n;&|("):
            opened.append(piece)
        while piece == "\n" and documents:
            ending = documents.pop(0)
            last_line = re.compile(r"(?m)^\t*" + re.sub(r"""[\\'"]""", "", ending) + r"\n")
            if not (end := last_line.search(script, position)):
                return [f"<<{ending}"]
            position = end.end()
    return opened
