"""The settings in force: what was asked for, with defaults filled in and rules checked."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from dfitool.config.configuration import Configuration, Lookup
from dfitool.config.filter_names import DOLPH, FILTER_OF_NTPDFI, IDEAL_DOLPH, QUICK_START
from dfitool.config.keys import (
    ADIABATIC,
    BACKWARD_THEN_FORWARD,
    FORWARD_ONLY,
    MAX_HALF_STEPS,
    NORM_KINDS,
    WEIGHTS_ONLY,
    Value,
)
from dfitool.config.origin import Basis, Origin
from dfitool.errors import DfiError, number

log = logging.getLogger(__name__)

_OURS = "dfitool's choice"
_NO_STEP = (
    "The time step is unknown. Give a namelist with TSTEP in NAMRIP or RTDFI in NAMDFI, "
    "or an option such as --set TSTEP=600."
)


class Sampling(NamedTuple):
    """A window of 2·half_steps + 1 states, `step` seconds apart."""

    step: float
    half_steps: int

    @property
    def size(self) -> int:
        return 2 * self.half_steps + 1

    @property
    def half_span(self) -> float:
        return self.half_steps * self.step


@dataclass(frozen=True)
class Settings:
    scheme: int  # NEDFI
    filter_type: int  # NTPDFI
    filter_name: str
    forward: Sampling  # RTDFI, NSTDFI
    backward_step: float  # RTDFIA
    backward_half_steps: int | None  # NSTDFIA; None if none fits and the scheme needs none
    stop_band_period: float  # TAUS
    cutoff_period: float  # TAUC
    selective_speed: float  # RDFIS
    adiabatic_diffusion: bool  # LADIFH
    jc_offset: int  # NOFFSETDFI
    norm_factors: Mapping[str, float]  # QNORM_ADJUST_*
    enabled: bool  # LDFI
    write_bias: bool  # LBIAS
    subtract_bias: bool  # LINCR
    configuration: Configuration | None = field(compare=False)  # They were resolved from this.
    origins: Mapping[str, Origin] = field(compare=False)

    @property
    def backward(self) -> Sampling:
        if self.backward_half_steps is None:
            raise LookupError(f"NEDFI={self.scheme} has no backward window")
        return Sampling(self.backward_step, self.backward_half_steps)

    @property
    def runs_backward(self) -> bool:
        """Return whether the scheme has legs that RTDFIA and NSTDFIA govern."""
        return self.scheme not in (WEIGHTS_ONLY, FORWARD_ONLY)

    @property
    def is_step_from_data(self) -> bool:
        """Return whether no namelist gave RTDFI, so that it was measured in the states."""
        return self.origins["RTDFI"].basis is Basis.DATA

    @property
    def scale_selective(self) -> bool:
        return self.selective_speed > 0 and self.filter_name not in (DOLPH, QUICK_START)

    def as_keys(self) -> dict[str, Value | None]:
        """The settings under their Fortran names."""
        return {
            "NEDFI": self.scheme,
            "NTPDFI": self.filter_type,
            "RTDFI": self.forward.step,
            "RTDFIA": self.backward_step,
            "NSTDFI": self.forward.half_steps,
            "NSTDFIA": self.backward_half_steps,
            "TAUS": self.stop_band_period,
            "TAUC": self.cutoff_period,
            "RDFIS": self.selective_speed,
            "LADIFH": self.adiabatic_diffusion,
            "NOFFSETDFI": self.jc_offset,
            **{f"QNORM_ADJUST_{kind}": value for kind, value in self.norm_factors.items()},
            "LDFI": self.enabled,
            "LBIAS": self.write_bias,
            "LINCR": self.subtract_bias,
        }


def resolve(
    configuration: Configuration | None,
    data_step: float | None = None,
    default_scheme: int = BACKWARD_THEN_FORWARD,
    provisional: bool = False,
) -> Settings:
    """Fill in the defaults (SUDFI, SUINI) and check that the settings fit together.

    Settings that are `provisional` have each value checked, but not their fit.
    """
    keys = Lookup(configuration)
    step, backward_step = _steps(keys, data_step)
    stop_band_period = keys.get("TAUS", 10800.0, _derived(_OURS))
    covering = max(1, math.ceil(stop_band_period / (2 * step) - 1e-9))
    forward = Sampling(
        step, keys.get("NSTDFI", covering, _derived(f"TAUS / (2 RTDFI), rounded up; {_OURS}"))
    )
    matching = whole_number(forward.half_span / backward_step)
    backward_half_steps = keys.get(
        "NSTDFIA", matching or 0, _derived(f"NSTDFI RTDFI / RTDFIA; {_OURS}")
    )
    filter_type = keys.get("NTPDFI", 4)
    for chosen, name in FILTER_OF_NTPDFI.items():
        if name == keys.filter_name:
            filter_type, keys.origins["NTPDFI"] = chosen, Origin(Basis.GIVEN, "--filter")
    enabled, write_bias, subtract_bias = _switches(keys)
    settings = Settings(
        scheme=keys.get("NEDFI", default_scheme),
        filter_type=filter_type,
        filter_name=keys.filter_name or FILTER_OF_NTPDFI[filter_type],
        forward=forward,
        backward_step=backward_step,
        backward_half_steps=backward_half_steps or None,
        stop_band_period=stop_band_period,
        cutoff_period=keys.get("TAUC", 2 * forward.half_span, _derived("2 NSTDFI RTDFI")),
        selective_speed=keys.get("RDFIS", 0.0),
        adiabatic_diffusion=keys.get("LADIFH", True),
        jc_offset=keys.get("NOFFSETDFI", 0),
        norm_factors=MappingProxyType(
            {kind: keys.get(f"QNORM_ADJUST_{kind}", 1.0, _derived(_OURS)) for kind in NORM_KINDS}
        ),
        enabled=enabled,
        write_bias=write_bias,
        subtract_bias=subtract_bias,
        configuration=configuration,
        origins=MappingProxyType(keys.origins),
    )
    keys.check()
    if provisional:
        return settings
    keys.problems += _window_problems(settings)
    keys.problems += period_problems(settings, settings.forward, "RTDFI")
    if settings.runs_backward and backward_half_steps and backward_step != step:
        keys.problems += period_problems(settings, settings.backward, "RTDFIA")
    keys.check()
    if settings.selective_speed > 0 and not settings.scale_selective:
        log.warning(
            "RDFIS has no effect: the %s filter is never scale-selective. Use NTPDFI=5.",
            "Dolph-Chebyshev (NTPDFI=4)" if settings.filter_name == DOLPH else QUICK_START,
        )
    return settings


def _derived(reason: str) -> Origin:
    return Origin(Basis.DERIVED, reason)


def has_step(configuration: Configuration | None) -> bool:
    keys = Lookup(configuration)
    return keys.has("RTDFI") or keys.has("TSTEP")


def whole_number(ratio: float) -> int | None:
    """`ratio` as an integer, allowing for steps typed with a few decimals, as 514.286 is."""
    nearest = round(ratio)
    return nearest if abs(ratio - nearest) <= min(1e-3, 1e-5 * ratio) else None


def _steps(keys: Lookup, data_step: float | None) -> tuple[float, float]:
    if keys.has("TSTEP") and not (keys.has("RTDFI") and keys.has("RTDFIA")):
        model_step = keys.get("TSTEP", 1.0)
        reason = _derived(f"the model's step ({keys.origins['TSTEP']})")
        return keys.get("RTDFI", model_step, reason), keys.get("RTDFIA", model_step, reason)
    if data_step is None and not keys.has("RTDFI"):
        keys.problems.append(_NO_STEP)
    step = keys.get("RTDFI", data_step or 1.0, Origin(Basis.DATA, "the step of the data"))
    return step, keys.get("RTDFIA", step, _derived("RTDFI"))


def model_step(configuration: Configuration | None) -> float:
    """The step of a plain forecast: the model's, or failing that RTDFI."""
    keys = Lookup(configuration)
    if not has_step(configuration):
        raise DfiError(f"{_NO_STEP} --dt gives it too.")
    step = keys.get("TSTEP" if keys.has("TSTEP") else "RTDFI", 1.0)
    keys.check()
    return step


