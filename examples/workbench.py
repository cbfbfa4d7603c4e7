"""What the experiments share: calling dfitool, and reading and writing its example files."""

import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np

STATE = ("svo", "sd", "z", "q", "u_mean", "v_mean")
State = dict[str, np.ndarray]


def dfitool(folder: Path, command: str) -> dict:
    words = [sys.executable, "-m", "dfitool", *command.split(), "--json", "-q", "-O"]
    return json.loads(subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def mean_noise(folder: Path, run: str) -> float:
    field = dfitool(folder, f"noise {run} -v z")["runs"][0]["variables"]["z"]
    return float(np.mean(field["mean_abs_tendency"]))


def read_state(path: Path, record: int = 0) -> State:
    with netCDF4.Dataset(path) as file:
        return {name: np.array(file[name][record]) for name in STATE}


def write_states(path: Path, like: Path, states: dict[float, State]) -> None:
    """By seconds after the examples' start, on the domain of the one state in `like`."""
    path.write_bytes(like.read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        for record, (seconds, state) in enumerate(states.items()):
            file["time"][record] = seconds
            for name in STATE:
                file[name][record] = state[name]


def wavenumbers(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with netCDF4.Dataset(path) as file:
        return file["m"][:].data, file["n"][:].data


def on_grid(path: Path, name: str, record: int | slice = 0) -> np.ndarray:
    """A bi-Fourier field of a square domain."""
    m, n = wavenumbers(path)
    with netCDF4.Dataset(path) as file:
        (c0, c1, c2, c3) = np.moveaxis(file[name][record].data, -1, 0)
        side = file[name].grid_points_x
    fourier = np.zeros((*c0.shape[:-1], side, side // 2 + 1), complex)
    fourier[..., -n, m], fourier[..., n, m] = c0 + c3 + 1j * (c2 - c1), c0 - c3 + 1j * (c2 + c1)
    return np.fft.irfft2(fourier, (side, side), norm="forward")


def show(*rows: tuple) -> None:
    """A table in Markdown, whose first row is its headings."""
    headings, *rest = (f"| {' | '.join(map(str, row))} |" for row in rows)
    print(headings, "| --- |" + " ---: |" * (len(rows[0]) - 1), *rest, "", sep="\n", flush=True)
