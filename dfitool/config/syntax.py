"""The pieces of namelist syntax, as regular expressions.

A namelist of 16 MB holds millions of words, and a step of Python for each would take many seconds.
So expressions pass over whatever needs no decision. None of them goes back over what it has taken.
"""

_WIDE_BLANKS = "\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


def folded(text: str) -> str:
    """The text in capitals with every character in its place, which str.upper does not promise."""
    for blank in _WIDE_BLANKS:
        text = text.replace(blank, " ")
    return text.encode("latin-1", "replace").upper().decode("latin-1")


def many(*choices: str, most: int | None = None) -> str:
    """Any number of `choices`, for good.

    Before Python 3.11.5 the match would end wherever the last choice failed, so the last is
    one that fails at once.
    """
    return f"(?:{'|'.join(choices)}|(?!)){{0,{most or ''}}}+"


def _quoted(quote: str) -> str:
    # A string stands between separators, and may run over lines. Any other quote is the shell's or
    # a stray one, and must not swallow the assignments that follow.
    plain = f"[^{quote}]*+"
    inside = f"{plain}(?:(?={quote * 2}){many(quote * 2 + plain)}|)"
    string = rf"(?<![^\s,;=*]{quote}){inside}{quote}(?![^\s,;/!&$])"
    return rf"{quote}(?:{string}|[^{quote}\n=!]*+{quote})"


_COMMENTS = r"![^\n]*+(?:\s*+![^\n]*+" + many(r"\s*+![^\n]*+") + "|)"
# ${NAME}, $(command) and $((a + (b) / c)). Each gives up where the next one begins.
_ARITHMETIC = r"\((?=[^()\n]*+(?:\)|(?<!\$)\())" + many(r"[^$)\n]++", r"\$(?!\(\()", r"\)(?!\))")
_SHELL = rf"\$(?:\{{[^{{}}\n]*+\}}|\((?:[^()\n]*+|{_ARITHMETIC}\))\))"

#: Comments, strings and shell expansions, in which a slash or a key means nothing.
OPAQUE = (_COMMENTS, _quoted("'"), _quoted('"'), _SHELL, r"`[^`\n]*+`")
END = r"[&$]END(?!\w)"
NAME = r"[A-Z][\w%]*+"

# The rest are for masked text, in which a comment is a row of exclamation marks.
GAP = r"[\s!,;]*+"
WORD = r"[^\s!,;]++"
SUBSCRIPT = r"\([^()=]*+\)[\w%()]{0,100}+"
#: What follows a name to make it a key.
EQUALS = rf"{GAP}(?:{SUBSCRIPT}{GAP})?="
#: A word that does not begin the next assignment.
VALUE = rf"(?!{NAME}{EQUALS}){WORD}"
