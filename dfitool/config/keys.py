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


def _between(low: float, high: float) -> Rule:
    return Rule(lambda value: low <= value <= high, f"from {low} to {high}")


SECONDS = Rule(lambda value: 1e-6 <= value <= 1e12, "a positive number of seconds, 1e-6 to 1e12")
_POSITIVE = Rule(lambda value: value > 0, "positive")
_NOT_NEGATIVE = Rule(lambda value: value >= 0, "zero or more")

NORM_KINDS = ("VOR", "DIV", "T", "Q", "LNSP")

KEYS = {
    "NEDFI": Key("NAMDFI", int, _between(0, 7)),
    "NTPDFI": Key("NAMDFI", int, Rule(lambda value: value in (1, 2, 4, 5), "1, 2, 4 or 5")),
    "RTDFI": Key("NAMDFI", float, SECONDS),
    "RTDFIA": Key("NAMDFI", float, SECONDS),
    "NSTDFI": Key("NAMDFI", int, _between(1, MAX_HALF_STEPS)),
    "NSTDFIA": Key("NAMDFI", int, _between(1, MAX_HALF_STEPS)),
    "TAUS": Key("NAMDFI", float, SECONDS),
    "TAUC": Key("NAMDFI", float, SECONDS),
    "RDFIS": Key("NAMDFI", float, _NOT_NEGATIVE),
    "LADIFH": Key("NAMDFI", bool),
    "NOFFSETDFI": Key("NAMDFI", int, _NOT_NEGATIVE),
    **{f"QNORM_ADJUST_{kind}": Key("NAMDFI", float, _NOT_NEGATIVE) for kind in NORM_KINDS},
    "LDFI": Key("NAMINI", bool),
    "LBIAS": Key("NAMINI", bool),
    "LINCR": Key("NAMINI", bool),
    "TSTEP": Key("NAMRIP", float, SECONDS),
    "ALPHAG": Key("NAMVAR", float, _NOT_NEGATIVE),
    "RMCUFI": Key("NAMMCUF", float, SECONDS, is_array=True),
    "NCUFOR": Key("NAMMCUF", int, _between(1, 20)),
    "LPC_FULL": Key("NAMLAM", bool),
    "NSITER": Key("NAMLAM", int, _between(1, 10)),
    "NITMP": Key("NAMLAM", int, _between(1, 10)),
    "VESL": Key("NAMLAM", float, _between(0, 1)),
    "SIMARGIN": Key("NAMLAM", float, _between(0, 1)),
    "RKAPPA": Key("NAMLAM", float, _between(-2, 6)),
    "LSLHD": Key("NAMLAM", bool),
    "SLHDKMAX": Key("NAMLAM", float, _between(0, 6)),
    "SLHDA0": Key("NAMLAM", float, _NOT_NEGATIVE),
    "SLHDEPSH": Key("NAMLAM", float, _between(0, 0.25)),
    "ORODIFF": Key("NAMLAM", float, _NOT_NEGATIVE),
    "LOROQUAD": Key("NAMLAM", bool),
    "HDTIME": Key("NAMLAM", float, SECONDS),
    "NBZONE": Key("NAMLAM", int, _POSITIVE),
    "RDRAG": Key("NAMLAM", float, _NOT_NEGATIVE),
    "QSAT": Key("NAMLAM", float, _POSITIVE),
    "RLATENT": Key("NAMLAM", float, _NOT_NEGATIVE),
}

DATE_PARTS = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
MOST_DOMAINS = 21

WRF_KEYS = {
    "DFI_OPT": Key("DFI_CONTROL", int, _between(0, 3)),
    "DFI_NFILTER": Key("DFI_CONTROL", int, _between(0, 8)),
    "DFI_CUTOFF_SECONDS": Key("DFI_CONTROL", float, SECONDS),
    "DFI_SAVEHYDMETEORS": Key("DFI_CONTROL", int, _between(0, 1)),
    "DFI_RADAR": Key("DFI_CONTROL", int, _between(0, 1)),
    **{
        f"DFI_{end}STOP_{part}": Key("DFI_CONTROL", int)
        for end in ("BCK", "FWD")
        for part in DATE_PARTS
    },
    **{f"START_{part}": Key("TIME_CONTROL", int, is_array=True) for part in DATE_PARTS},
    "RESTART": Key("TIME_CONTROL", bool),
    "TIME_STEP": Key("DOMAINS", int, _NOT_NEGATIVE),
    "TIME_STEP_DFI": Key("DOMAINS", int),
    "TIME_STEP_FRACT_NUM": Key("DOMAINS", int, _NOT_NEGATIVE),
    "TIME_STEP_FRACT_DEN": Key("DOMAINS", int, _NOT_NEGATIVE),
    "MAX_DOM": Key("DOMAINS", int, _between(1, MOST_DOMAINS)),
    **{
        f"{name}({domain})": Key("DOMAINS", int, _POSITIVE, True, domain)
        for name in ("PARENT_ID", "PARENT_TIME_STEP_RATIO")
        for domain in range(2, MOST_DOMAINS + 1)
    },
}
KEYS |= WRF_KEYS

#: Groups whose every key is known here, so that any other is a mistake.
CLOSED_GROUPS = ("NAMDFI", "NAMINI", "NAMLAM")

#: Where the model's step stands, newest cycle first.
STEP_PLACES = (("NAMRIP", "TSTEP"), ("NAMARG", "UTSTEP"), ("NAMDYN", "TSTEP"))

RETIRED = (("NAMINI", "NEINI"), ("NAMDFI", "LDIVONLY"))

GROUPS = frozenset(key.group for key in KEYS.values()) | {group for group, _ in STEP_PLACES}
