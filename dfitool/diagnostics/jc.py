"""Jc, the weak constraint of 4D-Var (Yessad 2018, section 2.4).

    Jc = ½ · ALPHAG · Σ_variables q · Σ_levels ⟨d²⟩,   d = δX(t_c) − Σ h_k δX_k

over the steps NOFFSETDFI to NOFFSETDFI + 2M, or summed over several sub-windows.
"""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfitool.common.arrays import Floats
from dfitool.config.configuration import Configuration, Lookup
from dfitool.config.filter_names import QUICK_START
from dfitool.config.keys import FORWARD_ONLY
from dfitool.config.settings import Sampling, Settings, resolve
from dfitool.errors import DfiError, did_you_mean, number, raise_if_any
from dfitool.filters.weights import warn_if_weak, weights_for
from dfitool.kernel.stretch import plain_stretch
from dfitool.kernel.weighted_sum import WeightedSum
from dfitool.spectral.sphere import Sphere, truncation_of
from dfitool.states.variables import short

log = logging.getLogger(__name__)

#: The names under which the model's variables are commonly stored.
_NORM_KINDS = {
    name: kind
    for kind, names in {
        "VOR": "svo vo vor vort vorticity",
        "DIV": "sd d div divergence",
        "T": "t st ta temp temperature s???temperature",
        "Q": "q hus sq s???humi.specifi",
        "LNSP": "lnsp lsp lnps surfpression",
    }.items()
    for name in names.split()
}


class Penalty(NamedTuple):
    value: float
    variables: Mapping[str, float]  # the share of each
    gradient: Mapping[str, Floats]  # with respect to each number of the trajectory


