"""What is left of the test data's waves: `wave_report.py FILTERED INCREMENTAL`."""

import sys
from pathlib import Path

import netCDF4
import numpy as np

TESTDATA = Path(__file__).parents[1] / "testdata"
DEGREES = np.triu_indices(11)[1]
SLOW, FAST = (DEGREES > 0) & (DEGREES <= 4), DEGREES > 4


def geopotential(path: Path | str) -> np.ndarray:
    with netCDF4.Dataset(path) as file:
        return np.asarray(file["z"][0], dtype=np.float64)


def report(title: str, after: np.ndarray, before: np.ndarray) -> None:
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