def _switches(keys: Lookup) -> tuple[bool, bool, bool]:
    enabled = keys.get("LDFI", True, _derived(f"{_OURS}; the model's is false"))
    switches = {name: keys.get(name, False) for name in ("LBIAS", "LINCR")}
    for name, value in switches.items():
        if value and (not enabled or (name == "LINCR" and switches["LBIAS"])):
            cause = "LBIAS is on" if enabled else "LDFI is off"
            log.warning("%s is switched off, as in the model, because %s.", name, cause)
            switches[name], keys.origins[name] = (
                False,
                Origin(Basis.GIVEN, f"switched off: {cause}"),
            )
    return enabled, switches["LBIAS"], switches["LINCR"]


def _window_problems(settings: Settings) -> list[str]:
    scheme, (step, half_steps) = settings.scheme, settings.forward
    back_step, back_half_steps = settings.backward_step, settings.backward_half_steps
    both = f"NSTDFI={half_steps}, RTDFI={number(step)} and RTDFIA={number(back_step)}"
    same = f"--set RTDFIA={number(step)} --set NSTDFIA={half_steps}"
    if settings.filter_name == QUICK_START and scheme != FORWARD_ONLY:
        return [f"The quick-start filter is for NEDFI=6 only, not {scheme}. Add --set NEDFI=6."]
    if half_steps > MAX_HALF_STEPS:
        return [
            f"NSTDFI would be {half_steps}, from TAUS / (2 RTDFI), and the limit is "
            f"{MAX_HALF_STEPS}. Set NSTDFI, shorten TAUS or lengthen the step."
        ]
    if not settings.runs_backward:
        return []
    if back_half_steps is None or back_half_steps > MAX_HALF_STEPS:
        return [
            f"NEDFI={scheme} needs NSTDFIA·RTDFIA = NSTDFI·RTDFI, but with {both} no whole "
            f"NSTDFIA up to {MAX_HALF_STEPS} does that. One fix: {same}"
        ]
    fits = whole_number(settings.forward.half_span / back_step) == back_half_steps
    if not fits or (scheme == ADIABATIC and back_half_steps != half_steps):
        rule = "equal steps and counts" if scheme == ADIABATIC else "NSTDFIA·RTDFIA = NSTDFI·RTDFI"
        return [
            f"NEDFI={scheme} needs {rule}, but NSTDFIA={back_half_steps}, {both}. One fix: {same}"
        ]
    return []


def period_problems(settings: Settings, sampling: Sampling, step_key: str) -> list[str]:
    """A filter cannot tell apart periods of two steps or less."""
    name, shortest = settings.filter_name, 2 * sampling.step
    periods = {}
    if name in (DOLPH, IDEAL_DOLPH) and settings.stop_band_period <= shortest:
        periods["TAUS"] = settings.stop_band_period
    too_short = settings.cutoff_period < shortest * (1 - 1e-12)
    if name != DOLPH and (
        too_short or (name == QUICK_START and settings.cutoff_period <= shortest)
    ):
        periods["TAUC"] = settings.cutoff_period
    return [
        f"{key}={number(period)} ({settings.origins[key]}) must be more than twice the step, "
        f"{step_key}={number(sampling.step)} ({settings.origins[step_key]}). "
        f"Shorten the step, or lengthen the period, as in --set {key}={number(3 * shortest)}"
        for key, period in periods.items()
    ]
