"""`dfitool spectrum`: which scales and periods the namelist's filter would remove."""

import math
from typing import Any

import numpy as np

from dfitool.config.filter_names import DOLPH
from dfitool.config.settings import resolve
from dfitool.diagnostics.spectrum import sharpened, space_time_spectrum
from dfitool.diagnostics.waves import waves_of
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
from dfitool.filters.weights import responses, selective_form, warn_if_weak, weights_for
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import (
    KINDS,
    LONGEST_ASSUMED_STEP,
    json_numbers,
    only_field,
    read_trajectory,
)


def spectrum(inputs: Inputs, files: Files) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    trajectory = read_trajectory(inputs, inputs.series(files, KINDS), fewest=4)
    settings = resolve(inputs.configuration, min(trajectory.step, LONGEST_ASSUMED_STEP))
    weights = weights_for(settings, settings.forward)
    with Handles() as handles:
        field = trajectory.field(only_field(trajectory), handles)
        found = space_time_spectrum(field, trajectory.step, waves_of(field))
    frequencies, wavenumbers, power = found[:3]
    warn_if_weak(settings, weights)

    key = "TAUS" if settings.filter_name == DOLPH else "TAUC"
    cutoffs = np.full(
        len(wavenumbers), settings.stop_band_period if key == "TAUS" else settings.cutoff_period
    )
    if low_pass := selective_form(weights):
        cutoffs = 2 * math.pi * weights.dt / low_pass.cutoffs(wavenumbers)
    trajectory.warn_if_shorter_than(float(cutoffs.max()), f"the filter's cut-off, {key}")
    lines = sharpened(found)
    gains = np.abs(responses(weights, lines.frequencies, wavenumbers)) ** 2
    passed = np.sum(lines.variance * gains, axis=0)
    kept = power.sum(axis=0) * passed / np.maximum(lines.variance.sum(axis=0), 1e-300)
    return {
        "variable": field.name,
        "units": field.units,
        "frequencies": frequencies.tolist(),
        "wavenumbers": wavenumbers.tolist(),
        "power": power.tolist(),
        "variance": power.sum(axis=0).tolist(),
        "variance_kept": json_numbers(kept),
        "cutoff": {
            "key": key,
            "speed": settings.selective_speed if low_pass else 0.0,
            "periods": cutoffs.tolist(),
        },
    }
