"""The files, folders and environment variables that a command may be naming.

Nothing is run, and no option's meaning is known, so every reading of a word counts. A name too
many costs at worst a leg that is run again; a name too few gives a wrong answer.
"""

import glob
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from itertools import islice, product
from pathlib import Path

from dfitool.models.protocol import Dependencies
from dfitool.models.quoting import script_follows

_TOKEN = re.compile(
    r"""(?sx) (?P<redirection> \d*(?:<>|[<>]&|&?>[>|]?|<+) )
    | (?P<separator> [;&|()`\n] )
    | (?: \\. | '[^']*' | "(?:\\.|[^"\\])*" | [^\s;&|()`<>'"] )+"""
)
_COMMENT_LINE = re.compile(r"(?m)(^|\s)#[^\n\"]*$")
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)(?::?[-=]([^}]*)|[^}]*)\}")
_ALTERNATIVES = re.compile(r"\{([^{}\s]*,[^{}\s]*)\}")
_STAGING = re.compile(
    r"(cp( -[afpv]+)*|ln( -[snv]+)* -[snv]*f[snv]*( -[snv]+)*) [^-\s]\S* \w[\w./+-]*"
)
_BRANCH = re.compile(r"\b(if|case|for|while|until|test|grep|cmp)\s|\[ |\|\||(?s:&&.*[;\n]\s*\S)")
_KEYWORDS = ("if", "then", "else", "elif", "while", "until", "do", "!", "{")
_DEEPEST_NESTING = 5
_MOST_EXPANSIONS = 10_000


def names_in(words: Sequence[str]) -> Dependencies:
    reader = _Reader()
    reader.read_command(words, depth=0)
    return Dependencies(frozenset(reader.read), frozenset(reader.written), reader.environment)


