"""The settings in force are what was asked for, with defaults filled in and rules checked."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import NamedTuple

from dfitool.config.clashes import clashes_in, usable_values_of_every, whole_number
from dfitool.config.configuration import Configuration, Lookup, with_overrides
from dfitool.config.filter_names import DOLPH, FILTER_OF_NTPDFI, IDEAL_DOLPH, QUICK_START
from dfitool.config.keys import (
    BACKWARD_THEN_FORWARD,
    DIABATIC,
    DIABATIC_WITH_CORRECTION,
    FORWARD_ONLY,
    NORM_KINDS,
    WEIGHTS_ONLY,
    Value,
)
from dfitool.config.origin import Basis, Origin
from dfitool.errors import DfiError, number, raise_if_any

log = logging.getLogger(__name__)

_OURS = "dfitool's choice"
_MOST_ROUNDS_OF_MENDING = 12  # One fix can bring about another clash, but not for long.
_NO_STEP = (
    "The time step is unknown. Give a namelist with TSTEP in NAMRIP or RTDFI in NAMDFI, "
    "or an option such as --set TSTEP=600."
)


class Sampling(NamedTuple):
    """A window samples 2·half_steps + 1 states, which are `step` seconds apart."""

    step: float
    half_steps: int

    @property
    def size(self) -> int:
        """Return the number of states in the window."""
        return 2 * self.half_steps + 1

    @property
    def half_span(self) -> float:
        """Return the seconds from the window's centre to either end."""
        return self.half_steps * self.step

    def thinned(self, every: int) -> "Sampling":
        """Return the same window with only one state in `every`, which must divide its half."""
        return Sampling(self.step * every, self.half_steps // every)

    def refined(self, ratio: int) -> "Sampling":
        """Return the same window with `ratio` steps for each of this one's."""
        return Sampling(self.step / ratio, self.half_steps * ratio)


@dataclass(frozen=True)
class Settings:
    """The settings hold the value of each key in force, and where it came from."""

    scheme: int  # NEDFI
    filter_type: int  # NTPDFI
    filter_name: str
    forward: Sampling  # RTDFI, NSTDFI
    backward_step: float  # RTDFIA
    backward_half_steps: int | None  # NSTDFIA, or None if none fits and none is needed
    stop_band_period: float  # TAUS
    cutoff_period: float  # TAUC
    selective_speed: float  # RDFIS
    adiabatic_diffusion: bool  # LADIFH
    jc_offset: int  # NOFFSETDFI
    norm_factors: Mapping[str, float]  # QNORM_ADJUST_*
    enabled: bool  # LDFI
    write_bias: bool  # LBIAS
    subtract_bias: bool  # LINCR
    every: int  # Only one state in so many enters the sum.
    configuration: Configuration | None = field(compare=False)  # They were resolved from this.
    origins: Mapping[str, Origin] = field(compare=False)

    @property
    def backward(self) -> Sampling:
        """Return the sampling of the backward window, which RTDFIA and NSTDFIA give."""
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
        """Return whether RDFIS is set and the filter takes it, so that weights vary with scale."""
        return self.selective_speed > 0 and self.filter_name not in (DOLPH, QUICK_START)

    @property
    def filters_backward(self) -> bool:
        """Return whether the scheme filters a window that RTDFIA and NSTDFIA govern."""
        return self.runs_backward and self.scheme not in (DIABATIC, DIABATIC_WITH_CORRECTION)

    def for_nest(self, ratio: int) -> "Settings":
        """Return the settings of a domain that makes `ratio` steps for each of these settings'."""
        half_steps = self.backward_half_steps
        return replace(
            self,
            forward=self.forward.refined(ratio),
            backward_step=self.backward_step / ratio,
            backward_half_steps=None if half_steps is None else half_steps * ratio,
        )

    def as_keys(self) -> dict[str, Value | None]:
        """Return the settings under the names of their namelist keys."""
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
    """Return the settings with their defaults (SUDFI, SUINI), having checked that they fit.

    `data_step` and `default_scheme` stand in where the `configuration` gives no step or no NEDFI.
    Settings that are `provisional` have each value checked, but not how they fit together.
    """
    keys = Lookup(configuration)
    settings = _with_defaults(keys, configuration, data_step, default_scheme)
    keys.check()
    if provisional:
        return settings
    if clashes := clashes_in(settings):
        fix = as_options(completed_changes(settings, {}))
        advice = [*_other_values_of_every(settings), f"One fix: {fix}"]
        raise_if_any([*(clash.text for clash in clashes), *advice])
    if settings.selective_speed > 0 and not settings.scale_selective:
        _warn_of_idle_speed(settings, keys.filter_name is not None)
    return settings


def _other_values_of_every(settings: Settings) -> list[str]:
    """Return a sentence with the nearest values of ``--every`` under which nothing clashes."""
    if settings.every == 1 or clashes_in(replace(settings, every=1)):
        return []
    working = usable_values_of_every(settings)
    below = [every for every in working if every < settings.every][-1:]
    above = [every for every in working if every > settings.every][:1]
    nearest = " or ".join(f"--every {every}" for every in below + above)
    return [f"With these settings the nearest that would work is {nearest}."]


def _warn_of_idle_speed(settings: Settings, is_filter_named: bool) -> None:
    name = "Dolph-Chebyshev (NTPDFI=4)" if settings.filter_name == DOLPH else QUICK_START
    fix = as_options(completed_changes(settings, {"NTPDFI": 5}))
    if is_filter_named:  # --filter outranks NTPDFI.
        fix = f"NTPDFI=5, with --filter {IDEAL_DOLPH}"
    log.warning("RDFIS has no effect: the %s filter is never scale-selective. Use %s", name, fix)


def with_changes(settings: Settings, changes: Mapping[str, Value]) -> Settings:
    """Return the settings that ``--set`` with these `changes` would give, fitting or not."""
    configuration = with_overrides(settings.configuration, changes)
    data_step = settings.forward.step if settings.is_step_from_data else None
    return resolve(configuration, data_step, settings.scheme, provisional=True)


def completed_changes(settings: Settings, changes: Mapping[str, Value]) -> dict[str, Value]:
    """Return `changes` with all others that they need, so that advice works when it is followed."""
    completed = dict(changes)
    for _ in range(_MOST_ROUNDS_OF_MENDING):
        clashes = clashes_in(with_changes(settings, completed) if completed else settings)
        if not clashes:
            break
        completed |= clashes[0].fix
    return completed


def as_options(changes: Mapping[str, Value]) -> str:
    """Return some changes as the user would type them."""
    return " ".join(f"--set {key}={number(value)}" for key, value in changes.items())


def _with_defaults(
    keys: Lookup, configuration: Configuration | None, data_step: float | None, default_scheme: int
) -> Settings:
    """Return the settings with a default for each key not given. Bad values are noted in `keys`."""
    step, backward_step = _steps(keys, data_step)
    stop_band_period = keys.get("TAUS", 10800.0, _derived(_OURS))
    covering_steps = max(1, math.ceil(stop_band_period / (2 * step) - 1e-9))
    half_steps = keys.get(
        "NSTDFI", covering_steps, _derived(f"TAUS / (2 RTDFI), rounded up; {_OURS}")
    )
    forward = Sampling(step, half_steps)
    matching_steps = whole_number(forward.half_span / backward_step)
    backward_half_steps = keys.get(
        "NSTDFIA", matching_steps or 0, _derived(f"NSTDFI RTDFI / RTDFIA; {_OURS}")
    )
    filter_type = _filter_type(keys)
    enabled, write_bias, subtract_bias = _switches(keys)
    return Settings(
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
        every=keys.every,
        configuration=configuration,
        origins=MappingProxyType(keys.origins),
    )


def _filter_type(keys: Lookup) -> int:
    """Return NTPDFI, which ``--filter`` overrides if it names a filter that has a number."""
    given = keys.get("NTPDFI", 4)
    for filter_type, name in FILTER_OF_NTPDFI.items():
        if name == keys.filter_name:
            keys.origins["NTPDFI"] = Origin(Basis.GIVEN, "--filter")
            return filter_type
    return given


def _derived(reason: str) -> Origin:
    return Origin(Basis.DERIVED, reason)


def has_step(configuration: Configuration | None) -> bool:
    """Return whether the configuration gives a time step, as RTDFI or as TSTEP."""
    keys = Lookup(configuration)
    return keys.has("RTDFI") or keys.has("TSTEP")


def _steps(keys: Lookup, data_step: float | None) -> tuple[float, float]:
    """Return RTDFI and RTDFIA, for which the model's step or else the data's stands in."""
    if keys.has("TSTEP") and not (keys.has("RTDFI") and keys.has("RTDFIA")):
        tstep = keys.get("TSTEP", 1.0)
        reason = _derived(f"the model's step ({keys.origins['TSTEP']})")
        return keys.get("RTDFI", tstep, reason), keys.get("RTDFIA", tstep, reason)
    if data_step is None and not keys.has("RTDFI"):
        keys.problems.append(_NO_STEP)
    step = keys.get("RTDFI", data_step or 1.0, Origin(Basis.DATA, "the step of the data"))
    return step, keys.get("RTDFIA", step, _derived("RTDFI"))


def model_step(configuration: Configuration | None) -> float:
    """Return the step of a plain forecast, which is the model's, or failing that RTDFI."""
    keys = Lookup(configuration)
    if not has_step(configuration):
        raise DfiError(f"{_NO_STEP} --dt gives it too.")
    step = keys.get("TSTEP" if keys.has("TSTEP") else "RTDFI", 1.0)
    keys.check()
    return step


def _switches(keys: Lookup) -> tuple[bool, bool, bool]:
    """Return LDFI, LBIAS and LINCR. Each can switch off those after it, as in the model."""
    enabled = keys.get("LDFI", True, _derived(f"{_OURS}; the model's is false"))
    write_bias = keys.get("LBIAS", False)
    subtract_bias = keys.get("LINCR", False)
    if write_bias and not enabled:
        _note_switched_off(keys, "LBIAS", "LDFI is off")
        write_bias = False
    if subtract_bias and (write_bias or not enabled):
        _note_switched_off(keys, "LINCR", "LBIAS is on" if enabled else "LDFI is off")
        subtract_bias = False
    return enabled, write_bias, subtract_bias


def _note_switched_off(keys: Lookup, name: str, cause: str) -> None:
    log.warning("%s is switched off, as in the model, because %s.", name, cause)
    keys.origins[name] = Origin(Basis.GIVEN, f"switched off: {cause}")
