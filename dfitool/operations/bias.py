"""LBIAS and LINCR: the last step of `filter` and of `run`."""

import logging
from collections.abc import Callable, Sequence

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.errors import DfiError, listing
from dfitool.operations.delivery import FIELDS_ATTRIBUTE, SETTINGS_ATTRIBUTE, settings_text
from dfitool.operations.options import Options
from dfitool.schemes import formulas
from dfitool.storage.series import State

log = logging.getLogger(__name__)

_FILTER_KEYS = ("NEDFI", "RTDFI", "NSTDFI", "TAUS", "TAUC", "RDFIS", "filter")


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


def check_bias(bias: State, settings: Settings, fields: Sequence[str]) -> None:
    """F(a) − bias is incremental DFI only if the bias came from the same F."""
    attributes = bias.header.attributes
    then, now = (
        dict(item.partition("=")[::2] for item in text.split(", "))
        for text in (str(attributes.get(SETTINGS_ATTRIBUTE, "")), settings_text(settings))
    )
    if changed := [
        f"{key}={then[key]}" for key in _FILTER_KEYS if then.get(key, now[key]) != now[key]
    ]:
        log.warning(
            "The bias %s was made with other settings: %s.", bias.header.name, listing(changed)
        )
    filtered_then = str(attributes.get(FIELDS_ATTRIBUTE, ",".join(fields))).split(",")
    if unfiltered := [name for name in fields if name not in filtered_then]:
        raise DfiError(
            f"The bias {bias.header.name} was made without filtering {listing(unfiltered)}. "
            "Give both runs the same -v and -x."
        )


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
