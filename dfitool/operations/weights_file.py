"""`dfitool weights -o`: the weights as NetCDF."""

import numpy as np

from dfitool.operations.provenance import SETTINGS_ATTRIBUTE, settings_text
from dfitool.operations.weights_report import WeightsReport
from dfitool.storage.fresh import Item, creating
from dfitool.storage.header import KIND_ATTRIBUTE
from dfitool.storage.paths import PathLike


def write_weights(report: WeightsReport, target: PathLike, command: str, overwrite: bool) -> None:
    attributes = {KIND_ATTRIBUTE: "weights", SETTINGS_ATTRIBUTE: settings_text(report.settings)}
    with creating(target, attributes, command, overwrite) as file:
        for direction, weights in (("forward", report.forward), ("backward", report.backward)):
            if weights is None:
                continue
            lag = f"{direction}_lag"
            lags = np.arange(len(weights.values)) * weights.dt - weights.valid_offset
            file.add(
                lag, Item((lag,), lags, {"long_name": "time after the valid time", "units": "s"})
            )
            described = {
                "long_name": f"weights of {direction} windows",
                "units": "1",
                "dt": weights.dt,
            }
            ripple = {} if weights.ripple is None else {"ripple": weights.ripple}
            file.add(f"{direction}_weights", Item((lag,), weights.values, described | ripple))
        if cutoffs := report.cutoff_periods():
            file.add("wavelength", Item(("wavelength",), np.array(list(cutoffs)), {"units": "m"}))
            file.add(
                "cutoff_period",
                Item(("wavelength",), np.array(list(cutoffs.values())), {"units": "s"}),
            )
