"""`dfitool spectrum` shows which scales and periods the namelist's filter would remove."""

import math
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.config.filter_names import DOLPH
from dfitool.config.settings import resolve
from dfitool.diagnostics.spectrum import Spectrum, sharpened, space_time_spectrum
from dfitool.diagnostics.waves import waves_of
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
from dfitool.filters.weights import Weights, responses, selective_form, warn_if_weak, weights_for
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import (
    DIAGNOSED_KINDS,
    LONGEST_ASSUMED_STEP,
    json_numbers,
    read_trajectory,
)


def spectrum(inputs: Inputs, files: Files) -> dict[str, Any]:
    """Measure the spectrum of one field, and return the report that ``--json`` prints."""
    trajectory = read_trajectory(inputs, inputs.series(files, DIAGNOSED_KINDS), fewest_states=4)
    settings = resolve(inputs.configuration, min(trajectory.step, LONGEST_ASSUMED_STEP))
    weights = weights_for(settings, settings.forward)
    with Handles() as handles:
        field = trajectory.only_field(handles)
        measured = space_time_spectrum(field, trajectory.step, waves_of(field))
    warn_if_weak(settings, weights)

    if settings.filter_name == DOLPH:
        cutoff_key, cutoff_period = "TAUS", settings.stop_band_period
    else:
        cutoff_key, cutoff_period = "TAUC", settings.cutoff_period
    if low_pass := selective_form(weights):
        cutoff_periods = 2 * math.pi * weights.dt / low_pass.cutoffs(measured.wavenumbers)
    else:
        cutoff_periods = np.full(len(measured.wavenumbers), cutoff_period)
    longest_cutoff = float(cutoff_periods.max())
    trajectory.warn_if_shorter_than(longest_cutoff, f"the filter's cut-off, {cutoff_key}")
    return {
        "variable": field.name,
        "units": field.units,
        "frequencies": measured.frequencies.tolist(),
        "wavenumbers": measured.wavenumbers.tolist(),
        "power": measured.power.tolist(),
        "variance": measured.power.sum(axis=0).tolist(),
        "variance_kept": json_numbers(_variance_kept(measured, weights)),
        "cutoff": {
            "key": cutoff_key,
            "speed": settings.selective_speed if low_pass else 0.0,
            "periods": cutoff_periods.tolist(),
        },
    }


def _variance_kept(measured: Spectrum, weights: Weights) -> Floats:
    """Return the variance at each wavenumber that one pass of the filter would keep.

    The share that is kept comes from the sharpened spectrum, in which slow waves stay slow.
    """
    sharp = sharpened(measured)
    gains = np.abs(responses(weights, sharp.frequencies, measured.wavenumbers)) ** 2
    passed = np.sum(sharp.variance * gains, axis=0)
    unfiltered = np.maximum(sharp.variance.sum(axis=0), 1e-300)
    return np.asarray(measured.power.sum(axis=0) * passed / unfiltered)
