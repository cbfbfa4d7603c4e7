"""`dfitool weights` describes the filter that a namelist asks for, and what it does."""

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
    """A weights report holds the settings in force and the filters that they give."""

    settings: Settings
    forward: Weights
    backward: Weights | None

    def distinct_filters(self) -> dict[str, Weights]:
        """Return the filters by direction, with the backward one only if it differs."""
        forward, backward = self.forward, self.backward
        if backward is None or (
            backward.dt == forward.dt and len(backward.values) == len(forward.values)
        ):
            return {"forward": forward}
        return {"forward": forward, "backward": backward}

    def periods(self) -> list[float]:
        """List TAUS and some round periods, in seconds, as far as the step resolves them."""
        periods = {3600.0 * hours for hours in _HOURS_SHOWN} | {self.settings.stop_band_period}
        return sorted(period for period in periods if period >= 2 * self.forward.dt)

    def passes(self) -> list[Weights]:
        """List the filters that a wave meets in the whole scheme."""
        if scheme_for(self.settings).passes == 2:
            return [self.forward, self.backward or self.forward]
        return [self.forward]

    def scheme_response(self, period: float) -> float:
        """Return the factor by which the whole scheme multiplies a wave of `period` seconds."""
        return math.prod(weights.response(period) for weights in self.passes())

    def cutoff_periods(self, wavelengths: list[float] | None = None) -> dict[float, float]:
        """Return the cut-off period in seconds at each wavelength in metres.

        By default the wavelengths are some round ones. The result is empty unless the filter is
        scale-selective.
        """
        if (low_pass := selective_form(self.forward)) is None:
            return {}
        metres = wavelengths or [1000.0 * kilometres for kilometres in _KILOMETRES_SHOWN]
        cutoffs = low_pass.cutoffs(2 * math.pi / np.array(metres))
        return dict(zip(metres, (2 * math.pi * self.forward.dt / cutoffs).tolist(), strict=True))

    def aliased_periods(self) -> list[dict[str, float]]:
        """List the periods, in seconds, that pass for slow ones because ``--every`` skips states.

        Each is the time between the filtered states, or a whole fraction of it that the model's
        step resolves. Waves from `shortest` to `longest` around it look slower than TAUS.
        """
        interval = self.forward.dt
        width = 1 / self.settings.stop_band_period
        return [
            {
                "period": interval / count,
                "shortest": max(1 / (count / interval + width), 2 * self.settings.forward.step),
                "longest": 1 / (count / interval - width),
            }
            for count in range(1, self.settings.every // 2 + 1)
            if count / interval > width
        ]

    def as_json(self) -> dict[str, Any]:
        """Return the report that ``--json`` prints."""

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
            "every": self.settings.every,
            "aliases": self.aliased_periods(),
            "forward": described(self.forward),
            "backward": described(self.backward) if self.backward else None,
            "responses": [
                {
                    "period": period,
                    "one_pass": self.forward.response(period),
                    "scheme": self.scheme_response(period),
                }
                for period in self.periods()
            ],
            "cutoffs": [
                {"wavelength": wavelength, "period": period}
                for wavelength, period in self.cutoff_periods().items()
            ],
        }


def report_weights(configuration: Configuration, ripple: float | None = None) -> WeightsReport:
    """Compute the filters that `configuration` asks for.

    With `ripple`, NSTDFI is replaced by the smallest that reaches that ripple.
    """
    if ripple is not None:
        # The search needs the other settings, and they must not be refused for the old NSTDFI.
        trial = resolve(with_half_steps(configuration, 1, "--ripple"), provisional=True)
        half_steps = shortest_half_steps(trial, ripple)
        configuration = with_half_steps(configuration, half_steps, f"--ripple {number(ripple)}")
    settings = resolve(configuration)
    forward = weights_for(settings, settings.forward)
    warn_if_weak(settings, forward)
    if settings.backward_half_steps and settings.backward == settings.forward:
        return WeightsReport(settings, forward, backward=forward)
    return WeightsReport(settings, forward, backward_weights(settings))


def write_weights(report: WeightsReport, target: PathLike, command: str, overwrite: bool) -> None:
    """Write the weights to `target` as NetCDF, with `command` as the file's history."""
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
