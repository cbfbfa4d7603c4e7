"""A command is read here for the files, folders and environment variables that it may name.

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
_VARIABLE = re.compile(r"\$(?P<bare>\w+)|\$\{(?P<braced>\w+)(?::?[-=](?P<default>[^}]*)|[^}]*)\}")
_ASSIGNMENT = re.compile(r"(?P<name>\w+)=(?P<value>.*)")
_ALTERNATIVES = re.compile(r"\{(?P<choices>[^{}\s]*,[^{}\s]*)\}")
#: `cp A B` or `ln -sf A B`, with no option that could leave an old B in place.
_STAGING = re.compile(
    r"(cp( -[afpv]+)*|ln( -[snv]+)* -[snv]*f[snv]*( -[snv]+)*) [^-\s]\S* \w[\w./+-]*"
)
#: A sign that some commands of a script may not run.
_BRANCH = re.compile(r"\b(if|case|for|while|until|test|grep|cmp)\s|\[ |\|\||(?s:&&.*[;\n]\s*\S)")
_KEYWORDS = ("if", "then", "else", "elif", "while", "until", "do", "!", "{")
_BEFORE_A_FOLDER = ("cd", "pushd", "-C", "--chdir", "-wdir", "--wdir")
_DEEPEST_NESTING = 5
_MOST_EXPANSIONS = 10_000


def dependencies_of(words: Sequence[str]) -> Dependencies:
    """Return all that the command `words` may read, and the files to which it redirects output."""
    reader = _CommandReader()
    reader.read_command(words, depth=0)
    return Dependencies(frozenset(reader.read), frozenset(reader.written), reader.environment)


class _CommandReader:
    """This follows a command as a shell would, and gathers every path that it could mean.

    A `depth` is 0 for the command itself, and one more for each script that lies within it.
    """

    def __init__(self) -> None:
        self.read: set[Path] = set()
        self.written: set[Path] = set()
        self.environment: dict[str, str] = {}
        self._folders = [Path.cwd()]  # every one that the command may be in
        self._assigned: dict[str, list[str]] = {}  # every value that each variable may have
        self._staged: set[Path] = set()  # surely made anew, from files that are read
        self._has_branches = False

    def read_command(self, words: Sequence[str], depth: int) -> None:
        """Take note of all that one simple command names."""
        program, *arguments = words
        if program == ".":  # this is no folder, but the shell's word for reading a script
            for word in arguments:
                self._read_word(word, depth)
        elif program == "tee":
            for word in arguments:
                self._note_written(word)
        elif depth == 1 and (staged := self._staged_by(words)):  # deeper, it may be mere text
            self._read_words(words[:-1], depth)
            self._staged.add(staged)
        else:
            self._read_words(words, depth)

    def _read_words(self, words: Sequence[str], depth: int) -> None:
        """Read each word of a command, as a script if a shell is to run it."""
        for index, word in enumerate(words):
            if script_follows(words[:index]):
                for number, argument in enumerate(words[index + 1 :]):
                    self._assigned[str(number)] = [argument]  # $0, $1 and so on
                self._read_script(word, depth + 1)
            else:
                self._read_word(word, depth)
                self._follow_effects(word, previous=words[index - 1] if index else "")
        match words:
            case ["for", variable, _in, *values] if values:
                self._assign(variable, values)

    def _follow_effects(self, word: str, previous: str) -> None:
        """Take note of a word that sets a variable, or that changes the current folder."""
        if assignment := _ASSIGNMENT.fullmatch(word):
            self._assign(assignment["name"], [assignment["value"]])
        if previous in _BEFORE_A_FOLDER:
            self._enter(word)
        elif word.startswith("--chdir="):
            self._enter(word.removeprefix("--chdir="))

    def _staged_by(self, words: Sequence[str]) -> Path | None:
        """Return the file that ``cp A B`` or ``ln -sf A B`` replaces, if that is beyond doubt."""
        is_folder_in_doubt = len(self._folders) > 2  # the current one, and more than one other
        if not _STAGING.fullmatch(" ".join(words)) or self._has_branches or is_folder_in_doubt:
            return None
        if len(words) < 3:
            return None  # it is quoted, and is read as a script of its own
        program, *_options, source, name = words
        if program == "ln" and "/" in name:
            return None  # its source is then relative to another folder
        sources = (path for text in self._expansions(source) for path in self._paths(text))
        is_there = source == "{input}" or any(map(os.path.isfile, sources))
        target = self._folders[-1] / name
        return target if is_there and not os.path.isdir(target) else None

    def _read_script(self, script: str, depth: int) -> None:
        """Split a shell's script into simple commands and redirections, and read each."""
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
                words = []
                redirection = ""
            elif redirection:
                if "<" in redirection:
                    self._read_word(_unquoted(token[0]), depth)
                else:
                    self._note_written(_unquoted(token[0]))
                redirection = ""
            elif words or token[0] not in _KEYWORDS:
                words.append(_unquoted(token[0]))

    def _read_word(self, word: str, depth: int) -> None:
        """Take note of the environment variables, paths and programs that one word may name."""
        for name in re.findall(r"\$\{?(\w+)", word):
            if name in os.environ:
                self.environment[name] = os.environ[name]
        for text in {word, *self._expansions(word)}:
            for part in _parts_of(text):
                self.read.update(set(self._paths(part)) - self._staged)
                self.read.update(self._programs(part))
            if depth < _DEEPEST_NESTING and re.search(r"""[\s;&|()`<>'"]""", text):
                self._read_script(text, depth + 1)  # it may be a list, or code in any language

    def _note_written(self, word: str) -> None:
        """Take note of every file that `word` may mean, as one to which output goes."""
        for text in self._expansions(word):
            self.written.update(folder / os.path.expanduser(text) for folder in self._folders)

    def _assign(self, name: str, words: Sequence[str]) -> None:
        """Add to the values that the variable `name` may have. Its earlier ones stay possible."""
        values = [text for word in words for text in self._expansions(word)]
        self._assigned[name] = list(dict.fromkeys(self._values(name) + values))

    def _values(self, name: str) -> list[str]:
        """Return the values that the variable `name` may have, or none if they are not known."""
        if name == "PWD":
            return [str(folder) for folder in self._folders]
        if self._assigned.get(name):
            return self._assigned[name]
        return [os.environ[name]] if name in os.environ else []

    def _expansions(self, word: str) -> list[str]:
        """Return what `word` may become once its variables and {a,b} are filled in."""
        if match := _VARIABLE.search(word):
            values = self._substitutes(match)
        elif match := _ALTERNATIVES.search(word):
            values = match["choices"].split(",")
        else:
            return [word]
        heads = self._expansions(word[: match.start()])
        tails = self._expansions(word[match.end() :])
        return ["".join(parts) for parts in islice(product(heads, values, tails), _MOST_EXPANSIONS)]

    def _substitutes(self, variable: re.Match[str]) -> list[str]:
        """Return what may stand for a variable in a word. If nothing is known, a wildcard does."""
        values = self._values(variable["bare"] or variable["braced"])
        if variable["default"]:
            values = [*values, *self._expansions(variable["default"])]
        if values:
            return values
        # A wildcard with no name around it would match every file.
        rest_of_word = variable.string[: variable.start()] + variable.string[variable.end() :]
        return ["*" if re.search(r"\w", _VARIABLE.sub("", rest_of_word)) else ""]

    def _enter(self, word: str) -> None:
        """Add the folders that `word` may mean to those that the command may be in."""
        places = [path for text in self._expansions(word) for path in self._paths(text)]
        self._folders = list(dict.fromkeys([*self._folders, *filter(os.path.isdir, places)]))

    def _paths(self, name: str) -> Iterator[Path]:
        """Yield what `name` means in each folder that the command may be in, wildcards too."""
        if name.strip("/"):  # a lone slash is a division, or belongs to sed
            name = os.path.expanduser(name)
            for folder in self._folders:
                yield folder / name
                if glob.has_magic(name):
                    yield from (folder / found for found in glob.glob(name, root_dir=folder))

    def _programs(self, name: str) -> Iterator[Path]:
        """Yield the programs that `name` finds along each value that PATH may have."""
        if "/" in name:
            return
        for search_path in self._values("PATH"):
            if found := shutil.which(name, path=search_path):
                yield Path(found).absolute()


def _parts_of(word: str) -> set[str]:
    """Return each part of a word that may be a path, as in --file=PATH, -fPATH or PATH:PATH."""
    _option, _equals, value = word.partition("=")
    wholes = [word, value]
    if re.match(r"-\w", word):  # one to three letters of options may have a path attached
        wholes += [word[len("-") + letters :] for letters in (1, 2, 3)]
    return {part for whole in wholes for part in (whole, *re.split(r"[=,:@]", whole))}


def _without_apostrophes(comment: re.Match[str]) -> str:
    return re.sub(r"(?<=\w)'(?=\w)", "", comment[0])


def _unquoted(token: str) -> str:
    """Return a word without the shell's quotes, or as it is if they do not balance."""
    try:
        return "".join(shlex.split(token))
    except ValueError:
        return token
