"""Settings to weights (SUFW)."""

import logging
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.config.configuration import Configuration
from dfitool.config.filter_names import DOLPH, QUICK_START
from dfitool.config.keys import MAX_HALF_STEPS
from dfitool.config.settings import Sampling, Settings, period_problems, resolve
from dfitool.errors import DfiError, number
from dfitool.filters.dolph import dolph_ripple, dolph_weights
from dfitool.filters.ideal import LowPass, low_pass
from dfitool.filters.recursive import quick_start_weights
from dfitool.filters.response import amplitude, largest_amplitude

log = logging.getLogger(__name__)

_USELESS_RIPPLE = 0.75  # the worst wave keeps more than half its energy


@dataclass(frozen=True, eq=False)
class Weights:
    """One window's `values`, from the earliest state to the latest, `dt` seconds apart."""

    values: Floats
    dt: float
    valid_offset: float  # seconds from the earliest state to the time at which the sum is valid
    _stop_band_period: float = field(repr=False)
    _exact_ripple: float | None = field(default=None, repr=False)
    _low_pass: LowPass | None = field(default=None, repr=False)

    @cached_property
    def ripple(self) -> float | None:
        """The largest response at periods up to TAUS; None if the step resolves none of them."""
        if self._exact_ripple is not None:
            return self._exact_ripple
        edge = 2 * math.pi * self.dt / self._stop_band_period
        return largest_amplitude(self.values, edge) if edge <= math.pi else None

    def response(self, period: float) -> float:
        """The factor on the amplitude of a wave of `period` seconds."""
        return amplitude(self.values, 2 * math.pi * self.dt / period)

    def at_wavenumber(self, wavenumber: float) -> Floats:
        """The weights for a wavenumber in radians per metre. Only RDFIS makes them differ."""
        return self._low_pass.weights(wavenumber) if self._low_pass else self.values


def compute_weights(configuration: Configuration, *, backward: bool = False) -> Weights:
    """The weights of forward windows, or of backward and adiabatic ones."""
    settings = resolve(configuration)
    weights = backward_weights(settings) if backward else weights_for(settings, settings.forward)
    if weights is None:
        raise DfiError("RTDFIA and NSTDFIA give no backward window that fits these settings.")
    return weights


def weights_for(settings: Settings, sampling: Sampling) -> Weights:
    stop_band, step = settings.stop_band_period, sampling.step
    if settings.filter_name == DOLPH:
        values, ripple = dolph_weights(sampling, stop_band), dolph_ripple(sampling, stop_band)
        return Weights(values, step, sampling.half_span, stop_band, ripple)
    if settings.filter_name == QUICK_START:
        values = quick_start_weights(sampling, settings.cutoff_period)
        return Weights(values, step, step * math.fsum(np.arange(len(values)) * values), stop_band)
    ideal = low_pass(settings, sampling)
    selective = ideal if settings.scale_selective else None
    return Weights(ideal.weights(), step, sampling.half_span, stop_band, None, selective)


def backward_weights(settings: Settings) -> Weights | None:
    """None for schemes 0 and 6 when the unused backward settings make no filter."""
    if not 0 < (settings.backward_half_steps or 0) <= MAX_HALF_STEPS:
        return None
    if period_problems(settings, settings.backward, "RTDFIA"):
        return None
    return weights_for(settings, settings.backward)


def selective_form(weights: Weights) -> LowPass | None:
    """What gives each wavenumber its weights, if they differ."""
    return weights._low_pass


def is_weak(weights: Weights) -> bool:
    return (weights.ripple or 0) > _USELESS_RIPPLE


def warn_if_weak(settings: Settings, weights: Weights) -> None:
    if weights.ripple and is_weak(weights):
        log.warning(
            "This filter hardly filters: its ripple is %.3f, so waves of periods up to TAUS=%s s "
            "keep up to %.1f%% of their amplitude. `dfitool weights --ripple 0.1` finds an NSTDFI "
            "that would remove them.",
            *(weights.ripple, number(settings.stop_band_period), 100 * weights.ripple),
        )


def is_centred(weights: Weights) -> bool:
    return weights.valid_offset == len(weights.values) // 2 * weights.dt


def nearest_position(weights: Weights) -> int:
    """The state of a window that is closest to its valid time."""
    return min(max(round(weights.valid_offset / weights.dt), 0), len(weights.values) - 1)


def responses(weights: Weights, frequencies: Floats, wavenumbers: Floats) -> Array:
    """H by frequency, in Hz, and by wavenumber. It is real, with its sign, for a centred filter."""
    table = weights.values[:, np.newaxis]
    if low_pass := weights._low_pass:
        table = low_pass.unscaled(low_pass.cutoffs(wavenumbers), slice(None))
        table = table / table.sum(axis=0)
    lags = np.arange(len(table)) * weights.dt - weights.valid_offset
    phases = 2 * math.pi * np.outer(frequencies, lags)
    return np.asarray((np.cos(phases) if is_centred(weights) else np.exp(1j * phases)) @ table)
