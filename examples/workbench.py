"""The experiments share these tools, which call dfitool and read and write its example files."""

import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np

FIELD_NAMES = ("svo", "sd", "z", "q", "u_mean", "v_mean")
State = dict[str, np.ndarray]


def dfitool(folder: Path, command: str) -> dict:
    """Run a dfitool command in `folder`, replacing any output, and return its JSON report."""
    words = [sys.executable, "-m", "dfitool", *command.split(), "--json", "-q", "-O"]
    return json.loads(subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def mean_noise(folder: Path, run: str) -> float:
    """Return the mean absolute tendency of z over the file `run`, in m² s⁻² per hour."""
    field = dfitool(folder, f"noise {run} -v z")["runs"][0]["variables"]["z"]
    return float(np.mean(field["mean_abs_tendency"]))


def read_state(path: Path, record: int = 0) -> State:
    """Return the built-in model's fields at one record of a file."""
    with netCDF4.Dataset(path) as file:
        return {name: np.array(file[name][record]) for name in FIELD_NAMES}


def write_states(path: Path, like: Path, states: dict[float, State]) -> None:
    """Write `states`, which are keyed by seconds after the examples' start, as one file.

    The domain is that of the file `like`, which must hold a single state.
    """
    path.write_bytes(like.read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        for record, (seconds, state) in enumerate(states.items()):
            file["time"][record] = seconds
            for name in FIELD_NAMES:
                file[name][record] = state[name]


def wavenumbers(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the m and the n of each bi-Fourier coefficient in a file."""
    with netCDF4.Dataset(path) as file:
        return file["m"][:].data, file["n"][:].data


def on_grid(path: Path, name: str, record: int | slice = 0) -> np.ndarray:
    """Read a bi-Fourier field of a square domain, and return it on the grid, as (..., y, x)."""
    m, n = wavenumbers(path)
    with netCDF4.Dataset(path) as file:
        c0, c1, c2, c3 = np.moveaxis(file[name][record].data, -1, 0)
        side = file[name].grid_points_x
    fourier = np.zeros((*c0.shape[:-1], side, side // 2 + 1), complex)
    fourier[..., -n, m] = c0 + c3 + 1j * (c2 - c1)
    fourier[..., n, m] = c0 - c3 + 1j * (c2 + c1)
    return np.fft.irfft2(fourier, (side, side), norm="forward")


def show(*rows: tuple) -> None:
    """Print a table in Markdown, whose first row holds its headings."""
    headings, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    alignments = "| --- |" + " ---: |" * (len(rows[0]) - 1)
    print(headings, alignments, *body, "", sep="\n", flush=True)