@dataclass(frozen=True, eq=False)
class SubWindows:
    starts: range
    weights: Floats

    def departures(self, read: Callable[[int], Floats]) -> list[Floats]:
        """d for each sub-window, where `read` gives the increment at a step."""
        departures = []
        for start in self.starts:
            centre = read(start + len(self.weights) // 2)
            total = WeightedSum(centre.size, len(self.weights))
            for k in range(len(self.weights)):
                total.add(self.weights[k], [plain_stretch(read(start + k))])
            departures.append(np.asarray(centre - total.result().reshape(centre.shape)))
        return departures

    def adjoint(self, forcings: list[Floats], step: int) -> Floats:
        """The transpose of `departures`, at one step."""
        result = np.zeros_like(forcings[0])
        for start, forcing in zip(self.starts, forcings, strict=True):
            if 0 <= (k := step - start) < len(self.weights):
                result += ((k == len(self.weights) // 2) - self.weights[k]) * forcing
        return result


def sub_windows(settings: Settings, states: int, parts: int) -> SubWindows:
    """Parts of NSTDFI each if that was given and the run has room; else the run cut evenly."""
    if settings.filter_name == QUICK_START:
        raise DfiError("Jc needs a centred filter, and quick-start is not one.")
    if parts < 1:
        raise DfiError(f"There must be at least one sub-window, not {parts}.")
    if settings.scale_selective:
        log.warning("Jc is not scale-selective: RDFIS has no effect on it.")
    offset, (step, half_steps) = settings.jc_offset, settings.forward
    steps = states - 1 - offset
    has_room = 2 * half_steps * parts <= steps
    is_given = not settings.origins["NSTDFI"].is_default
    if parts > 1 and not (has_room and is_given) and steps > 0 and steps % (2 * parts) == 0:
        half_steps = steps // (2 * parts)
        log.info("Each of the %d sub-windows is filtered with NSTDFI=%d.", parts, half_steps)
        if settings.origins["TAUC"].is_default:
            settings = replace(settings, cutoff_period=2 * half_steps * step)
    elif not has_room:
        evenly = (
            f", or a number of steps after the offset that {2 * parts} divides" if parts > 1 else ""
        )
        raise DfiError(
            f"Jc needs {offset + 2 * half_steps * parts + 1} states for NOFFSETDFI={offset}, "
            f"NSTDFI={half_steps} and {parts} sub-window(s){evenly}. The trajectory has {states}."
        )
    warn_if_weak(settings, own := weights_for(settings, Sampling(step, half_steps)))
    weights = own.values
    return SubWindows(range(offset, offset + 2 * half_steps * parts, 2 * half_steps), weights)


def variable_factors(
    names: list[str],
    settings: Settings,
    configuration: Configuration | None,
    norms: Mapping[str, float],
) -> dict[str, float]:
    """ALPHAG·q for each variable. `norms` overrides the QNORM_ADJUST factors."""
    keys = Lookup(configuration)
    alpha = keys.get("ALPHAG", 1.0)
    for name, factor in norms.items():
        if name not in names:
            keys.problems.append(
                f"--norm: {name} is not among the variables of Jc.{did_you_mean(name, names)}"
            )
        if not 0 <= factor < np.inf:
            keys.problems.append(
                f"--norm {name}={number(factor)}: the factor must be zero or more."
            )
    keys.check()
    kinds = {
        name: _NORM_KINDS.get(re.sub(r"^s\d{3}", "s???", short(name).lower()), "") for name in names
    }
    for kind, factor in settings.norm_factors.items():
        if factor != 1 and kind not in kinds.values():
            log.warning("QNORM_ADJUST_%s matches no variable by name. Use --norm VAR=Q.", kind)
    return {
        name: alpha * norms.get(name, settings.norm_factors.get(kinds[name], 1.0)) for name in names
    }


def jc(
    trajectory: Mapping[str, ArrayLike],
    configuration: Configuration,
    *,
    norms: Mapping[str, float] | None = None,
    area_weights: Mapping[str, ArrayLike | str] | None = None,
    subwindows: int = 1,
) -> Penalty:
    """Jc and its gradient, for increments whose first axis is time, RTDFI apart.

    A variable's `area_weights` w broadcast against one state, so that Σ w·d² is the sum over levels
    of the area mean. ``"sphere"`` stands for those of coefficients shaped (..., nsp, 2). By
    default the last two axes are a grid of equal areas.
    """
    settings = resolve(configuration, default_scheme=FORWARD_ONLY)
    arrays = {name: np.asarray(values, dtype=np.float64) for name, values in trajectory.items()}
    lengths = {len(values) if values.ndim else 0 for values in arrays.values()}
    if len(lengths) != 1:
        raise DfiError("The trajectory needs variables that all have the same number of times.")
    raise_if_any(
        [f"area_weights: the trajectory has no {n}." for n in area_weights or {} if n not in arrays]
    )
    windows = sub_windows(settings, lengths.pop(), subwindows)
    shares, gradient = {}, {}
    for name, factor in variable_factors(
        list(arrays), settings, configuration, norms or {}
    ).items():
        values = arrays[name]
        weights = factor * _area_weights(name, values.shape[1:], (area_weights or {}).get(name))
        departures = windows.departures(values.__getitem__)
        shares[name] = sum(0.5 * float(np.sum(weights * d**2)) for d in departures)
        forcings = [np.asarray(weights * d) for d in departures]
        gradient[name] = np.stack([windows.adjoint(forcings, step) for step in range(len(values))])
    return Penalty(sum(shares.values()), shares, gradient)


def _area_weights(name: str, shape: tuple[int, ...], given: ArrayLike | str | None) -> Floats:
    if given is None:
        return np.asarray(1 / np.prod(shape[-2:]))
    if isinstance(given, str):
        truncation = truncation_of(shape[-2]) if len(shape) > 1 and shape[-1] == 2 else None
        if given != "sphere" or truncation is None:
            raise DfiError(
                f'area_weights of {name}: the only name is "sphere", for the shape (..., nsp, 2).'
            )
        return Sphere(truncation).norm_weights()
    try:
        return np.broadcast_to(np.asarray(given, dtype=np.float64), shape)
    except ValueError:
        raise DfiError(
            f"area_weights of {name} do not broadcast against its shape, {shape}."
        ) from None
