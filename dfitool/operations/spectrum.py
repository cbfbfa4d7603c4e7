"""`dfitool spectrum`: which scales and periods the namelist's filter would remove."""

import math
from typing import Any

import numpy as np

from dfitool.config.filter_names import DOLPH
from dfitool.config.settings import resolve
from dfitool.diagnostics.spectrum import space_time_spectrum
from dfitool.files.handles import Handles
from dfitool.files.paths import Files
from dfitool.filters.response import sampled_amplitude
from dfitool.filters.weights import selective_form, weights_for
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import KINDS, json_numbers, only_field, read_trajectory

#: Stored output is often far coarser than the step that a filter would run at.
_LONGEST_ASSUMED_STEP = 1800.0


def spectrum(inputs: Inputs, files: Files) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    trajectory = read_trajectory(inputs, inputs.series(files, KINDS), fewest=4)
    settings = resolve(inputs.configuration, min(trajectory.step, _LONGEST_ASSUMED_STEP))
    weights = weights_for(settings, settings.forward)
    with Handles() as handles:
        field = trajectory.field(only_field(trajectory), handles)
        frequencies, wavenumbers, power = space_time_spectrum(field, trajectory.step)

    key = "TAUS" if settings.filter_name == DOLPH else "TAUC"
    cutoffs = np.full(
        len(wavenumbers), settings.stop_band_period if key == "TAUS" else settings.cutoff_period
    )
    if low_pass := selective_form(weights):
        cutoffs = 2 * math.pi * weights.dt / low_pass.cutoffs(wavenumbers)
    angles = 2 * math.pi * weights.dt * frequencies
    responses = [
        np.interp(angles, *sampled_amplitude(weights.at_wavenumber(k)))
        for k in (wavenumbers if low_pass else [0.0])
    ]
    kept = (power * np.transpose(responses) ** 2).sum(axis=0)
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
