"""This module turns settings into weights (SUFW)."""

import logging
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.config.clashes import period_clashes
from dfitool.config.configuration import Configuration
from dfitool.config.filter_names import DOLPH, QUICK_START
from dfitool.config.keys import MAX_HALF_STEPS
from dfitool.config.settings import Sampling, Settings, resolve
from dfitool.errors import DfiError, number
from dfitool.filters.dolph import dolph_ripple, dolph_weights
from dfitool.filters.ideal import LowPass, low_pass
from dfitool.filters.recursive import quick_start_weights
from dfitool.filters.response import amplitude, largest_amplitude

log = logging.getLogger(__name__)

_USELESS_RIPPLE = 0.75  # the worst wave keeps more than half its energy


@dataclass(frozen=True, eq=False)
class Weights:
    """These are the weights h_k of one window. Make them with `compute_weights`.

    Attributes
    ----------
    values : numpy.ndarray
        The weight of each state, from the earliest to the latest. They add up to 1.
    dt : float
        The seconds from one state to the next.
    valid_offset : float
        The seconds from the earliest state to the time at which the sum is valid.

    Examples
    --------
    >>> import dfitool
    >>> settings = {"NSTDFI": 9, "RTDFI": 600, "TAUS": 10800}
    >>> weights = dfitool.compute_weights(dfitool.configure(overrides=settings))
    >>> len(weights.values), weights.dt, weights.valid_offset
    (19, 600.0, 5400.0)
    """

    values: Floats
    dt: float
    valid_offset: float
    _stop_band_period: float = field(repr=False)
    _exact_ripple: float | None = field(default=None, repr=False)
    _low_pass: LowPass | None = field(default=None, repr=False)

    @cached_property
    def ripple(self) -> float | None:
        """Return the largest response at periods up to TAUS, or None if the step resolves none."""
        if self._exact_ripple is not None:
            return self._exact_ripple
        edge = 2 * math.pi * self.dt / self._stop_band_period
        return largest_amplitude(self.values, edge) if edge <= math.pi else None

    def response(self, period: float) -> float:
        """Return the factor by which the filter multiplies the amplitude of a wave.

        Parameters
        ----------
        period : float
            The wave's period, in seconds.

        Returns
        -------
        float
            The magnitude of the response: 1 for a wave that is kept, and 0 for one that is removed.
        """
        return amplitude(self.values, 2 * math.pi * self.dt / period)

    def at_wavenumber(self, wavenumber: float) -> Floats:
        """Return the weights that apply to waves of one horizontal scale.

        Parameters
        ----------
        wavenumber : float
            The wavenumber, in radians per metre.

        Returns
        -------
        numpy.ndarray
            The weight of each state. They are `values` unless RDFIS makes the filter selective.
        """
        return self._low_pass.weights(wavenumber) if self._low_pass else self.values


def compute_weights(configuration: Configuration, *, backward: bool = False) -> Weights:
    """Compute the weights of the filter that a configuration describes.

    Parameters
    ----------
    configuration : Configuration
        The namelists and overrides, as `configure` returns them.
    backward : bool, default False
        Whether to give the weights of backward and adiabatic windows, which follow RTDFIA and
        NSTDFIA, in place of those of forward windows.

    Returns
    -------
    Weights
        The weights of one window, with their ripple and response.

    Raises
    ------
    DfiError
        If the settings are invalid, or give no backward window when one is asked for.

    Examples
    --------
    >>> import dfitool
    >>> settings = {"NSTDFI": 9, "RTDFI": 600, "TAUS": 10800}
    >>> weights = dfitool.compute_weights(dfitool.configure(overrides=settings))
    >>> round(weights.ripple, 3)
    0.085
    """
    settings = resolve(configuration)
    weights = backward_weights(settings) if backward else weights_for(settings, settings.forward)
    if weights is None:
        raise DfiError("RTDFIA and NSTDFIA give no backward window that fits these settings.")
    return weights


def weights_for(settings: Settings, sampling: Sampling) -> Weights:
    """Return the weights of the settings' filter, for a window of the given step and length.

    Under ``--every`` they are those of the states that enter the sum.
    """
    sampling = sampling.thinned(settings.every)
    stop_band = settings.stop_band_period
    step = sampling.step
    if settings.filter_name == DOLPH:
        values = dolph_weights(sampling, stop_band)
        ripple = dolph_ripple(sampling, stop_band)
        return Weights(values, step, sampling.half_span, stop_band, _exact_ripple=ripple)
    if settings.filter_name == QUICK_START:
        values = quick_start_weights(sampling, settings.cutoff_period)
        # These weights are not symmetric, so the sum is valid at their centre of mass.
        valid_offset = step * math.fsum(np.arange(len(values)) * values)
        return Weights(values, step, valid_offset, stop_band)
    ideal = low_pass(settings, sampling)
    selective = ideal if settings.scale_selective else None
    return Weights(ideal.weights(), step, sampling.half_span, stop_band, _low_pass=selective)


def backward_weights(settings: Settings) -> Weights | None:
    """Return the weights of backward windows, or None if the backward settings make no filter.

    That can happen only in a scheme that never runs backward, and so leaves them unchecked.
    """
    half_steps = settings.backward_half_steps
    if half_steps is None or not 0 < half_steps <= MAX_HALF_STEPS:
        return None
    if half_steps % settings.every or period_clashes(settings, settings.backward, "RTDFIA"):
        return None
    return weights_for(settings, settings.backward)


def selective_form(weights: Weights) -> LowPass | None:
    """Return the filter that gives each wavenumber its weights, or None if all have the same."""
    return weights._low_pass


def is_weak(weights: Weights) -> bool:
    """Return whether the ripple is so large that the filter hardly removes fast waves."""
    return (weights.ripple or 0) > _USELESS_RIPPLE


def warn_if_weak(settings: Settings, weights: Weights) -> None:
    """Log a warning, with advice, if the filter hardly removes fast waves."""
    if weights.ripple and is_weak(weights):
        log.warning(
            "This filter hardly filters: its ripple is %.3f, so waves of periods up to TAUS=%s s "
            "keep up to %.1f%% of their amplitude. `dfitool weights --ripple 0.1` finds an NSTDFI "
            "that would remove them.",
            weights.ripple,
            number(settings.stop_band_period),
            100 * weights.ripple,
        )


def is_centred(weights: Weights) -> bool:
    """Return whether the weighted sum is valid at the time of the window's middle state."""
    return weights.valid_offset == len(weights.values) // 2 * weights.dt


def nearest_position(weights: Weights) -> int:
    """Return the position in the window of the state that is nearest to the valid time."""
    return min(max(round(weights.valid_offset / weights.dt), 0), len(weights.values) - 1)


def responses(weights: Weights, frequencies: Floats, wavenumbers: Floats) -> Array:
    """Return the response H, with a row for each frequency and a column for each wavenumber.

    Frequencies are in Hz, and wavenumbers in radians per metre. A filter that is not
    scale-selective has only one column. H is real, with its sign, for a centred filter, and complex
    otherwise.
    """
    table = weights.values[:, np.newaxis]
    if low_pass := weights._low_pass:
        table = low_pass.unscaled(low_pass.cutoffs(wavenumbers), slice(None))
        table = table / table.sum(axis=0)
    lags = np.arange(len(table)) * weights.dt - weights.valid_offset
    phases = 2 * math.pi * np.outer(frequencies, lags)
    waves = np.cos(phases) if is_centred(weights) else np.exp(1j * phases)
    return np.asarray(waves @ table)
