"""A key that a namelist sets counts as given, even if the file's name begins with "default"."""

from pathlib import Path

import numpy as np
import pytest
from support import dolph, filtered, noise, series


def test_a_given_nstdfi_is_kept_in_sub_windows(cli):
    Path("default.nam").write_text("&NAMRIP TSTEP=600. /\n&NAMDFI NSTDFI=2, TAUS=3600. /\n")
    run = noise(13, 3, 4)  # long enough for NSTDFI=3, which a default would become
    series("run.nc", run, 600.0 * np.arange(13))
    windows = run[:5], run[4:9]
    departures = [window[2] - filtered(window, dolph(600, 2, 3600)) for window in windows]
    expected = sum(0.5 * np.mean(departure**2) for departure in departures)
    assert cli.json("jc run.nc -n default.nam --subwindows 2")["jc"] == pytest.approx(expected)


def lanczos_ripple(half_steps, step, cutoff_period, stop_band_period):
    lags = np.arange(-half_steps, half_steps + 1)
    weights = np.sinc(2 * step * lags / cutoff_period) * np.sinc(lags / (half_steps + 1))
    stop_band = np.linspace(2 * np.pi * step / stop_band_period, np.pi, 2000)
    return np.abs(np.cos(np.outer(stop_band, lags)) @ weights).max() / weights.sum()


def test_a_given_tauc_is_kept_in_the_search_for_a_ripple(cli):
    Path("default.nam").write_text(
        "&NAMRIP TSTEP=600. /\n&NAMDFI NTPDFI=2, TAUS=7200., TAUC=9000. /\n"
    )
    shortest = next(m for m in range(1, 99) if lanczos_ripple(m, 600, 9000, 7200) <= 0.05)
    settings = cli.json("weights -n default.nam --ripple 0.05")["settings"]
    assert (settings["NSTDFI"], settings["TAUC"]) == (shortest, 9000)
