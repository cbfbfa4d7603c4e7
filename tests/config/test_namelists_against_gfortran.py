"""Random namelists, read by gfortran and by us: each key gets the same value, or an error."""

import random
import shutil
import subprocess
from pathlib import Path

import pytest

from dfitool import DfiError
from dfitool.config.namelist import read_namelist

pytestmark = pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")

# One line a file: each group's status, then the values. LBIAS is read from true and from false,
# to tell whether the file sets it.
READER = """
program reader
  implicit none
  real(8) :: taus, tstep, rmcufi(9), xtstep(9)
  integer :: nstdfi, ncufor, nfoo, unit, status(5)
  logical :: lbias, lfoo, from_true
  character(200) :: cstop, path
  complex :: z
  namelist /namdfi/ taus, nstdfi
  namelist /namini/ lbias
  namelist /namrip/ tstep, xtstep, nfoo, lfoo, cstop, z
  namelist /nammcuf/ rmcufi, ncufor
  do
    read (*, '(a)', end=1) path
    taus = -1; nstdfi = -1; tstep = -1; rmcufi = -1; ncufor = -1; lbias = .true.
    open (newunit=unit, file=path); read (unit, namdfi, iostat=status(1)); close (unit)
    open (newunit=unit, file=path); read (unit, namrip, iostat=status(2)); close (unit)
    open (newunit=unit, file=path); read (unit, nammcuf, iostat=status(3)); close (unit)
    open (newunit=unit, file=path); read (unit, namini, iostat=status(4)); close (unit)
    from_true = lbias; lbias = .false.
    open (newunit=unit, file=path); read (unit, namini, iostat=status(5)); close (unit)
    print *, status(:4), taus, nstdfi, tstep, rmcufi(1), ncufor, &
      merge(merge(1, 0, lbias), -1, lbias .eqv. from_true)
  end do
1 end program
"""
GROUP_OF = {"TAUS": 0, "NSTDFI": 0, "TSTEP": 1, "RMCUFI": 2, "NCUFOR": 2, "LBIAS": 3}

REALS = ["#.", "#", "+#.5", ".#E3", "#d1", "#.Q+1", "#0.-1", "#+1", "00#.e0"]
INTEGERS = ["#", "+#", "0#"]
LOGICALS = ["T", "F", ".T", ".F", "T.", "F.", ".TRUE.", ".FALSE.", ".FALSE", "FALSE.", "true"]
LOGICALS += [".Fa", ".true.xyz", ".Tuesday", "fal", ".f'x"]
SECTIONS = ["", "", "(1)", "(2)", "(:)", "(1:3)", "(1:)", "(2:)", "(:3)", "( 1: 4)", "(+01)"]
SECTIONS += ["(2:1:-1)", "(4:1:-1)", "(5:1:-2)", "(6:1:-2)", "(4:2:-1)", "(1:7:2)", "( 2 )"]
IN_STRINGS = ["a", " ", "/", "!", "\n", "''", '""', ";", ", TSTEP=9, ", "&END ", "$(", "`", "="]
IN_STRINGS += ["&NAMDFI", " &NAMDFI NSTDFI=9 / ", "\n&NAMRIP TSTEP=9 /", " $NAMINI /"]
COMMENTS = [" ! it's 1/2\n", " ! TSTEP=9 &NAMDFI TAUS=9 /\n", '!"\n']
BLANKS = ["", "", "", "", " ", "\t", "\n", "\n\n "]
SEPARATORS = [",", ",", ", ", " ", ";", " ; ", ",\n", "\n", "\n,", ",,"]


