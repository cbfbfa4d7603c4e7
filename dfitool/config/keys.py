"""This table gives the group, the type and the range of each namelist key that dfitool reads."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

Value: TypeAlias = bool | int | float

MAX_HALF_STEPS = 100_000

#: The settings' rules depend on these values of NEDFI. `schemes/` says what each does.
WEIGHTS_ONLY = 0
ADIABATIC = 1
DIABATIC = 2
DIABATIC_WITH_CORRECTION = 3
FORWARD_ONLY = 6
BACKWARD_THEN_FORWARD = 7


class Rule(NamedTuple):
    """A rule tests a value, and its `wording` completes the phrase "must be" in a message."""

    holds: Callable[[float], bool]
    wording: str


class Key(NamedTuple):
    """A key belongs to a `group`, and takes values of one `kind` that obey any `rule`."""

    group: str
    kind: type[Value]
    rule: Rule | None = None
    is_array: bool = False  # The model has an array, of which only `element` is read.
    element: int = 1  # It counts from 1, as in Fortran.


def between(low: float, high: float) -> Rule:
    """Return the rule that a value lies from `low` to `high`, both included."""
    return Rule(lambda value: low <= value <= high, f"from {low} to {high}")


SECONDS = Rule(lambda value: 1e-6 <= value <= 1e12, "a positive number of seconds, 1e-6 to 1e12")
POSITIVE = Rule(lambda value: value > 0, "positive")
NOT_NEGATIVE = Rule(lambda value: value >= 0, "zero or more")

NORM_KINDS = ("VOR", "DIV", "T", "Q", "LNSP")

KEYS = {
    "NEDFI": Key("NAMDFI", int, between(0, 7)),
    "NTPDFI": Key("NAMDFI", int, Rule(lambda value: value in (1, 2, 4, 5), "1, 2, 4 or 5")),
    "RTDFI": Key("NAMDFI", float, SECONDS),
    "RTDFIA": Key("NAMDFI", float, SECONDS),
    "NSTDFI": Key("NAMDFI", int, between(1, MAX_HALF_STEPS)),
    "NSTDFIA": Key("NAMDFI", int, between(1, MAX_HALF_STEPS)),
    "TAUS": Key("NAMDFI", float, SECONDS),
    "TAUC": Key("NAMDFI", float, SECONDS),
    "RDFIS": Key("NAMDFI", float, NOT_NEGATIVE),
    "LADIFH": Key("NAMDFI", bool),
    "NOFFSETDFI": Key("NAMDFI", int, NOT_NEGATIVE),
    **{f"QNORM_ADJUST_{kind}": Key("NAMDFI", float, NOT_NEGATIVE) for kind in NORM_KINDS},
    "LDFI": Key("NAMINI", bool),
    "LBIAS": Key("NAMINI", bool),
    "LINCR": Key("NAMINI", bool),
    "TSTEP": Key("NAMRIP", float, SECONDS),
    "ALPHAG": Key("NAMVAR", float, NOT_NEGATIVE),
    "RMCUFI": Key("NAMMCUF", float, SECONDS, is_array=True),
    "NCUFOR": Key("NAMMCUF", int, between(1, 20)),
    "LPC_FULL": Key("NAMLAM", bool),
    "NSITER": Key("NAMLAM", int, between(1, 10)),
    "NITMP": Key("NAMLAM", int, between(1, 10)),
    "VESL": Key("NAMLAM", float, between(0, 1)),
    "SIMARGIN": Key("NAMLAM", float, between(0, 1)),
    "RKAPPA": Key("NAMLAM", float, between(-2, 6)),
    "LSLHD": Key("NAMLAM", bool),
    "SLHDKMAX": Key("NAMLAM", float, between(0, 6)),
    "SLHDA0": Key("NAMLAM", float, NOT_NEGATIVE),
    "SLHDEPSH": Key("NAMLAM", float, between(0, 0.25)),
    "ORODIFF": Key("NAMLAM", float, NOT_NEGATIVE),
    "LOROQUAD": Key("NAMLAM", bool),
    "HDTIME": Key("NAMLAM", float, SECONDS),
    "NBZONE": Key("NAMLAM", int, POSITIVE),
    "RDRAG": Key("NAMLAM", float, NOT_NEGATIVE),
    "QSAT": Key("NAMLAM", float, POSITIVE),
    "RLATENT": Key("NAMLAM", float, NOT_NEGATIVE),
}

#: Every key of these groups is known here, so any other is a mistake.
CLOSED_GROUPS = ("NAMDFI", "NAMINI", "NAMLAM")

#: The model's step stands in one of these groups and keys. The newest cycle's comes first.
STEP_PLACES = (("NAMRIP", "TSTEP"), ("NAMARG", "UTSTEP"), ("NAMDYN", "TSTEP"))

#: Old namelists may have these groups and keys, which no longer have any effect.
RETIRED = (("NAMINI", "NEINI"), ("NAMDFI", "LDIVONLY"))