class _Reader:
    def __init__(self) -> None:
        self.read: set[Path] = set()
        self.written: set[Path] = set()
        self.environment: dict[str, str] = {}
        self._folders = [Path.cwd()]  # every one that the command may be in
        self._assigned: dict[str, list[str]] = {}
        self._staged: set[Path] = set()  # surely made anew, from files that are read
        self._has_branches = False

    def read_command(self, words: Sequence[str], depth: int) -> None:
        if words[0] in (".", "tee"):  # neither a folder nor inputs
            for word in words[1:]:
                if words[0] == "tee":
                    self._note_written(word)
                else:
                    self._read_word(word, depth)
            return
        if depth == 1 and (staged := self._staged_by(words)):  # deeper, it may be mere text
            self.read_command(words[:-1], depth)
            self._staged.add(staged)
            return
        for index, word in enumerate(words):
            if script_follows(words[:index]):
                self._assigned |= {str(n): [w] for n, w in enumerate(words[index + 1 :])}
                self._read_script(word, depth + 1)
                continue
            self._read_word(word, depth)
            if assignment := re.fullmatch(r"(\w+)=(.*)", word):
                self._assign(assignment[1], [assignment[2]])
            if index and words[index - 1] in ("cd", "pushd", "-C", "--chdir", "-wdir", "--wdir"):
                self._enter(word)
            elif word.startswith("--chdir="):
                self._enter(word.partition("=")[2])
        if words[0] == "for" and len(words) > 3:
            self._assign(words[1], words[3:])

    def _staged_by(self, words: Sequence[str]) -> Path | None:
        """The file that ``cp A B`` or ``ln -sf A B`` replaces, if there is no doubt about it."""
        if not _STAGING.fullmatch(" ".join(words)) or self._has_branches or len(self._folders) > 2:
            return None
        *_, source, name = words
        if words[0] == "ln" and "/" in name:
            return None  # its source is then relative to another folder
        sources = (path for text in self._expansions(source) for path in self._paths(text))
        is_there = source == "{input}" or any(map(os.path.isfile, sources))
        target = self._folders[-1] / name
        return target if is_there and not os.path.isdir(target) else None

    def _read_script(self, script: str, depth: int) -> None:
        words: list[str] = []
        redirection = ""
        # An apostrophe in a comment would put all later quotes out of step.
        script = _COMMENT_LINE.sub(_without_apostrophes, script)
        script = re.sub(r"\$\(pwd\)|`pwd`", "${PWD}", script)
        self._has_branches |= bool(_BRANCH.search(script))
        for token in _TOKEN.finditer(script + "\n"):
            if token["redirection"]:
                redirection = token[0]
            elif token["separator"]:
                if words:
                    self.read_command(words, depth)
                words, redirection = [], ""
            elif redirection:
                if "<" in redirection:
                    self._read_word(_unquoted(token[0]), depth)
                else:
                    self._note_written(_unquoted(token[0]))
                redirection = ""
            elif words or token[0] not in _KEYWORDS:
                words.append(_unquoted(token[0]))

    def _read_word(self, word: str, depth: int) -> None:
        for name in re.findall(r"\$\{?(\w+)", word):
            if name in os.environ:
                self.environment[name] = os.environ[name]
        for text in {word, *self._expansions(word)}:
            value = text.partition("=")[2]
            attached = [text[2:], text[3:], text[4:]] if re.match(r"-\w", text) else []
            for whole in (text, value, *attached):
                for part in {whole, *re.split(r"[=,:@]", whole)}:
                    self.read.update(set(self._paths(part)) - self._staged)
                    self.read.update(self._programs(part))
            if depth < _DEEPEST_NESTING and re.search(r"""[\s;&|()`<>'"]""", text):
                self._read_script(text, depth + 1)  # it may be a list, or code in any language

    def _note_written(self, word: str) -> None:
        for text in self._expansions(word):
            self.written.update(folder / os.path.expanduser(text) for folder in self._folders)

    def _assign(self, name: str, words: Sequence[str]) -> None:
        values = [text for word in words for text in self._expansions(word)]
        self._assigned[name] = list(dict.fromkeys(self._values(name) + values))

    def _values(self, name: str) -> list[str]:
        if name == "PWD":
            return [str(folder) for folder in self._folders]
        return self._assigned.get(name) or ([os.environ[name]] if name in os.environ else [])

    def _expansions(self, word: str) -> list[str]:
        """With variables and {a,b} filled in. What cannot be known becomes a wildcard."""
        if match := _VARIABLE.search(word):
            values = self._values(match[1] or match[2])
            values = [*values, *self._expansions(match[3])] if match[3] else values
            rest = word[: match.start()] + word[match.end() :]
            values = values or ["*" if re.search(r"\w", _VARIABLE.sub("", rest)) else ""]
        elif match := _ALTERNATIVES.search(word):
            values = match[1].split(",")
        else:
            return [word]
        heads, tails = map(self._expansions, (word[: match.start()], word[match.end() :]))
        return ["".join(parts) for parts in islice(product(heads, values, tails), _MOST_EXPANSIONS)]

    def _enter(self, word: str) -> None:
        places = [path for text in self._expansions(word) for path in self._paths(text)]
        self._folders = list(dict.fromkeys([*self._folders, *filter(os.path.isdir, places)]))

    def _paths(self, name: str) -> Iterator[Path]:
        if name.strip("/"):  # a lone slash is a division, or belongs to sed
            name = os.path.expanduser(name)
            for folder in self._folders:
                yield folder / name
                if glob.has_magic(name):
                    yield from (folder / found for found in glob.glob(name, root_dir=folder))

    def _programs(self, name: str) -> Iterator[Path]:
        for search_path in self._values("PATH") if "/" not in name else []:
            if found := shutil.which(name, path=search_path):
                yield Path(found).absolute()


def _without_apostrophes(comment: re.Match[str]) -> str:
    return re.sub(r"(?<=\w)'(?=\w)", "", comment[0])


def _unquoted(token: str) -> str:
    try:
        return "".join(shlex.split(token))
    except ValueError:
        return token
