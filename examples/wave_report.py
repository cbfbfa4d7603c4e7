"""This reports what is left of the test data's waves: `wave_report.py FILTERED INCREMENTAL`."""

import sys
from pathlib import Path

import netCDF4
import numpy as np

TESTDATA = Path(__file__).parents[1] / "testdata"
_, DEGREES = np.triu_indices(11)  # the total wavenumber of each coefficient at T10
SLOW = (DEGREES > 0) & (DEGREES <= 4)
FAST = DEGREES > 4


def geopotential(path: Path | str) -> np.ndarray:
    """Return the coefficients of z at a file's first time."""
    with netCDF4.Dataset(path) as file:
        return np.asarray(file["z"][0], dtype=np.float64)


def report(title: str, after: np.ndarray, before: np.ndarray) -> None:
    """Print how much of the fast and of the slow waves in `before` is still there in `after`."""
    fast, slow = (
        np.linalg.norm(after[:, part]) / np.linalg.norm(before[:, part]) for part in (FAST, SLOW)
    )
    print(
        f"{title}: {1 - fast:.1%} of the fast waves went, and {slow:.1%} of the slow waves stayed."
    )


if __name__ == "__main__":
    guess, analysis = (geopotential(TESTDATA / name) for name in ("guess.nc", "analysis.nc"))
    report("filter, on the analysis", geopotential(sys.argv[1]), analysis)
    report("idfi, on the increment", geopotential(sys.argv[2]) - guess, analysis - guess)
