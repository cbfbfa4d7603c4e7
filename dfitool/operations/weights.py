"""`dfitool weights`: the filter that a namelist asks for, and what it does."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfitool.config.configuration import Configuration, with_half_steps
from dfitool.config.settings import Settings, resolve
from dfitool.errors import number
from dfitool.files.paths import PathLike
from dfitool.filters.design import shortest_half_steps
from dfitool.filters.weights import (
    Weights,
    backward_weights,
    selective_form,
    warn_if_weak,
    weights_for,
)
from dfitool.schemes.catalogue import scheme_for

_HOURS_SHOWN = (0.25, 0.5, 1, 2, 3, 6, 12, 24)
_KILOMETRES_SHOWN = (10_000, 3000, 1000, 300, 100, 30, 10)


@dataclass(frozen=True)
class WeightsReport:
    settings: Settings
    forward: Weights
    backward: Weights | None

    def distinct(self) -> dict[str, Weights]:
        """The backward filter only where it is another filter."""
        forward, backward = self.forward, self.backward
        if backward is None or (
            backward.dt == forward.dt and len(backward.values) == len(forward.values)
        ):
            return {"forward": forward}
        return {"forward": forward, "backward": backward}

    def periods(self) -> list[float]:
        """Some round periods that the step resolves, and TAUS."""
        periods = {3600.0 * hours for hours in _HOURS_SHOWN} | {self.settings.stop_band_period}
        return sorted(period for period in periods if period >= 2 * self.forward.dt)

    def passes(self) -> list[Weights]:
        """The filters that a wave meets in the whole scheme."""
        is_twice = scheme_for(self.settings).passes == 2
        return [self.forward, *[self.backward or self.forward] * is_twice]

    def whole_response(self, period: float) -> float:
        return math.prod(weights.response(period) for weights in self.passes())

    def cutoff_periods(self, wavelengths: list[float] | None = None) -> dict[float, float]:
        """For scale-selective weights, the cut-off period at some wavelengths in metres."""
        if (low_pass := selective_form(self.forward)) is None:
            return {}
        metres = wavelengths or [1000.0 * kilometres for kilometres in _KILOMETRES_SHOWN]
        cutoffs = low_pass.cutoffs(2 * math.pi / np.array(metres))
        return dict(zip(metres, (2 * math.pi * self.forward.dt / cutoffs).tolist(), strict=True))

    def as_json(self) -> dict[str, Any]:
        def described(weights: Weights) -> dict[str, Any]:
            return {
                "dt": weights.dt,
                "weights": weights.values.tolist(),
                "ripple": weights.ripple,
                "span": (len(weights.values) - 1) * weights.dt,
                "valid_offset": weights.valid_offset,
            }

        keys = self.settings.as_keys()
        return {
            "settings": keys,
            "origins": {name: str(self.settings.origins[name]) for name in keys},
            "filter": self.settings.filter_name,
            "forward": described(self.forward),
            "backward": described(self.backward) if self.backward else None,
            "responses": [
                {
                    "period": p,
                    "one_pass": self.forward.response(p),
                    "scheme": self.whole_response(p),
                }
                for p in self.periods()
            ],
            "cutoffs": [{"wavelength": w, "period": p} for w, p in self.cutoff_periods().items()],
        }


def report_weights(configuration: Configuration, ripple: float | None = None) -> WeightsReport:
    """With `ripple`, NSTDFI is replaced by the smallest that reaches it."""
    if ripple is not None:
        # The search needs the other settings, and they must not be refused for the old NSTDFI.
        trial = resolve(with_half_steps(configuration, 1, "--ripple"), provisional=True)
        half_steps = shortest_half_steps(trial, ripple)
        configuration = with_half_steps(configuration, half_steps, f"--ripple {number(ripple)}")
    settings = resolve(configuration)
    forward = weights_for(settings, settings.forward)
    warn_if_weak(settings, forward)
    same = settings.backward_half_steps and settings.backward == settings.forward
    return WeightsReport(settings, forward, forward if same else backward_weights(settings))


def write_weights(report: WeightsReport, target: PathLike, command: str, overwrite: bool) -> None:
    from dfitool.formats.netcdf.new_file import new_file
    from dfitool.operations.steps.provenance import SETTINGS_ATTRIBUTE, settings_text
    from dfitool.states.header import KIND_ATTRIBUTE

    attributes = {KIND_ATTRIBUTE: "weights", SETTINGS_ATTRIBUTE: settings_text(report.settings)}
    with new_file(target, attributes, command, overwrite) as file:
        for direction, weights in (("forward", report.forward), ("backward", report.backward)):
            if weights is None:
                continue
            lag = f"{direction}_lag"
            lags = np.arange(len(weights.values)) * weights.dt - weights.valid_offset
            file.add(lag, [lag], lags, long_name="time after the valid time", units="s")
            about = {"long_name": f"weights of {direction} windows", "units": "1", "dt": weights.dt}
            ripple = {} if weights.ripple is None else {"ripple": weights.ripple}
            file.add(f"{direction}_weights", [lag], weights.values, **about, **ripple)
        if cutoffs := report.cutoff_periods():
            file.add("wavelength", ["wavelength"], np.array(list(cutoffs)), units="m")
            file.add("cutoff_period", ["wavelength"], np.array(list(cutoffs.values())), units="s")
