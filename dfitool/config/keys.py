"""Every namelist key that dfitool reads: its group, its type and its range."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

Value: TypeAlias = bool | int | float

MAX_HALF_STEPS = 100_000

#: The values of NEDFI that the settings' own rules depend on. `schemes/` says what each does.
WEIGHTS_ONLY = 0
ADIABATIC = 1
FORWARD_ONLY = 6
BACKWARD_THEN_FORWARD = 7


class Rule(NamedTuple):
    holds: Callable[[float], bool]
    wording: str


class Key(NamedTuple):
    group: str
    kind: type[Value]
    rule: Rule | None = None
    is_array: bool = False  # in the model; we use one element
    element: int = 1


def between(low: float, high: float) -> Rule:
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

#: Groups whose every key is known here, so that any other is a mistake.
CLOSED_GROUPS = ("NAMDFI", "NAMINI", "NAMLAM")

#: Where the model's step stands, newest cycle first.
STEP_PLACES = (("NAMRIP", "TSTEP"), ("NAMARG", "UTSTEP"), ("NAMDYN", "TSTEP"))

RETIRED = (("NAMINI", "NEINI"), ("NAMDFI", "LDIVONLY"))
