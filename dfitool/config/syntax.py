"""These are the pieces of namelist syntax, as regular expressions for text in capitals.

A namelist of 16 MB holds millions of words, and a step of Python for each would take many seconds.
So expressions pass over whatever needs no decision. None of them goes back over what it has taken:
that is what the second + in ``*+`` and ``++`` means.
"""

_WIDE_BLANKS = "\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


def folded(text: str) -> str:
    """Return the text in capitals, with every character still at its position.

    `str.upper` does not promise that. Beyond Latin-1, a blank becomes a space and all else a ?.
    """
    for blank in _WIDE_BLANKS:
        text = text.replace(blank, " ")
    return text.encode("latin-1", "replace").upper().decode("latin-1")


def many(*choices: str, most: int | None = None) -> str:
    """Return a pattern for a run of any of `choices`, which never gives back what it has taken.

    The run may be empty, and has at most `most` pieces. Before Python 3.11.5 the match would end
    wherever the last choice failed, so a last choice is added that fails at once.
    """
    return f"(?:{'|'.join(choices)}|(?!)){{0,{most or ''}}}+"


def _quoted(quote: str) -> str:
    """Return a pattern for a string in the given kind of quote.

    A string stands between separators, and may run over lines. Any other quote is the shell's or a
    stray one, and must not swallow the assignments that follow.
    """
    no_quote = f"[^{quote}]*+"
    doubled = quote * 2  # stands for one quote inside a string
    # The look ahead spares most strings the slower loop.
    contents = f"{no_quote}(?:(?={doubled}){many(doubled + no_quote)}|)"
    opened_after_separator = rf"(?<![^\s,;=*]{quote})"
    before_separator = r"(?![^\s,;/!&$])"
    fortran_string = f"{opened_after_separator}{contents}{quote}{before_separator}"
    harmless_pair = rf"[^{quote}\n=!]*+{quote}"  # on one line, and hiding no key or comment
    return f"{quote}(?:{fortran_string}|{harmless_pair})"


#: A comment runs to the end of its line.
COMMENT = r"![^\n]*+"
_NEXT_COMMENT = rf"\s*+{COMMENT}"
# A run of comments is taken as one. Only a second comment enters the slower loop.
_COMMENTS = f"{COMMENT}(?:{_NEXT_COMMENT}{many(_NEXT_COMMENT)}|)"

# These follow the $ of ${NAME}, $(command) and $((a + (b) / c)). Each gives up where the next
# expansion begins, so that a line of unclosed ones is read only once.
_BRACED_NAME = r"\{[^{}\n]*+\}"
_COMMAND = r"[^()\n]*+"
_NEXT_BRACKET_IS_NO_EXPANSION = r"(?=[^()\n]*+(?:\)|(?<!\$)\())"
_UP_TO_DOUBLE_BRACKET = many(r"[^$)\n]++", r"\$(?!\(\()", r"\)(?!\))")
_ARITHMETIC = rf"\({_NEXT_BRACKET_IS_NO_EXPANSION}{_UP_TO_DOUBLE_BRACKET}\)"
_SHELL_EXPANSION = rf"\$(?:{_BRACED_NAME}|\((?:{_COMMAND}|{_ARITHMETIC})\))"
_BACKQUOTED = r"`[^`\n]*+`"

#: In comments, strings and shell expansions, a slash or a key means nothing.
OPAQUE = (_COMMENTS, _quoted("'"), _quoted('"'), _SHELL_EXPANSION, _BACKQUOTED)
#: This is the old way to close a group, in place of a slash.
END = r"[&$]END(?!\w)"
#: This is the name of a group or a key. A % leads to a component of a derived type.
NAME = r"[A-Z][\w%]*+"

# The rest are for masked text, in which a comment is a row of exclamation marks.
#: A gap is all that may stand between two words, or nothing.
GAP = r"[\s!,;]*+"
WORD = r"[^\s!,;]++"
#: A subscript may have components and further subscripts after it, as in (2)%NAME(1).
SUBSCRIPT = r"\([^()=]*+\)[\w%()]{0,100}+"
#: This follows a name to make it a key.
EQUALS = rf"{GAP}(?:{SUBSCRIPT}{GAP})?="
#: A value is a word that does not begin the next assignment.
VALUE = rf"(?!{NAME}{EQUALS}){WORD}"
