"""LBIAS and LINCR: the last step of `filter` and of `run`."""

from collections.abc import Callable

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.operations.options import Options
from dfitool.schemes import formulas
from dfitool.storage.series import State


def request_problems(settings: Settings, has_bias: bool, options: Options) -> list[str]:
    if settings.subtract_bias and not has_bias:
        return ["LINCR is on, so --bias FILE is needed: the output of an LBIAS run on the guess."]
    if has_bias and settings.enabled and not settings.subtract_bias:
        return [
            "--bias was given, but LINCR is off. Add --set LINCR=true --set LBIAS=false, "
            "or leave it out."
        ]
    if settings.write_bias and options.non_negative:
        return ["--non-negative would spoil a bias, which has both signs. Use it in the LINCR run."]
    return []


def closed(
    filtered: Expression,
    settings: Settings,
    unfiltered: Callable[[], Expression],
    bias: State | None,
) -> tuple[Expression, str]:
    """What is written for F(X), and the kind of file that it makes."""
    if settings.write_bias:
        return formulas.bias(filtered, unfiltered()), "bias"
    if settings.subtract_bias and bias is not None:
        return formulas.debiased(filtered, Stored(bias)), "state"
    return filtered, "state"
