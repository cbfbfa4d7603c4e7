"""This module computes Jc, the weak constraint of 4D-Var (Yessad 2018, section 2.4).

    Jc = ½ · ALPHAG · Σ_variables q · Σ_levels ⟨d²⟩,   d = δX(t_c) − Σ h_k δX_k

Here δX is the increment and ⟨⟩ an area mean. The window covers the steps NOFFSETDFI to
NOFFSETDFI + 2M, and t_c is its centre. With several sub-windows, their terms are added.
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
    """A penalty holds the value of Jc, its terms and its gradient.

    Attributes
    ----------
    value : float
        Jc itself.
    variables : mapping of str to float
        Each variable's term. These add up to `value`.
    gradient : mapping of str to ndarray
        The derivative of Jc with respect to each number of the increments, in their shapes.

    Examples
    --------
    >>> import dfitool
    >>> configuration = dfitool.configure(overrides={"TSTEP": 600, "NSTDFI": 9})
    >>> penalty = dfitool.jc({"t": [[[0.0]]] * 19}, configuration)
    >>> penalty.value, penalty.variables
    (0.0, {'t': 0.0})
    """

    value: float
    variables: Mapping[str, float]
    gradient: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class SubWindows:
    """Sub-windows are the parts of a trajectory that Jc filters, all with the same weights."""

    starts: range  # the first step of each
    weights: Floats

    def departures(self, read: Callable[[int], Floats]) -> list[Floats]:
        """Return d, the centre's increment less the filtered one, for each sub-window.

        `read` takes the number of a step, and returns the increment there.
        """
        departures = []
        for start in self.starts:
            centre = read(start + len(self.weights) // 2)
            total = WeightedSum(centre.size, len(self.weights))
            for k, weight in enumerate(self.weights):
                total.add(weight, [plain_stretch(read(start + k))])
            departures.append(np.asarray(centre - total.result().reshape(centre.shape)))
        return departures

    def adjoint(self, forcings: list[Floats], step: int) -> Floats:
        """Apply the transpose of `departures`, and return its result at one step.

        If `forcings` holds the gradient of Jc with respect to each sub-window's d, the result is
        the gradient with respect to the increment at `step`.
        """
        gradient = np.zeros_like(forcings[0])
        for start, forcing in zip(self.starts, forcings, strict=True):
            k = step - start
            if 0 <= k < len(self.weights):
                unfiltered = 1.0 if k == len(self.weights) // 2 else 0.0
                gradient += (unfiltered - self.weights[k]) * forcing
        return gradient


def sub_windows(settings: Settings, state_count: int, window_count: int) -> SubWindows:
    """Lay `window_count` sub-windows end to end on a trajectory of `state_count` states.

    Each is 2·NSTDFI steps long. But if there are several, and NSTDFI is a default or too large,
    the steps after NOFFSETDFI are shared evenly among them where that is possible.
    """
    if settings.filter_name == QUICK_START:
        raise DfiError("Jc needs a centred filter, and quick-start is not one.")
    if window_count < 1:
        raise DfiError(f"There must be at least one sub-window, not {window_count}.")
    if settings.every > 1:
        raise DfiError("Jc takes every step of its trajectory, so configure it without every=.")
    if settings.scale_selective:
        log.warning("Jc is not scale-selective: RDFIS has no effect on it.")
    offset = settings.jc_offset
    step, half_steps = settings.forward
    available_steps = state_count - 1 - offset
    has_room = 2 * half_steps * window_count <= available_steps
    is_length_fixed = has_room and not settings.origins["NSTDFI"].is_default
    divides_evenly = available_steps > 0 and available_steps % (2 * window_count) == 0
    if window_count > 1 and divides_evenly and not is_length_fixed:
        half_steps = available_steps // (2 * window_count)
        log.info("Each of the %d sub-windows is filtered with NSTDFI=%d.", window_count, half_steps)
        if settings.origins["TAUC"].is_default:
            settings = replace(settings, cutoff_period=2 * half_steps * step)
    elif not has_room:
        raise _too_few_states(settings, state_count, window_count)
    weights = weights_for(settings, Sampling(step, half_steps))
    warn_if_weak(settings, weights)
    length = 2 * half_steps
    return SubWindows(range(offset, offset + length * window_count, length), weights.values)


def _too_few_states(settings: Settings, state_count: int, window_count: int) -> DfiError:
    offset = settings.jc_offset
    half_steps = settings.forward.half_steps
    alternative = ""
    if window_count > 1:
        alternative = f", or a number of steps after the offset that {2 * window_count} divides"
    return DfiError(
        f"Jc needs {offset + 2 * half_steps * window_count + 1} states for NOFFSETDFI={offset}, "
        f"NSTDFI={half_steps} and {window_count} sub-window(s){alternative}. "
        f"The trajectory has {state_count}."
    )


def variable_factors(
    names: list[str],
    settings: Settings,
    configuration: Configuration | None,
    norms: Mapping[str, float],
) -> dict[str, float]:
    """Return the factor ALPHAG·q of each variable's term in Jc.

    A variable's q is its entry in `norms`, or else the QNORM_ADJUST key that its name suggests,
    or else 1.
    """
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
    kinds = {name: _norm_kind(name) for name in names}
    for kind, factor in settings.norm_factors.items():
        if factor != 1 and kind not in kinds.values():
            log.warning("QNORM_ADJUST_%s matches no variable by name. Use --norm VAR=Q.", kind)
    return {
        name: alpha * norms.get(name, settings.norm_factors.get(kinds[name], 1.0)) for name in names
    }


def _norm_kind(name: str) -> str:
    """Return the ending of the QNORM_ADJUST key that applies to a variable, or "" if none does."""
    on_any_level = re.sub(r"^s\d{3}", "s???", short(name).lower())
    return _NORM_KINDS.get(on_any_level, "")


def jc(
    trajectory: Mapping[str, ArrayLike],
    configuration: Configuration,
    *,
    norms: Mapping[str, float] | None = None,
    area_weights: Mapping[str, ArrayLike | str] | None = None,
    subwindows: int = 1,
) -> Penalty:
    """Compute Jc, the weak constraint of 4D-Var, and its gradient for a trajectory of increments.

    Parameters
    ----------
    trajectory : mapping of str to array_like
        Each variable's increments. The first axis is time, in steps of RTDFI.
    configuration : Configuration
        The namelists that give the filter, ALPHAG, NOFFSETDFI and the QNORM_ADJUST keys.
    norms : mapping of str to float, optional
        Factors q for some variables, in place of those of the QNORM_ADJUST keys.
    area_weights : mapping of str to array_like or "sphere", optional
        Weights w for some variables. They broadcast against one state, so that Σ w·d² is the sum
        over levels of the area mean. ``"sphere"`` stands for those of spherical harmonics shaped
        (..., nsp, 2). By default the last two axes are a grid of equal areas.
    subwindows : int, optional
        The number of consecutive windows whose terms are added.

    Returns
    -------
    Penalty
        Jc, each variable's term, and the gradient with respect to `trajectory`.

    Examples
    --------
    >>> import dfitool
    >>> import numpy as np
    >>> configuration = dfitool.configure(overrides={"TSTEP": 600, "NSTDFI": 9})
    >>> increments = {"t": np.random.default_rng(0).normal(size=(19, 4, 5))}
    >>> dfitool.jc(increments, configuration).gradient["t"].shape
    (19, 4, 5)
    """
    settings = resolve(configuration, default_scheme=FORWARD_ONLY)
    area_weights = area_weights or {}
    arrays = {name: np.asarray(values, dtype=np.float64) for name, values in trajectory.items()}
    lengths = {len(values) if values.ndim else 0 for values in arrays.values()}
    if len(lengths) != 1:
        raise DfiError("The trajectory needs variables that all have the same number of times.")
    unknown = [name for name in area_weights if name not in arrays]
    raise_if_any([f"area_weights: the trajectory has no {name}." for name in unknown])
    windows = sub_windows(settings, lengths.pop(), subwindows)
    factors = variable_factors(list(arrays), settings, configuration, norms or {})
    terms, gradient = {}, {}
    for name, values in arrays.items():
        weights = factors[name] * _area_weights(name, values.shape[1:], area_weights.get(name))
        departures = windows.departures(values.__getitem__)
        terms[name] = sum(0.5 * float(np.sum(weights * d**2)) for d in departures)
        forcings = [np.asarray(weights * d) for d in departures]
        gradient[name] = np.stack([windows.adjoint(forcings, step) for step in range(len(values))])
    return Penalty(sum(terms.values()), terms, gradient)


def _area_weights(name: str, shape: tuple[int, ...], given: ArrayLike | str | None) -> Floats:
    """Turn a variable's entry in `area_weights` into an array that broadcasts to `shape`."""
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