class Writer:
    """Writes namelists, most of them sound."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def seldom(self, choices, otherwise=""):
        return self.pick(choices) if self.random.random() < 0.12 else otherwise

    def some(self, make, most):
        return [make() for _ in range(self.random.randint(1, most))]

    def literal(self, forms, repeats=("1*", "01*")):
        literal = self.pick(forms).replace("#", str(self.random.randint(1, 19)))
        return self.seldom(repeats) + self.seldom([""], literal)

    def string(self):
        quote = self.pick("'\"")
        return quote + "".join(self.some(lambda: self.pick(IN_STRINGS), 4)) + quote

    def array(self):
        def element():
            value = self.literal(REALS, ("1*", "2*", "03*"))
            return value + self.pick(SEPARATORS) + self.seldom(COMMENTS)

        return "".join(self.some(element, 4))

    def assignment(self, key):
        subscript = self.pick(SECTIONS) if key in ("RMCUFI", "XTSTEP") else ""
        value = {
            "C": self.string,
            "L": lambda: self.literal(LOGICALS),
            "N": lambda: self.literal(INTEGERS),
            "T": lambda: self.literal(REALS),
            "Z": lambda: "(1.,\n2.)",
        }.get(key[0], self.array)()
        name = self.seldom([key.lower(), key.title()], key) + subscript
        equals = self.seldom(COMMENTS) + self.pick(BLANKS) + "=" + self.pick(BLANKS)
        return name + equals + value + self.pick(SEPARATORS) + self.seldom(COMMENTS)

    def group(self, name, *keys):
        body = "".join(self.some(lambda: self.assignment(self.pick(keys)), 3))
        opening = self.seldom(["$", " &"], "&") + name + self.pick([" ", "\n", ",", ";", "!\n"])
        closing = self.seldom([" &END", " $end"], "/")
        return opening + body + closing + self.seldom([" ", " and so on\n", *COMMENTS], "\n")

    def namelist(self):
        groups = [
            self.group("NAMDFI", "TAUS", "NSTDFI"),
            self.group("NAMINI", "LBIAS"),
            self.group("NAMRIP", "TSTEP", "TSTEP", "XTSTEP", "NFOO", "LFOO", "CSTOP", "Z"),
            self.group("NAMMCUF", "RMCUFI", "RMCUFI", "NCUFOR"),
            self.group("NAMCT0", "CNMEXP", "LFOO"),
            self.seldom([self.group("NAMDFI", "TAUS")]),
        ]
        self.random.shuffle(groups)
        return "".join(groups) + "\n"


def read_by_gfortran(texts):
    """For each text, the values in the groups that gfortran accepts, with -1 for one not set."""
    Path("reader.f90").write_text(READER)
    subprocess.run(["gfortran", "reader.f90", "-o", "reader"], check=True)
    for index, text in enumerate(texts):
        Path(str(index)).write_text(text)
    paths = "".join(f"{index}\n" for index in range(len(texts)))
    output = subprocess.run("./reader", input=paths, text=True, capture_output=True, check=True)
    for line in output.stdout.splitlines():
        numbers = [float(word) for word in line.split()]
        values = zip(GROUP_OF, numbers[4:], strict=True)
        yield {key: value for key, value in values if numbers[GROUP_OF[key]] == 0}


def read_by_us(text):
    """The same, with None for an error."""
    try:
        entries = read_namelist(text, "fort.4").entries
    except DfiError:
        return dict.fromkeys(GROUP_OF)
    return {key: entries[key].value if key in entries else -1 for key in GROUP_OF}


def test_the_same_value_or_an_error():
    texts = [Writer(seed).namelist() for seed in range(2000)]
    read = dict.fromkeys(GROUP_OF, 0)
    accepted = dict.fromkeys(GROUP_OF, 0)
    for text, theirs in zip(texts, read_by_gfortran(texts), strict=True):
        ours = read_by_us(text)
        for key, value in theirs.items():
            assert ours[key] in (value, None), f"{key} in:\n{text}"
            accepted[key] += value != -1
            read[key] += value != -1 and ours[key] == value
    for key in GROUP_OF:
        assert accepted[key] > 0.25 * len(texts), key
        assert read[key] > 0.9 * accepted[key], key
