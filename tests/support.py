"""Files for the tests, and an independent account of the right answers."""

import os
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from scipy.signal.windows import chebwin

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
TESTDATA = ROOT / "testdata"
DFITOOL = [sys.executable, "-m", "dfitool"]
UNITS = "seconds since 2020-01-01 00:00:00"

#: A window of seven states, 600 s apart, and its weights.
WINDOW = "--set TSTEP=600 --set NSTDFI=3 --set TAUS=3600"
TIMES = 600.0 * np.arange(7)

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real data is not beside the project"
)


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def dolph(step, half_steps, stop_band_period):
    ripple = 1 / np.cosh(2 * half_steps * np.arccosh(1 / np.cos(np.pi * step / stop_band_period)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy finds it unfit for spectral analysis
        window = chebwin(2 * half_steps + 1, -20 * np.log10(ripple))
    return window / window.sum()


WEIGHTS = dolph(600, 3, 3600)


def filtered(values, weights=WEIGHTS):
    return np.tensordot(weights, np.asarray(values, dtype=np.float64), 1)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def write(path, variables, format="NETCDF4", unlimited="time", **global_attributes):
    """`variables` maps names to (dimensions, stored values, attributes, storage options)."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts(global_attributes)
        for name, (dimensions, values, *rest) in variables.items():
            attributes, storage = (dict(part) for part in [*rest, {}, {}][:2])
            values, dimensions = np.asarray(values), dimensions.split()
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == unlimited else size)
            datatype = str if values.dtype.kind in "UO" else values.dtype
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(name, datatype, dimensions, fill_value=fill, **storage)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[...] = values.astype(object) if datatype is str else values
    return Path(path)


def series(path, values, times=TIMES, attributes=(), storage=(), more=(), units=UNITS, **options):
    """A field `z`, with time first."""
    values = np.asarray(values)
    dimensions = " ".join(["time", *["lev", "y", "x"][4 - values.ndim :]])
    variables = {
        "time": ("time", times, {"units": units}),
        "z": (dimensions, values, attributes, storage),
    }
    return write(path, variables | dict(more), **options)


def read(path, name="z"):
    with netCDF4.Dataset(path) as file:
        values = file[name][...]
    return (
        np.ma.filled(values, np.nan) if np.asarray(values).dtype.kind == "f" else np.asarray(values)
    )


def attributes_of(path, name=None):
    with netCDF4.Dataset(path) as file:
        return vars(file[name] if name else file)


def characters(texts, width=19):
    return np.array([list(text.ljust(width)) for text in texts], "S1")


def bifourier(path, values, m, n, times=TIMES, lengths=(2e6, 1e6), more=(), **options):
    attributes = {"grid_type": "bifourier"}
    attributes |= dict(zip(("domain_length_x", "domain_length_y"), lengths, strict=False))
    variables = {
        "time": ("time", times, {"units": UNITS}),
        "m": ("ncoef", np.int32(m)),
        "n": ("ncoef", np.int32(n)),
        "z": ("time ncoef nc4", values, attributes),
    }
    return write(path, variables | dict(more), **options)


def bifourier_grid(coefficients, m, n, rows, columns):
    """The sum that defines the layout, term by term."""
    x, y = np.meshgrid(2 * np.pi * np.arange(columns) / columns, 2 * np.pi * np.arange(rows) / rows)
    total = np.zeros((rows, columns))
    for (c0, c1, c2, c3), i, j in zip(coefficients, m, n, strict=True):
        along_cos = c0 * np.cos(j * y) - c1 * np.sin(j * y)
        along_sin = c3 * np.sin(j * y) - c2 * np.cos(j * y)
        total += (
            (1 + (i > 0)) * (1 + (j > 0)) * (along_cos * np.cos(i * x) + along_sin * np.sin(i * x))
        )
    return total


def leftovers(folder="."):
    return [name for name in os.listdir(folder) if name.startswith(".")]


def shell(script, **options):
    """Run a script with this environment's `dfitool` and `python` first on the path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["bash", "-ec", script],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        **options,
    )


def wait_until(condition, patience=60):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)


def travelling_waves(path, waves, times):
    """Waves of amplitude 1 on 2000 km, each a wavenumber and a period."""
    values = np.zeros((len(times), 12, 4))
    for m, period in waves:
        phase = 2 * np.pi * times[:, np.newaxis] / period
        values[:, m, ::2] += np.hstack([np.cos(phase), -np.sin(phase)]) / 2
    bifourier(path, values, range(12), [0] * 12, times)
    return path
